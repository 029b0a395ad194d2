"""Dead, full and lossy links are incidents for as long as they are so."""

from dataclasses import replace

import numpy as np
import pytest

from operators.traffic.operator import TrafficOperator
from tests.support.traffic import (
    MESH,
    alerts,
    copied,
    links,
    loads,
    measured,
    polled,
    site,
    slots_of,
    story,
    traffic,
    waking,
    warnings,
)

NETWORK, CHAIN = site(slot=300), site("AB BC CD", slot=300)
BC = NETWORK.link_index["B>C"]
SPREAD = {"A": 0.0, "B": 0.5, "C": 0.2, "D": 0.85, "E": 0.65, "F": 0.35}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def cut(flow_bps, first, last, circuit="BC", link_bps=None):
    """The loads of the mesh, if one circuit is down for these slots and traffic goes round it."""
    rest = site(links=tuple(link for link in NETWORK.links if {link.source, link.target} != {*circuit}))
    link_bps = loads(NETWORK, flow_bps) if link_bps is None else link_bps
    link_bps[first:last] = 0
    link_bps[first:last, [NETWORK.link_index[name] for name in rest.link_names]] = loads(rest, flow_bps[first:last])
    return link_bps


@pytest.mark.many
@pytest.mark.parametrize("recorded", [False, True])
@pytest.mark.parametrize("last", [126, 450])
def test_a_dead_link_is_one_critical_incident_until_it_is_back(last, recorded):
    flow_bps = traffic(NETWORK, last + 40, noise=0.02)
    told = alerts(NETWORK, slots_of(NETWORK, cut(flow_bps, 120, last), flow_bps if recorded else None))
    fired, _ = both = waking(told)
    assert story(NETWORK, both) == [("B>C", "firing", 120), ("B>C", "resolved", last + 2)]
    assert (fired.severity, fired.details["failed_links"]) == ("critical", ["B>C", "C>B"])
    assert "D>C" in fired.details["links"]
    assert "probably rerouted" in fired.summary
    assert "Traffic crosses B>C and C>B, which had carried nothing" in {alert.summary for alert in told}


def test_surges_are_named_on_the_way_round_and_after_the_repair():
    flow_bps = traffic(NETWORK, 200, noise=0.02)
    flow_bps[np.r_[130:133, 180:183], NETWORK.flows.index("A>C")] += 1e10
    told = waking(alerts(NETWORK, slots_of(NETWORK, cut(flow_bps, 120, 170))))
    _, during, after = (alert for alert in told if alert.status == "firing")
    assert (during.subject, during.details["links"][-1], during.details["off_path"]) == ("A>C", "D>C", False)
    assert (after.subject, after.details["links"]) == ("A>C", ["A>B", "B>C"])


def test_a_second_outage_is_an_incident_of_its_own():
    link_bps = cut(traffic(NETWORK, 160, noise=0.02), 120, 160)
    link_bps[140:, NETWORK.link_index["F>A"]] = 0
    assert warnings(NETWORK, slots_of(NETWORK, link_bps)) == [("B>C", 120), ("F>A", 142)]


def test_retiring_a_dead_link_ends_its_incident():
    slots = slots_of(NETWORK, cut(traffic(NETWORK, 150, noise=0.02), 120, 150))
    before, after = TrafficOperator(NETWORK), TrafficOperator(site(slot=300, retired=("B>C", "C>B")))
    assert warnings(NETWORK, slots[:130], before) == [("B>C", 120)]
    assert after.load(copied(before.save())) == [f"the outage of {link}, which is retired" for link in ("B>C", "C>B")]
    assert waking(alerts(NETWORK, slots[130:], after)) == []


@pytest.mark.many
@pytest.mark.parametrize("circuit", ["AB", "CD", "BE"])
def test_a_failure_seen_by_staggered_polls_is_one_warning_about_both_directions(circuit):
    slots = polled(NETWORK, cut(traffic(NETWORK, 120, noise=0.02), 100, 106, circuit), SPREAD)
    fired, _ = waking(alerts(NETWORK, slots))
    assert {*fired.details["failed_links"]} == {">".join(circuit), ">".join(circuit[::-1])}
    assert fired.time / 300 in (100, 101)


@pytest.mark.many
@pytest.mark.parametrize("by", [["links"], ["links", "flow_records"]], ids="+".join)
@pytest.mark.parametrize("share", [1, 0.15])
def test_a_cut_that_nothing_is_routed_round(share, by):
    flow_bps = np.random.default_rng(0).normal(1e8, 3e6, (140, 12))
    crossing = [(flow[0] < "C") != (flow[2] < "C") for flow in CHAIN.flows]
    flow_bps[119:126, crossing] *= np.array([share, 0, 0, 0, 0, 0, 1.15 - share / 6.7])[:, None]
    fired, _ = waking(alerts(CHAIN, measured(CHAIN, flow_bps, by)))
    assert (fired.subject, fired.time) == ("B>C", 120 * 300)
    assert fired.details["excess_bps"] == pytest.approx(-4e8, rel=0.05)
    assert "rerouted" not in fired.summary


