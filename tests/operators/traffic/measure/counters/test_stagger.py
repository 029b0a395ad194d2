"""Routers are polled at different times, and alerts still name the whole path."""

import numpy as np
import pytest

from operators.traffic.operator import TrafficOperator
from tests.support.traffic import copied, firing, loads, polled, site, traffic

NETWORK = site(slot=300)
SPREAD = {"A": 0.0, "B": 0.5, "C": 0.2, "D": 0.85, "E": 0.65, "F": 0.35}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def surged(flow, bps, slots, phases):
    flow_bps = traffic(NETWORK, 112, noise=0.02)
    flow_bps[100 : 100 + slots, NETWORK.flows.index(flow)] += bps
    return polled(NETWORK, loads(NETWORK, flow_bps), phases)


@pytest.mark.many
@pytest.mark.parametrize("flow", ["A>B", "A>C", "C>A", "A>D", "F>C"])
@pytest.mark.parametrize(("bps", "slots"), [(5e8, 1), (5e8, 4), (5e9, 1), (5e9, 4)])
def test_a_surge_is_one_alert_on_its_own_flow_at_most_a_slot_late(flow, bps, slots):
    assert firing(NETWORK, surged(flow, bps, slots, SPREAD)) in ([(flow, 100)], [(flow, 101)])


def test_a_surge_that_leaked_into_the_slot_before_is_not_late():
    assert firing(NETWORK, surged("A>C", 5e9, 4, SPREAD)) == [("A>C", 100)]


@pytest.mark.many
@pytest.mark.parametrize("phase", [0.01, 0.4, 0.9])
def test_polls_at_one_offset_are_not_staggered_and_do_not_wait(phase):
    slots = surged("A>C", 5e8, 1, dict.fromkeys(SPREAD, phase))
    assert all(slot.stagger is None for slot in slots)
    assert firing(NETWORK, slots) in ([("A>C", 99)], [("A>C", 100)])


def test_the_router_that_is_polled_apart_is_trusted_least():
    slot = surged("A>C", 0, 0, dict.fromkeys(SPREAD, 0.0) | {"C": 0.5})[50]
    assert {NETWORK.link_names[link] for link in np.argsort(slot.stagger)[-2:]} == {"C>B", "C>D"}


@pytest.mark.slow
def test_a_restart_keeps_what_was_held_back():
    steady, restarted = TrafficOperator(NETWORK), TrafficOperator(NETWORK)
    for slot in surged("A>B", 5e8, 1, SPREAD):
        assert restarted.update(slot) == steady.update(slot)
        restarted, state = TrafficOperator(NETWORK), copied(restarted.save())
        restarted.load(state)
