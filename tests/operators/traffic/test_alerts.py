"""What a person is told, for each thing that can happen to a network."""

import numpy as np
import pytest
from msgspec.structs import replace

from operators.network import Link
from operators.traffic.settings import Edge, Route
from tests.support.traffic import (
    MESH,
    alerts,
    events,
    firing,
    links,
    loads,
    measured,
    site,
    slots_of,
    story,
    traffic,
    waking,
    warnings,
)

NETWORK = site(slot=300)
BOTH = ["flow_records", "links"]
any_evidence = pytest.mark.parametrize("by", [["links"], ["flow_records"], BOTH], ids="+".join)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def with_excess(settings=NETWORK, slots=160, first=120, last=123, **excess):
    flow_bps = traffic(settings, slots, noise=0.02)
    for ends, bps in excess.items():
        flow_bps[first:last, settings.flows.index(">".join(ends))] += bps
    return flow_bps


def rerouted(flow_bps, network, first, last):
    link_bps = loads(NETWORK, flow_bps)
    link_bps[first:last] = loads(network, flow_bps[first:last])
    return link_bps


def weighted(edge, weight):
    return site(
        links=tuple(
            Link(source=link.source, target=link.target, weight=weight)
            if {link.source, link.target} == set(edge)
            else link
            for link in links(MESH)
        )
    )


@any_evidence
def test_a_surge_is_one_incident_with_its_size_and_path(by):
    fired, _ = both = alerts(NETWORK, measured(NETWORK, with_excess(last=122, CA=3e8), by))
    assert story(NETWORK, both) == [("C>A", "firing", 120), ("C>A", "resolved", 124)]
    assert fired.details["excess_bps"] == pytest.approx(3e8, rel=0.1)
    assert [fired.details[key] for key in ("links", "flows", "evidence")] == [["C>B", "B>A"], ["C>A"], by]
    assert fired.summary.startswith("C to A carries ")
    assert fired.summary.endswith(" Mbit/s more than usual, over C>B and B>A")


@any_evidence
def test_a_drop(by):
    flow_bps = traffic(NETWORK, 160, noise=0.02)
    flow = flow_bps[120].argmax()
    flow_bps[120:123, flow] *= 0.05
    [fired] = events(alerts(NETWORK, measured(NETWORK, flow_bps, by)))
    assert fired.subject == NETWORK.flows[flow]
    assert "less than usual" in fired.summary


@any_evidence
def test_several_at_once_are_told_apart(by):
    fired = alerts(NETWORK, measured(NETWORK, with_excess(AC=3e8, BD=5e8, FB=2e8), by))
    assert sorted(alert.subject for alert in events(fired)) == ["A>C", "B>D", "F>B"]


def test_a_surge_and_a_drop_together_are_no_routing_change():
    flow_bps = with_excess(EF=2e8)
    flow_bps[:120, 1] += 2e8
    flow_bps[123:, 1] += 2e8
    fired = alerts(NETWORK, measured(NETWORK, flow_bps, ["links"]))
    assert sorted(alert.subject for alert in events(fired)) == ["A>C", "E>F"]


def test_flow_records_overrule_a_simpler_reading_of_the_links():
    fired = alerts(NETWORK, measured(NETWORK, with_excess(AB=3e8, BC=3e8), BOTH))
    assert sorted(alert.subject for alert in events(fired)) == ["A>B", "B>C"]


@pytest.mark.many
@any_evidence
def test_a_lasting_shift_stays_open_and_its_end_is_no_news(by):
    told = alerts(NETWORK, measured(NETWORK, with_excess(slots=400, last=350, AC=8e8), by))
    assert story(NETWORK, waking(told)) == [("A>C", "firing", 122), ("A>C", "resolved", 352)]


def test_a_shift_that_lasts_for_days_is_said_to_have_become_usual():
    network = site("AB", slot=1_800)
    flow_bps = traffic(network, 48 * 7, noise=0.02)
    flow_bps[150:, 0] += 2e9
    fired, resolved = waking(alerts(network, measured(network, flow_bps, ["links"])))
    assert 1.5 < (resolved.time - fired.time) / 86_400 < 3
    assert resolved.summary.startswith("Still so, but taken for usual from now on")


