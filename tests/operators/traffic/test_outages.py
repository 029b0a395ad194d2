"""Short outages that nothing is routed around, on a network so small that they lower every link."""

import numpy as np
import pytest

from operators.traffic.operator import TrafficOperator
from tests.support.traffic import alerts, copied, loads, measured, polled, site, story, traffic

NETWORK = site("AB BC CD", slot=300)
MIDDLE = NETWORK.link_index["B>C"]
CROSSING = [(flow[0] < "C") != (flow[2] < "C") for flow in NETWORK.flows]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def cut_off():
    """Flows of one size, of which those that cross the middle link stop for three slots."""
    flow_bps = np.random.default_rng(0).normal(1e8, 3e6, (135, 12))
    flow_bps[120:123, CROSSING] = 0
    return flow_bps


def staggered(step):
    phases = {node: 0.4 + step * number for number, node in enumerate(NETWORK.nodes)}
    return polled(NETWORK, loads(NETWORK, cut_off()), phases)


@pytest.mark.parametrize("by", [["links"], ["links", "flow_records"]], ids="+".join)
def test_a_failed_link_is_one_incident_of_its_size_that_ends_with_it(by):
    operator = TrafficOperator(NETWORK)
    told = alerts(NETWORK, measured(NETWORK, cut_off(), by), operator)
    assert story(NETWORK, told) == [("B>C", "firing", 120), ("B>C", "resolved", 125)]
    assert told[0].details["excess_bps"] == pytest.approx(-4e8, rel=0.05)
    assert operator.maps()["link_loads"].values[MIDDLE] == pytest.approx([4e8, 4e8], rel=0.05)


@pytest.mark.parametrize("step", [0, 0.15])
def test_the_fall_before_a_link_reads_zero_is_unlearned(step):
    told = alerts(NETWORK, staggered(step))
    [fired] = [alert for alert in told if alert.status == "firing" and alert.severity == "critical"]
    assert fired.details["excess_bps"] == pytest.approx(-4e8, rel=0.05)
    assert sum(alert.status == "firing" for alert in told) == sum(alert.status == "resolved" for alert in told)
    assert told[-1].time <= 127 * 300


@pytest.mark.parametrize(("seed", "share", "step"), [(0, 0.15, 0), (0, 0.15, 0.15), (1, 0.9, 0.15)])
def test_a_failure_and_its_repair_within_slots_leave_nothing_behind(seed, share, step):
    flow_bps = traffic(NETWORK, 135, seed)
    flow_bps[119:124, CROSSING] *= np.array([share, 0, 0, 0, 1 - share])[:, None]
    phases = {node: 0.4 + step * (number - 2) for number, node in enumerate(NETWORK.nodes)}
    told = story(NETWORK, alerts(NETWORK, polled(NETWORK, loads(NETWORK, flow_bps), phases)))
    assert [event[:2] for event in told if event[2] > 120] == [
        ("B>C", "firing"),
        ("network", "resolved"),
        ("B>C", "resolved"),
    ]


def test_a_restart_keeps_what_may_be_unlearned():
    steady, restarted = TrafficOperator(NETWORK), TrafficOperator(NETWORK)
    for slot in staggered(0):
        assert restarted.update(slot) == steady.update(slot)
        restarted, state = TrafficOperator(NETWORK), copied(restarted.save())
        restarted.load(state)


@pytest.mark.parametrize("by", ["links", "flow_records"])
@pytest.mark.parametrize("left", [0.3, 0.1, 0])
@pytest.mark.parametrize("slots", [1, 3])
def test_a_dip_of_all_traffic_is_one_incident_that_ends_with_it(slots, left, by):
    flow_bps = traffic(NETWORK, 135)
    flow_bps[120 : 120 + slots] *= left
    told = story(NETWORK, alerts(NETWORK, measured(NETWORK, flow_bps, [by])))
    assert [step[1:] for step in told] == [("firing", 120), ("resolved", 122 + slots)]
