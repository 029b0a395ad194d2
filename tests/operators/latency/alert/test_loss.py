import numpy as np
import pytest

from tests.support.latency import RING, Mesh, across, distances, fault, network, series, touching

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")


def pings(mesh, rtt, slots, loss=0.0, each=5):
    """Slots in which every pair is probed several times, and one probe in a thousand is lost anyway."""
    source, target = (ends.repeat(each) for ends in (~np.eye(len(rtt), dtype=bool)).nonzero())
    for _ in range(slots):
        rng = np.random.default_rng(mesh.slots)
        lost = rng.random(len(source)) < 0.001 + np.broadcast_to(loss, rtt.shape)[source, target]
        mesh.send(source, target, np.where(lost, np.nan, rtt[source, target] + rng.exponential(0.2, len(source))))


def told(mesh):
    return sorted((alert.kind, alert.subject, alert.severity) for alert in mesh.fired)


@pytest.mark.many
@pytest.mark.parametrize(("edge", "loss"), [("AB", 0.04), ("CD", 0.3), ("EF", 0.1), ("FG", 0.03), ("GH", 0.5)])
def test_a_lossy_link_is_named_and_mapped_until_it_recovers(edge, loss):
    mesh, rtt = network()
    pings(mesh, rtt(), 15)
    pings(mesh, rtt(), 25, loss * across(rtt, edge))
    assert told(mesh) == [("lossy_link", ">".join(edge), "warning")]
    assert mesh.incidents.firing == mesh.fired
    assert mesh.map("link_loss")[::2, 0] == pytest.approx(loss * (np.array(RING) == edge), rel=0.5, abs=0.012)
    pings(mesh, rtt(), 25)
    assert mesh.incidents.firing == []


@pytest.mark.many
@pytest.mark.parametrize("edge", ["AB", "BE", "FG"])
def test_a_cut_link_is_critical_and_no_router_is_blamed(edge):
    mesh, rtt = network()
    [alert] = fault(mesh, rtt(), rtt(), share=0.7, loss=across(rtt, edge))
    assert (alert.kind, alert.severity) == ("lossy_link", "critical")
    assert alert.details["failed_links"] == alert.details["links"] == [">".join(edge), ">".join(edge[::-1])]


def test_a_dead_router_is_one_incident_for_all_that_it_forwards():
    mesh, rtt = network()
    [alert] = fault(mesh, rtt(), rtt(), loss=sum(across(rtt, edge) for edge in RING if "F" in edge))
    assert (alert.subject, alert.severity) == ("F", "critical")


def test_two_bad_links_are_not_blamed_on_the_router_between_them():
    mesh, rtt = network(["AB", "BC", "CD", "DE", "EA"], [5, 5, 5, 5, 5])
    pings(mesh, rtt(), 15)
    pings(mesh, rtt(AB=40, BC=25), 15, 0.15 * (across(rtt, "AB") + across(rtt, "BC")))
    assert told(mesh) == [(kind, link, "warning") for kind in ("lossy_link", "slow_link") for link in ("A>B", "B>C")]
    excess = {alert.subject: alert.details["excess_ms"] for alert in mesh.fired if alert.kind == "slow_link"}
    assert excess == pytest.approx({"A>B": 40, "B>C": 25}, rel=0.05)


def test_a_lossy_link_that_dies_becomes_critical():
    mesh, rtt = network()
    for slots, loss in ((15, 0), (15, 0.1), (6, 1)):
        pings(mesh, rtt(), slots, loss * across(rtt, "EF"))
    assert [(alert.subject, alert.severity) for alert in mesh.fired] == [("E>F", "warning"), ("E>F", "critical")]


def test_a_link_that_only_one_pair_crosses_is_named():
    mesh, rtt = network(["AB", "BC", "CA"], [5, 5, 5])
    [alert] = fault(mesh, rtt(), rtt(), share=np.triu(np.ones((3, 3))), loss=across(rtt, "AB"))
    assert (alert.kind, alert.subject) == ("lossy_link", "A>B")