@pytest.mark.many
@any_evidence
@pytest.mark.parametrize("course", ["stays", "ends", "ebbs away"])
def test_a_lasting_shift_does_not_hide_an_outage(course, by):
    network = site(slot=600)
    flow_bps = traffic(network, 360, noise=0.02)
    flow = flow_bps[340].argmax()
    left = {"stays": 1, "ends": np.arange(240) < 100, "ebbs away": np.interp(range(240), [40, 200], [1, 0])}[course]
    flow_bps[120:, flow] += 3 * flow_bps[340, flow] * left
    flow_bps[340:343, flow] = 0
    told = firing(network, measured(network, flow_bps, by))
    assert [one for one in told if one[0] == network.flows[flow]][:2] == [(network.flows[flow], t) for t in (120, 340)]


@any_evidence
def test_a_small_change_that_becomes_usual_is_not_said_to_have_ended(by):
    flow_bps = traffic(NETWORK, 200, noise=0.02)
    flow = flow_bps[120].argmax()
    flow_bps[120:, flow] *= 0.6
    told = [one for one in alerts(NETWORK, measured(NETWORK, flow_bps, by)) if one.subject == NETWORK.flows[flow]]
    assert [(one.severity, one.status) for one in told] == [("info", "firing"), ("info", "resolved")]
    assert told[1].summary.startswith("Still so")


@any_evidence
def test_a_lasting_outage_does_not_hide_a_surge(by):
    flow_bps = traffic(NETWORK, 240, noise=0.02)
    flow = flow_bps[120].argmax()
    usual, flow_bps[120:, flow] = flow_bps[120, flow], 0
    flow_bps[200:, flow] = 4 * usual
    assert firing(NETWORK, measured(NETWORK, flow_bps, by)) == [(NETWORK.flows[flow], slot) for slot in (120, 200)]


@pytest.mark.parametrize("last", [126, 200])
def test_a_routing_change_is_one_incident(last):
    link_bps = rerouted(traffic(NETWORK, 200, noise=0.02), weighted("BE", 2.5), 120, last)
    [fired] = [alert for alert in waking(alerts(NETWORK, slots_of(NETWORK, link_bps))) if alert.status == "firing"]
    assert fired.subject == "network"
    assert "a routing change" in fired.summary
    assert {"B>E", "E>B"} <= set(fired.details["links"])


@pytest.mark.parametrize("by", [["flow_records"], BOTH], ids="+".join)
def test_a_flood_from_everywhere_is_one_incident_about_its_target(by):
    network = site(MESH + " FG GH", slot=300)
    flow_bps = with_excess(network, **{f"{source}D": 4e8 for source in "ABCEFGH"})
    [fired] = events(alerts(network, measured(network, flow_bps, by)))
    assert (fired.subject, len(fired.details["flows"])) == ("D", 7)
    assert fired.details["excess_bps"] == pytest.approx(7 * 4e8, rel=0.1)


def test_flows_that_the_links_cannot_tell_apart_are_named_together():
    link_bps = loads(NETWORK, with_excess(AC=3e8))
    link_bps[:, NETWORK.link_index["B>C"]] = np.nan
    [fired] = events(alerts(NETWORK, slots_of(NETWORK, link_bps)))
    assert sorted(fired.details["flows"]) == ["A>B", "A>C"]
    assert "about as well" in fired.summary


def test_equal_cost_paths_and_parallel_links():
    network = site(slot=300, links=links("AB BD AC CD CD", weight=1))
    [fired] = events(alerts(network, measured(network, with_excess(network, AD=4e8), ["links"])))
    assert (fired.subject, fired.details["links"]) == ("A>D", ["A>B", "A>C", "B>D", "C>D", "C>D#2"])
    assert fired.details["excess_bps"] == pytest.approx(4e8, rel=0.1)


def test_a_given_routing_with_its_own_flow_names():
    paths = {"video": ["A>B", "B>C"], "voice": ["A>B"], "backup": ["B>C", "C>D"]}
    network = site(slot=300, routing=tuple(Route(flow=flow, link=link) for flow in paths for link in paths[flow]))
    flow_bps = traffic(network, 160)
    flow_bps[120, network.flows.index("video")] += 3e8
    [fired] = events(alerts(network, measured(network, flow_bps, ["links"])))
    assert fired.summary.startswith("video carries")


def test_missing_links_neither_alert_nor_hide_a_surge():
    link_bps = loads(NETWORK, with_excess(slots=300, first=250, last=254, AC=3e8))
    link_bps[np.random.default_rng(0).random(link_bps.shape) < 0.1] = np.nan
    link_bps[:100, 5] = link_bps[130:200, 8:12] = np.nan
    assert {"A>C" in alert.details["flows"] for alert in alerts(NETWORK, slots_of(NETWORK, link_bps))} == {True}


