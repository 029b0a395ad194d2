"""One thing that goes on must neither hide another, nor lend it a wrong name."""

import numpy as np
import pytest
from msgspec.structs import replace

from operators.traffic.operator import TrafficOperator
from operators.traffic.settings import Edge
from tests.support.traffic import MESH, alerts, copied, links, loads, site, slots_of, story, traffic, waking, warnings

NETWORK, SPURRED = site(slot=300), site(MESH + " FG", slot=300)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def surged(network, slots, *surges):
    flow_bps = traffic(network, slots, noise=0.02)
    for flow, first, last, bps in surges:
        flow_bps[first:last, network.flows.index(flow)] += bps
    return flow_bps


def flapping(flow_bps, first, last):
    """Slots in which a small spur is down for two slots of every five."""
    spur, slot = np.array(["G" in flow for flow in SPURRED.flows]), np.arange(len(flow_bps))
    down = (slot >= first) & (slot < last) & ((slot - first) % 5 < 2)
    return slots_of(SPURRED, loads(SPURRED, np.where(spur, flow_bps / 50 * ~down[:, None], flow_bps)))


def about_flows(told):
    return [(subject, slot) for subject, slot in told if "G" not in subject]


@pytest.mark.many
@pytest.mark.parametrize("bps", [6e8, 8e8, 1.2e9])
@pytest.mark.parametrize(("first", "second"), [("A>B", "B>C"), ("B>C", "A>B"), ("C>B", "B>A")])
def test_a_surge_that_joins_on_to_another_keeps_its_own_name(first, second, bps):
    flow_bps = surged(NETWORK, 150, (first, 120, 136, 8e8), (second, 126, 132, bps))
    assert warnings(NETWORK, slots_of(NETWORK, loads(NETWORK, flow_bps))) == [(first, 122), (second, 128)]


def test_surges_that_pile_up_one_by_one_are_no_shift_of_the_network():
    flows = ["A>B", "C>D", "E>F", "B>E", "D>C", "F>A", "B>A"]
    flow_bps = surged(NETWORK, 150, *((flow, 120 + 2 * k, 140, 8e8) for k, flow in enumerate(flows)))[:140]
    assert {alert.subject for alert in alerts(NETWORK, slots_of(NETWORK, loads(NETWORK, flow_bps)))} == {*flows}


def test_surges_whose_paths_only_cross_both_warn():
    flow_bps = surged(NETWORK, 130, ("A>C", 120, 126, 8e8), ("E>B", 120, 126, 8e8))
    assert sorted(warnings(NETWORK, slots_of(NETWORK, loads(NETWORK, flow_bps)))) == [("A>C", 122), ("E>B", 122)]


@pytest.mark.many
@pytest.mark.parametrize("first", range(140, 145))
def test_a_flapping_link_hides_no_surge(first):
    slots = flapping(surged(SPURRED, 170, ("A>C", first, first + 6, 8e8)), 120, 170)
    assert about_flows(warnings(SPURRED, slots)) == [("A>C", first + 2)]


@pytest.mark.slow
def test_a_flapping_link_hides_no_ramp():
    flow_bps = traffic(SPURRED, 400, noise=0.02)
    flow_bps[340:, SPURRED.flows.index("A>C")] += np.minimum(np.arange(60) / 48, 1) * 1e9
    assert [subject for subject, _ in about_flows(warnings(SPURRED, flapping(flow_bps, 300, 400)))] == ["A>C"]


def test_a_flapping_link_pages_twice_and_stays_open_until_it_is_steady():
    slots = flapping(traffic(SPURRED, 260, noise=0.02), 120, 200)
    told = alerts(SPURRED, slots + flapping(traffic(SPURRED, 290, noise=0.02), 270, 272)[260:])
    paged = waking(told)
    assert [slot for _, status, slot in story(SPURRED, paged) if status == "firing"] == [120, 125, 270]
    assert [slot for _, status, slot in story(SPURRED, paged) if status == "resolved"] == [124, 220, 274]
    assert ["keeps coming back" in alert.summary for alert in paged[::2]] == [False, True, False]
    assert sum(alert.summary.startswith("Once more: Nothing crosses F>G and G>F") for alert in told) == 14


@pytest.mark.slow
def test_restarts_amid_flaps_and_surges_change_nothing():
    flow_bps = surged(SPURRED, 175, ("A>B", 125, 140, 8e8), ("B>C", 131, 137, 8e8))
    steady, restarted = TrafficOperator(SPURRED), TrafficOperator(SPURRED)
    for number, slot in enumerate(flapping(flow_bps, 120, 145)):
        assert restarted.update(slot) == steady.update(slot)
        if number > 115:
            restarted, state = TrafficOperator(SPURRED), copied(restarted.save())
            assert restarted.load(state) == []


@pytest.mark.many
@pytest.mark.parametrize("edges", ["", "ABCDEF"], ids=["links", "edges"])
@pytest.mark.parametrize(("flow", "narrow"), [("A>C", "B>C"), ("A>D", "B>C"), ("A>C", "A>B")])
def test_a_flood_that_a_full_link_drops_is_named_by_its_own_ends(flow, narrow, edges):
    wide = site("AB BC CD DE EF", slot=300, edges=tuple(Edge(node=node) for node in edges))
    usual, at = loads(wide, traffic(wide, 130, noise=0.02)), wide.link_index[narrow]
    capacity = 1.5 * usual[:, at].max()
    limited = tuple(replace(link, capacity_bps=capacity if k == at else 1e12) for k, link in enumerate(wide.links))
    network = site(slot=300, links=limited, edges=wide.edges)
    path = network.routing_matrix.toarray()[:, network.flows.index(flow)]
    before = np.array([name == ">A" or (name == "A>B" != narrow) for name in network.link_names])
    usual[120:] += path * np.where(before, 3 * capacity, capacity - usual[120:, [at]])
    told = [alert for alert in alerts(network, slots_of(network, usual)) if alert.status == "firing"]
    [full] = waking(told)
    assert (full.kind, full.subject, full.details["flows"][0]) == ("link_saturated", narrow, flow)
    surge = next(alert for alert in told if alert.details.get("cause") == full.incident)
    assert surge.subject == flow
    assert (f"dropped, as {narrow} is full" in surge.summary) == (before.any())
    assert surge.details["excess_bps"] > (2.8 * capacity if before.any() else 0)


def test_a_flood_that_records_show_before_the_counters_wakes_someone_only_for_the_full_link():
    network = site(slot=300, links=links(MESH, capacity_bps=2e10))
    flow_bps = surged(network, 130, ("A>B", 100, 115, 4e10))
    link_bps = np.minimum(loads(network, flow_bps), 2e10)
    link_bps[100] = (link_bps[99] + link_bps[101]) / 2
    told = waking(alerts(network, slots_of(network, link_bps, flow_bps)))
    assert [(one.kind, one.subject) for one in told if one.status == "firing"] == [("link_saturated", "A>B")]


def test_a_flood_from_several_routers_at_one_wakes_someone_once():
    network = site(slot=300, edges=tuple(Edge(node=node) for node in "ABCDEF"))
    flow_bps = surged(network, 130, ("A>B", 100, 115, 3e8), *((f"{node}>B", 101, 115, 5e8) for node in "DEF"))
    assert len(warnings(network, slots_of(network, loads(network, flow_bps), flow_bps))) == 1