def test_a_link_on_one_of_two_equal_paths_that_each_pair_keeps_to():
    mesh, rtt = network(["AB", "BC", "CD", "DA"], [5, 5, 5, 5])
    hit = across(rtt, "AB") == 1
    hit[0, 2] = hit[2, 0] = True
    assert [alert.subject for alert in fault(mesh, rtt(), rtt(), loss=hit)] == ["A>B"]


def test_a_lossy_prober_hides_no_target_that_dies_later():
    rng = np.random.default_rng(0)
    rtts = rng.uniform(5, 100, 80) + rng.exponential(0.2, (70, 80))
    rtts[20:][rng.random((50, 80)) < 0.06] = rtts[50:, 7] = np.nan
    mesh = series(rtts)
    assert mesh.subjects == [alert.subject for alert in mesh.incidents.firing] == ["h0", "h0>h8"]


def test_a_target_that_outlived_nearly_all_others_is_told_when_it_dies():
    rtts = np.full((60, 20), 10.0)
    rtts[20:, :18] = rtts[45:, 19] = np.nan
    assert series(rtts).subjects == ["h0", "h0>h20"]


def test_a_crowd_covers_its_own_members_and_ends_with_them():
    rng = np.random.default_rng(0)
    rtts = rng.uniform(5, 100, 24) + rng.exponential(0.2, (110, 24))
    rtts[20:100, :7] = rtts[40:50, 9] = rtts[70:, 16:22] = np.nan
    rtts[55:65, 10] *= 5
    mesh = series(rtts)
    assert mesh.subjects == ["many pairs", "h0>h10", "h0>h11", "many pairs"]
    assert mesh.fired[3].details["subjects"] == [f"h0>h{target}" for target in range(17, 23)]
    assert mesh.incidents.firing == mesh.fired[3:]


def test_a_slow_pair_that_then_dies_is_told_again():
    mesh = series([10.0] * 20 + [40.0] * 10 + [np.nan] * 10)
    assert [alert.details["symptom"] for alert in mesh.fired] == ["delay", "loss"]


def test_loss_everywhere_is_one_incident():
    mesh = Mesh(12)
    pings(mesh, distances(12), 15)
    pings(mesh, distances(12), 20, 0.1)
    assert mesh.subjects == ["many nodes"]


def test_a_slight_loss_that_was_always_there_is_usual_but_shows_on_the_map():
    mesh = Mesh(6)
    pings(mesh, distances(6), 60, 0.012)
    assert mesh.fired == []
    assert np.nanmean(mesh.map("loss")) == pytest.approx(0.013, abs=0.006)


def test_the_loss_of_a_host_is_not_put_on_its_links():
    mesh, rtt = network()
    pings(mesh, rtt(), 15)
    pings(mesh, rtt(), 15, 0.3 * touching(8, 4))
    assert mesh.subjects == ["E"]
    assert np.nanmax(mesh.map("link_loss")) < 0.02
    assert np.nanmean(mesh.map("loss")[4]) == pytest.approx(0.3, abs=0.1)


def test_a_flapping_link_pages_twice_and_stays_open_until_it_is_steady():
    mesh, rtt = network(slot=300)
    mesh.play(rtt(), 50)
    for _ in range(6):
        mesh.play(rtt(), 4, loss=across(rtt, "BE"))
        mesh.play(rtt(), 8)
    assert [alert.severity for alert in mesh.fired] == ["critical"] * 2 + ["info"] * 4
    assert [alert.subject for alert in mesh.incidents.firing] == ["B>E"]
    mesh.play(rtt(), 24)
    assert mesh.incidents.firing == []


def test_pairs_that_a_cut_has_silenced_do_not_make_a_slow_link_look_mild():
    mesh, rtt = network(["AB", "BC", "BD", "BE", *(f"E{leaf}" for leaf in "FGHIJKLM")], [5] * 12)
    mesh.play(rtt(), 50)
    mesh.play(rtt(), 20, loss=across(rtt, "BE"))
    mesh.play(rtt(AB=40), 30, loss=across(rtt, "BE"))
    assert mesh.subjects == ["B>E", "A>B"]