def test_a_large_surge_that_splits_unevenly_is_still_one_incident():
    network = site(slot=300, links=links("AB BD AC CD", weight=1))
    link_bps = loads(network, traffic(network, 160))
    for link, share in {"A>B": 0.58, "B>D": 0.58, "A>C": 0.42, "C>D": 0.42}.items():
        link_bps[120:123, network.link_index[link]] += share * 5e9
    [fired] = events(alerts(network, slots_of(network, link_bps)))
    assert fired.subject == "A>D"


@any_evidence
def test_the_end_of_a_long_gap_is_no_news(by):
    slots = measured(NETWORK, traffic(NETWORK, 260, noise=0.02), by)
    assert alerts(NETWORK, slots[:90] + slots[200:]) == []


def test_an_incident_stays_open_while_its_flow_is_unobserved():
    flow_bps = with_excess(AC=3e8)
    flow_bps[122:135, [flow.startswith("A") for flow in NETWORK.flows]] = np.nan
    told = alerts(NETWORK, slots_of(NETWORK, flow_bps=flow_bps))
    assert story(NETWORK, told) == [("A>C", "firing", 120), ("A>C", "resolved", 137)]


def test_a_nightly_job_warns_twice_and_then_only_if_it_grows():
    network = site(slot=1_800)
    flow_bps = traffic(network, 48 * 7)
    for day, bps in enumerate([1.5e9, 1.5e9, 1.5e9, 1.5e9, 6e9], start=2):
        flow_bps[48 * day + 4 : 48 * day + 6, 0] += bps
    assert [slot // 48 for _, slot in warnings(network, measured(network, flow_bps, ["links"]))] == [2, 3, 6]


@pytest.mark.parametrize(
    ("changes", "excess", "count"),
    [
        ({}, 3e7, 0),
        ({"min_excess_bps": 1e7}, 3e7, 1),
        ({"links": links(MESH, capacity_bps=1e8)}, 3e7, 1),
        ({"min_excess_bps": 4e8}, 3e8, 0),
        ({"threshold": 100}, 3e8, 0),
    ],
)
def test_how_large_an_excess_must_be(changes, excess, count):
    network, flow_bps = site(slot=300, **changes), traffic(NETWORK, 160, noise=0.02)
    flow_bps[120:123, small := flow_bps[120].argmin()] += excess
    told = alerts(network, measured(network, flow_bps, ["flow_records"]))
    assert sum(alert.subject == network.flows[small] for alert in events(told)) == count


@any_evidence
def test_the_same_traffic_in_other_units_gives_the_same_alerts(by):
    flow_bps = with_excess(AC=3e8, FB=1.5e8)
    usual, small = (alerts(NETWORK, measured(NETWORK, flow_bps * scale, by)) for scale in (1, 1e-3))
    assert story(NETWORK, small) == story(NETWORK, usual) != []
    assert small[0].details["score"] == pytest.approx(usual[0].details["score"])


@pytest.mark.many
@any_evidence
@pytest.mark.parametrize(("bps", "slots", "delay"), [(8e8, 2, None), (8e8, 6, 2), (1.5e8, 6, None), (1e10, 1, 0)])
def test_severity_follows_size_and_duration(bps, slots, delay, by):
    told = alerts(NETWORK, measured(NETWORK, with_excess(last=120 + slots, CA=bps), by))
    assert (told[0].subject, told[0].time) == ("C>A", 120 * 300)
    delays = [alert.time / 300 - 120 for alert in waking(told) if alert.status == "firing"]
    assert delays == [] if delay is None else len(delays) == 1 and delays[0] in np.ravel(delay)


def test_a_small_excess_warns_if_it_eats_the_headroom():
    flow_bps = with_excess(last=126, CA=1.5e8)
    thin = loads(NETWORK, flow_bps)[119, NETWORK.link_index["C>B"]] + 2.6e8
    tight = [replace(link, capacity_bps=thin if link.source + link.target == "CB" else None) for link in NETWORK.links]
    slots = measured(NETWORK, flow_bps, ["links"])
    assert warnings(NETWORK, slots) == []
    assert warnings(site(slot=300, links=tuple(tight)), slots) == [("C>A", 122)]


@any_evidence
def test_flows_that_rise_together_towards_one_router_are_one_warning(by):
    slots = measured(NETWORK, with_excess(last=126, AD=9e8, CD=8e8), by)
    assert sorted(firing(NETWORK, slots)) == [("A>D", 120), ("C>D", 120)]
    assert warnings(NETWORK, slots) == [("A>D", 122)]


@any_evidence
def test_an_open_warning_does_not_hide_a_far_larger_change(by):
    flow_bps = with_excess(last=140, CA=8e8)
    flow_bps[130:133, NETWORK.flows.index("C>A")] += 1e11
    assert warnings(NETWORK, measured(NETWORK, flow_bps, by)) == [("C>A", 122), ("C>A", 130)]


@pytest.mark.many
@any_evidence
@pytest.mark.parametrize("hours", [2, 6])
def test_a_ramp_warns_once_and_its_end_is_no_news(hours, by):
    flow_bps, slots = traffic(NETWORK, 460, noise=0.02), 12 * hours
    flow_bps[340 : 352 + slots, NETWORK.flows.index("C>A")] += 1.2e9 * np.minimum(np.arange(slots + 12) / slots, 1)
    told = alerts(NETWORK, measured(NETWORK, flow_bps, by))
    fired, resolved = waking(told)
    assert (fired.subject, told[-1]) == ("C>A", resolved)
    assert fired.time / 300 < 340 + slots < resolved.time / 300 <= 356 + slots


@pytest.mark.many
@any_evidence
def test_all_traffic_that_slowly_grows_far_beyond_its_range_warns(by):
    flow_bps = traffic(NETWORK, 480, noise=0.02)
    flow_bps[400:] *= 1.03 ** np.arange(80)[:, None]
    assert [subject for subject, _ in warnings(NETWORK, measured(NETWORK, flow_bps, by))] == ["network"]


def test_a_surge_off_its_configured_path_is_named_by_its_ends():
    link_bps = loads(NETWORK, with_excess())
    link_bps[120:123, [NETWORK.link_index[link] for link in ("A>F", "F>E", "E>D", "D>C")]] += 8e8
    [fired] = events(alerts(NETWORK, slots_of(NETWORK, link_bps)))
    assert (fired.subject, fired.details["off_path"]) == ("A>C", True)
    assert fired.summary.endswith("over A>F, F>E, E>D and D>C, which is not its configured path")


def test_no_drop_is_larger_than_the_flow_can_have_been():
    network = site("AB BC", slot=300)
    flow_bps = traffic(network, 130, noise=0.02)
    flow_bps[:, [network.flows.index(flow) for flow in ("A>C", "B>C")]] /= 30
    link_bps = loads(network, flow_bps)
    link_bps[120:, [network.link_index[link] for link in ("A>B", "B>C")]] *= 0.1
    fired = events(alerts(network, slots_of(network, link_bps)))
    assert fired[0].subject == "A>B"
    assert all(-alert.details["excess_bps"] < 2e7 for alert in fired[1:])
    assert 0 < -fired[0].details["excess_bps"] < link_bps[119, network.link_index["A>B"]]


@pytest.mark.parametrize(("circuits", "nodes", "flow"), [(MESH, "ABCDEF", "C>A"), ("", "ABC", "C>A"), ("", "A", "A>A")])
def test_edges_name_a_flow_with_or_without_links(circuits, nodes, flow):
    network = site(circuits, slot=300, edges=tuple(Edge(node=node) for node in nodes))
    [fired] = events(alerts(network, measured(network, with_excess(network, **{flow[::2]: 8e8}), ["links"])))
    assert (fired.subject, fired.details["links"][0], fired.details["links"][-1]) == (flow, f">{flow[0]}", "A>")


def test_traffic_that_enters_a_single_router_and_does_not_leave():
    network = site("", slot=300, edges=(Edge(node="A"),))
    link_bps = loads(network, with_excess(network))
    link_bps[120:124, 0] += 8e8
    fired, _ = waking(alerts(network, slots_of(network, link_bps)))
    assert fired.summary.startswith("The way into A carries")


@pytest.mark.parametrize("by", ["links", "flow_records"])
def test_a_long_surge_lowers_the_flows_score_but_its_return_still_warns(by):
    flow_bps, flow = traffic(NETWORK, 330, noise=0.02), NETWORK.flows.index("A>C")
    flow_bps[np.r_[100:122, 300:306], flow] += 7e8
    fired = [alert for alert in waking(alerts(NETWORK, measured(NETWORK, flow_bps, [by]))) if alert.status == "firing"]
    first, second = (alert for alert in fired if alert.subject == "A>C")
    assert (first.time / NETWORK.slot, second.time / NETWORK.slot) == (102, 302)
    assert second.details["score"] < 0.9 * first.details["score"]
