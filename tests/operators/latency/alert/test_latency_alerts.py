import numpy as np
import pytest

from tests.support.latency import RING, Mesh, distances, fault, network, touching

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")


@pytest.mark.parametrize("nodes", [2, 3, 10])
def test_a_slow_pair_is_one_incident_for_both_directions(nodes):
    rtt = distances(nodes)
    slow = rtt.copy()
    slow[[0, 1], [1, 0]] *= 2
    [alert] = fault(Mesh(nodes), rtt, slow)
    assert {alert.details["source"], alert.details["target"]} == {"h0", "h1"}
    assert alert.details["excess_ms"] == pytest.approx(rtt[0, 1], rel=0.1)
    assert alert.time < 56 * 60


@pytest.mark.parametrize(("nodes", "share"), [(3, 1), (10, 0.5), (30, 0.3)])
def test_a_slow_node_is_one_incident(nodes, share):
    rtt = distances(nodes)
    [alert] = fault(Mesh(nodes), rtt, rtt + 25 * touching(nodes, 1), share)
    assert (alert.kind, alert.details["node"]) == ("latency_anomaly", "h1")
    assert alert.details["excess_ms"] == pytest.approx(25, rel=0.1)


def test_a_node_that_stops_answering_is_one_critical_incident():
    rtt = distances(10)
    [alert] = fault(Mesh(10), rtt, np.where(np.arange(10) == 4, np.nan, rtt), share=0.6)
    assert (alert.subject, alert.details["symptom"], alert.severity) == ("h4", "loss", "critical")


def test_a_node_that_loses_some_probes_is_one_incident():
    rtt = distances(12)
    [alert] = fault(Mesh(12), rtt, rtt, loss=0.4 * touching(12, 2))
    assert alert.subject == "h2"


@pytest.mark.parametrize(("slow", "subject"), [([2], "h0>h2"), ([1, 2, 3, 4], "h0")])
def test_one_source_with_a_few_targets(slow, subject):
    rtt, star = distances(5), (np.arange(5) == 0)[:, None]
    assert [alert.subject for alert in fault(Mesh(5), rtt, rtt + 40 * np.isin(range(5), slow), star)] == [subject]


def test_a_pair_that_loses_a_fifth_of_many_probes():
    mesh, rng = Mesh(2), np.random.default_rng(0)
    for loss in [0.01] * 40 + [0.2] * 15 + [0.01] * 20:
        mesh.send([0] * 30, [1] * 30, np.where(rng.random(30) < loss, np.nan, 10))
    [alert] = mesh.fired
    assert alert.details["loss"] == pytest.approx(0.2, abs=0.1)
    assert mesh.incidents.firing == []


def test_a_host_that_never_answered_is_told_but_wakes_nobody():
    mesh = Mesh(5)
    mesh.play(np.where(touching(5, 3), np.nan, distances(5)), 100)
    assert [(alert.subject, alert.severity) for alert in mesh.fired] == [("h3", "info")]


def test_trouble_everywhere_is_one_incident():
    rtt = distances(20)
    assert [alert.subject for alert in fault(Mesh(20), rtt, 2 * rtt)] == ["many nodes"]


@pytest.mark.many
@pytest.mark.parametrize("edge", RING)
def test_a_slow_link_is_one_incident(edge):
    mesh, rtt = network()
    [alert] = fault(mesh, rtt(), rtt(**{edge: 8}), share=0.6)
    assert (alert.kind, alert.subject) == ("slow_link", f"{edge[0]}>{edge[1]}")
    assert alert.details["links"] == [f"{edge[0]}>{edge[1]}", f"{edge[1]}>{edge[0]}"]
    assert alert.details["excess_ms"] == pytest.approx(8, rel=0.25)


def test_two_slow_links_are_named_and_mapped():
    mesh, rtt = network()
    mesh.play(rtt(), 30)
    mesh.play(rtt(AB=6, FG=12), 15)
    assert sorted(mesh.subjects) == ["A>B", "F>G"]
    assert mesh.map("link_delays")[:, 0] == pytest.approx(np.repeat([6, 0, 0, 0, 0, 0, 0, 12, 0], 2), abs=0.5)


def test_a_slow_host_or_pair_is_not_blamed_on_links():
    mesh, rtt = network()
    slow = rtt() + 15 * touching(8, 1)
    slow[3, 7] += 30
    assert sorted((alert.kind, alert.subject) for alert in fault(mesh, rtt(), slow)) == [
        ("latency_anomaly", "B"),
        ("latency_anomaly", "D>H"),
    ]