def test_a_failed_spur_alerts_however_small_it_is():
    network = site(MESH + " FG", slot=300)
    flow_bps, spur = traffic(network, 160), ["G" in flow for flow in network.flows]
    flow_bps[:, spur] /= 1_000
    flow_bps[120:125, spur] = 0
    fired, _ = waking(alerts(network, measured(network, flow_bps, ["links"])))
    assert fired.details["failed_links"] == ["F>G", "G>F"]


@pytest.mark.many
@pytest.mark.parametrize("busy", [np.arange(300) % 12 < 9, (np.arange(300) // 100) == 1], ids=["a job", "a standby"])
def test_a_link_that_is_often_idle_is_not_dead(busy):
    network = site("AB", slot=300)
    link_bps = np.random.default_rng(0).normal(1e8, 3e6, (300, 2))
    link_bps[~busy, 0] = 200
    assert "critical" not in {alert.severity for alert in alerts(network, slots_of(network, link_bps))}


@pytest.mark.many
@pytest.mark.parametrize("by", ["links", "flow_records"])
@pytest.mark.parametrize("left", [0.3, 0.1, 0])
def test_a_dip_of_all_traffic_is_one_warning_that_ends_with_it(left, by):
    flow_bps = traffic(CHAIN, 135)
    flow_bps[120:124] *= left
    fired, resolved = waking(alerts(CHAIN, measured(CHAIN, flow_bps, [by])))
    assert (fired.time <= 122 * 300, resolved.time) == (True, 126 * 300)


@pytest.mark.slow
def test_a_full_link_is_an_incident_until_it_has_room_and_names_what_filled_it():
    network = site(slot=300, links=links(MESH, capacity_bps=4e9))
    link_bps = loads(network, traffic(network, 420, noise=0.02))
    link_bps[120:400, BC] = 4e9
    told = waking(alerts(network, slots_of(network, link_bps)))
    fired, resolved = (alert for alert in told if alert.kind == "link_saturated")
    assert (fired.subject, fired.time / 300, resolved.time / 300) == ("B>C", 122, 402)
    assert (fired.details["links"], fired.details["flows"]) == (["B>C"], ["B>C"])
    assert told[-1] == resolved


def losing(share):
    """The story of the losses, if the far end of B>C receives this share less in each slot."""
    link_bps = loads(NETWORK, traffic(NETWORK, len(share), noise=0.02))
    lost_bps = link_bps * 0.01
    lost_bps[:, BC] = link_bps[:, BC] * share
    slots = [replace(slot, lost_bps=lost) for slot, lost in zip(slots_of(NETWORK, link_bps), lost_bps, strict=True)]
    return story(NETWORK, [alert for alert in alerts(NETWORK, slots) if alert.kind == "lossy_link"])


@pytest.mark.many
@pytest.mark.parametrize("loss", [0.05, 0.3, 1])
def test_a_lossy_link_is_an_incident_until_it_is_mended(loss):
    (subject, _, first), (_, _, last) = losing(np.repeat([0, loss, np.nan, loss, 0], [60, 20, 10, 60, 20]))
    assert (subject, first) == ("B>C", 63)
    assert 150 < last < 158


@pytest.mark.slow
def test_a_far_end_that_counts_late_is_no_loss_and_hides_none():
    swing = np.tile([0.15, 0.15, 0.15, 0.15, 0.15, -0.75, 0, 0], 20)
    assert losing(swing) == []
    [(_, _, first)] = losing(swing + 0.2 * (np.arange(160) >= 100))
    assert 100 < first < 115


def test_an_old_shortfall_is_no_evidence_of_a_later_loss():
    swing, calm = [-0.4, 0.4, 0.5, 0, 0, 0.5], np.tile([0.04, -0.03], 5)
    assert losing(np.r_[np.zeros(60), swing, calm, [0.04, 0.04, 0.04, 0.6, 0.04], calm]) == []


@pytest.mark.many
@pytest.mark.parametrize(("jitter", "within"), [(0.04, 10), (0.12, 70)])
def test_a_long_loss_ends_though_the_two_ends_jitter(jitter, within):
    share = np.repeat([0, 0.3, 0], [60, 30, 80]) + jitter * (-1) ** np.arange(170)
    share[10:12] = -0.3, 0.3
    (_, _, first), (_, _, last) = losing(share)
    assert 60 < first < 70
    assert 90 < last < 90 + within
