"""One pair through time: what is told, for how long, and what it is said to look like."""

import numpy as np
import pytest

from tests.support.latency import Mesh, distances, network, series, touching

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")


def calm(usual_ms, slots):
    return usual_ms * (1 + np.random.default_rng(0).exponential(0.005, slots))


def told(mesh):
    return [(alert.severity, alert.details["looks_like"]) for alert in mesh.fired]


@pytest.mark.slow
def test_congestion_stays_open_for_hours_until_it_ends():
    rtts = calm(11, 400)
    rtts[100:340] += np.random.default_rng(1).gamma(4, 12, 240)
    mesh = series(rtts)
    assert told(mesh) == [("warning", "congestion")]
    assert list(mesh.spans.values()) == [pytest.approx((103, 346), abs=4)]


@pytest.mark.slow
def test_congestion_in_bursts_stays_told():
    rng, rtts = np.random.default_rng(1), calm(15, 1500)
    rtts[300:] += rng.exponential(60, 1200) * (rng.random(1200) < np.interp(np.arange(1200) % 100, [0, 99], [0.2, 0.9]))
    mesh = series(rtts, slot=300)
    assert len([alert for alert in mesh.fired if alert.severity != "info"]) <= 15
    assert sum(1400 < start < 1500 or start < 1480 < end for start, end in mesh.spans.values()) > 0
    assert mesh.operator._delay.levels.margin(mesh.operator._delay.levels.records) < 5


def test_a_change_of_route_becomes_usual_and_hides_no_later_rise():
    rtts = calm(30, 220)
    rtts[50:] += 15
    rtts[180:200] += 30
    mesh = series(rtts)
    assert told(mesh) == [("warning", "route_change")] * 2
    assert list(mesh.spans.values()) == [pytest.approx(span, abs=3) for span in ((52, 114), (182, 213))]
    assert mesh.fired[1].details["usual_ms"] == pytest.approx(45, abs=1)


@pytest.mark.slow
def test_a_long_detour_warns_again_when_it_comes_back():
    rtts = calm(30, 620)
    rtts[300:380] += 15
    rtts[600:] += 15
    assert told(series(rtts)) == [("warning", "route_change")] * 2


@pytest.mark.slow
@pytest.mark.parametrize("hours", [2, 40])
def test_a_creep_is_told_however_slow(hours):
    mesh = series(calm(20, 400) + np.interp(np.arange(400), [150, 150 + 6 * hours], [0, 40]), slot=600)
    assert mesh.fired[0].severity == "warning"
    assert mesh.fired[0].details["rtt_ms"] < 36
    assert hours == 2 or mesh.fired[0].details["looks_like"] == "drift"


@pytest.mark.parametrize(
    ("usual", "rise", "alerts"), [(0.2, 0.1, 0), (0.2, 3, 1), (40, 5, 0), (180, 10, 0), (180, 20, 1)]
)
def test_size_counts_in_milliseconds_and_by_ratio(usual, rise, alerts):
    assert len(series(calm(usual, 50) + rise * (np.arange(50) >= 30)).fired) == alerts


@pytest.mark.many
@pytest.mark.parametrize(("dip", "severities"), [(30, []), (90, ["info"])])
def test_a_return_from_a_dip_wakes_nobody(dip, severities):
    rtts = calm(40, 330 + dip)
    rtts[300 : 300 + dip] -= 20
    assert [alert.severity for alert in series(rtts).fired] == severities


@pytest.mark.many
@pytest.mark.parametrize(("rise", "third"), [(22, "info"), (60, "warning")])
def test_only_a_modest_rise_stops_warning_when_it_keeps_coming_back(rise, third):
    rtts = calm(180, 330) + rise * ((np.arange(330) % 110) >= 100)
    assert [alert.severity for alert in series(rtts).fired] == ["warning", "warning", third]


def test_a_slow_host_hides_no_pair_of_its_own_that_gets_far_slower():
    mesh, rtt = Mesh(10), distances(10)
    mesh.play(rtt, 30)
    mesh.play(rtt + 12 * touching(10, 0), 10)
    mesh.play(rtt + 12 * touching(10, 0) + 300 * np.eye(10, k=9), 12)
    assert mesh.subjects == ["h0", "h0>h9"]


def test_a_way_round_a_link_is_one_incident_though_its_own_ends_suffer_most():
    mesh, rtt = network()
    detoured, (f, g) = rtt(FG=8), map(mesh.names.index, "FG")
    detoured[[f, g], [g, f]] += 60
    mesh.play(rtt(), 50)
    mesh.play(detoured, 30)
    assert mesh.subjects == ["F>G"]