def test_links_that_the_probes_cannot_tell_apart_are_named_together():
    mesh, rtt = network()
    [alert] = fault(mesh, rtt(), rtt(GH=8), share=~touching(8, 6))
    assert alert.details["links"] == ["F>G", "G>F", "G>H", "H>G"]


def test_a_link_on_one_of_two_equal_paths():
    mesh, rtt = network(["AB", "BC", "CD", "DA"], [5, 5, 5, 5])
    [alert] = fault(mesh, rtt(), rtt(BC=10))
    assert alert.subject == "B>C"
    assert alert.details["excess_ms"] == pytest.approx(10, rel=0.25)


@pytest.mark.many
@pytest.mark.parametrize("change", ["link", "pair"])
def test_a_lasting_change_becomes_usual(change):
    mesh, rtt = network(memory=30 * 60)
    changed = {
        "link": rtt(EF=10),
        "pair": rtt() + 30 * np.eye(8, k=7),
    }[change]
    mesh.play(rtt(), 50, 0.6)
    mesh.play(changed, 80, 0.6)
    assert (mesh.incidents.firing, [one.summary[:8] for one in mesh.resolved]) == ([], ["Still so"])
    mesh.play(rtt(), 40, 0.6)
    assert len(mesh.fired) == 1


@pytest.mark.slow
def test_a_node_that_stays_down_keeps_its_incident_and_can_fail_again():
    mesh, rtt = Mesh(6, memory=30 * 60), distances(6)
    down = np.where(touching(6, 2), np.nan, rtt)
    mesh.play(rtt, 50)
    mesh.play(down, 600)
    assert [alert.subject for alert in mesh.incidents.firing] == ["h2"]
    mesh.play(rtt, 15)
    assert mesh.incidents.firing == []
    mesh.play(down, 15)
    assert mesh.subjects == ["h2", "h2"]


@pytest.mark.slow
@pytest.mark.parametrize("loss", [0.4, 0.6])
def test_lasting_loss_is_one_incident(loss):
    mesh, rtt = network(memory=30 * 60)
    mesh.play(rtt(), 50, 0.6)
    mesh.play(rtt(), 200, 0.6, loss=loss * touching(8, 2))
    assert mesh.subjects == [alert.subject for alert in mesh.incidents.firing] == ["C"]


def test_an_incident_stays_open_while_its_pair_is_not_probed():
    mesh, rtt = Mesh(4), distances(4)
    mesh.play(rtt, 30)
    mesh.play(rtt + 60 * np.eye(4, k=3), 10)
    mesh.play(rtt, 30, share=1 - np.eye(4, k=3))
    assert [alert.subject for alert in mesh.incidents.firing] == ["h0>h3"]


@pytest.mark.slow
def test_a_thousand_times_faster_network_needs_only_its_own_floor():
    histories = []
    for unit in (1, 1e-3):
        mesh, rtt = network(min_rise_ms=unit)
        alerts = fault(mesh, rtt() * unit, (rtt(CD=8) + 40 * np.eye(8, k=7)) * unit, share=0.6)
        histories.append([(alert.time, alert.subject) for alert in alerts])
    assert histories[0] == histories[1]
    assert len(histories[0]) == 2


@pytest.mark.slow
def test_a_quiet_month_raises_at_most_an_alert_a_week():
    (mesh, rtt), rng = network(slot=1200), np.random.default_rng(0)
    base = rtt()
    for day in np.arange(30 * 72) / 72:
        busy = (1 - np.cos(2 * np.pi * day)) / 2 * (1 if day % 7 < 5 else 0.4)
        host = 5 * rng.pareto(2, 8) * (rng.random(8) < 0.02)
        noisy = base * (1 + 0.3 * busy) + (0.1 + 0.5 * busy) * rng.pareto(1.5, (8, 8)) + host + host[:, None]
        mesh.step(np.where(rng.random((8, 8)) < 0.002 + 0.03 * busy, np.nan, noisy), rng.random((8, 8)) < 0.7)
    assert len(mesh.fired) <= 4


def test_a_restart_during_incidents_changes_nothing():
    (whole, rtt), (resumed, _) = network(), network()
    bad = np.where(np.eye(8, k=6), np.nan, rtt(BE=9))
    whole.play(rtt(), 30, 0.6)
    whole.play(bad, 4, 0.6)
    assert resumed.operator.load({key: value.copy() for key, value in whole.operator.save().items()}) == []
    resumed.slots = whole.slots
    for mesh in (whole, resumed):
        mesh.play(bad, 20, 0.6)
    np.testing.assert_equal(resumed.operator.save(), whole.operator.save())
    np.testing.assert_equal(resumed.map("latency"), whole.map("latency"))
