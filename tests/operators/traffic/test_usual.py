"""Each link is judged by its own history, and by what its ports say."""

from dataclasses import replace

import numpy as np
import pytest

from operators.network import Link
from operators.traffic.operator import TrafficOperator
from tests.support.sites import EPOCH, Rig, config_in
from tests.support.traffic import alerts, links, loads, site, slots_of, story, traffic, waking, warnings

HUB = site("HA HB HC", slot=600, links=links("HA HB HC", capacity_bps=1e9))
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def steady(bps, slots):
    return np.asarray(bps) * np.random.default_rng(0).normal(1, 0.03, (slots, len(bps)))


def test_a_bursty_branch_that_sleeps_at_night_pages_only_for_a_flood():
    rng, awake = np.random.default_rng(1), (np.arange(720) + 100) % 144 < 90
    link_bps = np.minimum(2e4 * rng.lognormal(0, 2, (720, 6)), 2e7) * awake[:, None]
    link_bps[650:656, 0] += 4e8
    assert [subject for subject, _ in warnings(HUB, slots_of(HUB, link_bps))] == ["H>A"]


def test_a_small_branch_beside_large_ones_can_die_and_keeps_its_usual_load():
    link_bps, operator = steady(np.repeat([5e4, 5e8, 5e8], 2), 160), TrafficOperator(HUB)
    link_bps[100:, :2] = 0
    [fired] = waking(alerts(HUB, slots_of(HUB, link_bps), operator))
    assert (fired.time / 600, fired.details["failed_links"], fired.details["nodes"]) == (
        100,
        ["A>H", "H>A"],
        ["H", "A"],
    )
    assert operator.maps()["link_loads"].values[0, 1] == pytest.approx(5e4, rel=0.05)


@pytest.mark.slow
def test_an_outage_stays_open_for_hours_however_often_it_has_happened_and_its_repair_is_no_news():
    network = site(slot=900, links=(Link(source="A", target="B"),))
    link_bps = traffic(network, 96 * 9, noise=0.02)
    starts = [96 * day + 20 for day in (2, 5, 8)]
    for first in starts:
        link_bps[first : first + 16] *= 0.2
    told = waking(alerts(network, slots_of(network, link_bps)))
    assert [slot for *_, slot in story(network, told)] == [slot for first in starts for slot in (first + 1, first + 18)]
    assert {alert.details["symptom"] for alert in told} == {"fall"}


def test_a_burst_in_the_warm_up_leaves_no_trace():
    link_bps = steady([1e8] * 6, 100)
    link_bps[42:44, 0] += 5e9
    assert alerts(HUB, slots_of(HUB, link_bps)) == []


def test_parallel_links_are_one_circuit_for_estimates_and_two_for_facts():
    network, rng = site(slot=300, links=links("AB AB BC", weight=1)), np.random.default_rng(0)
    link_bps = loads(network, traffic(network, 200, noise=0.02))
    swing = np.repeat(rng.uniform(-0.7, 0.7, 20), 10) * link_bps[:, 0]
    link_bps[:, 0] += swing
    link_bps[:, 2] -= swing
    link_bps[180:, :2] += link_bps[180:, 2:4]
    link_bps[180:, 2:4] = 0
    [fired] = alerts(network, slots_of(network, link_bps))
    assert (fired.time / 300, fired.details["failed_links"]) == (180, ["A>B#2", "B>A#2"])


@pytest.mark.parametrize(("shut", "severity", "words"), [(False, "critical", "are down"), (True, "info", "on purpose")])
def test_a_port_is_believed_also_on_an_idle_backup(shut, severity, words):
    ports = [replace_ports(link) for link in HUB.links]
    network, down = site(slot=600, links=tuple(ports)), np.arange(6) < 2
    slots = [
        replace(slot, down=down & (70 <= at < 80), shut=down & (70 <= at < 80) & shut, up=~down)
        for at, slot in enumerate(slots_of(network, steady(np.repeat([0, 1e8, 1e8], 2), 90)))
    ]
    fired, resolved = alerts(network, slots)
    assert (fired.severity, fired.time / 600, resolved.time / 600) == (severity, 70, 82)
    assert fired.details["interfaces"] == ["A:xe-H", "H:xe-A"]
    assert words in fired.summary
    assert fired.summary.endswith("The ports are A:xe-H and H:xe-A")


def replace_ports(link):
    ends = {"source": link.source, "target": link.target}
    return Link(**ends, source_interface=f"xe-{link.target}|7", target_interface=f"xe-{link.source}")


def test_a_dead_link_stays_open_when_the_model_starts_again(tmp_path):
    config = config_in(
        tmp_path, '[traffic.core]\nslot = "1m"\nlinks = "links.csv"\n', links="source,target\nA,B\nB,A\n"
    )

    def samples(first, end, bps):
        times = [EPOCH + 60 * slot for slot in range(first, end)]
        return [
            {"kind": "load", "site": "core", "time": t, "link": k, "bps": bps} for t in times for k in ("A>B", "B>A")
        ]

    rig = Rig(config).feed(samples(0, 70, 1e8) + samples(70, 80, 0))
    rig.sites["core"].model.operator.update = lambda _: 1 / 0
    rig.feed(samples(80, 250, 0)).restart().feed(samples(250, 260, 1e8)).finish()
    told = [one for one in rig.out["alerts"] if one["details"]["symptom"] == "dead"]
    assert [(one["status"], (one["time"] - EPOCH) // 60) for one in told] == [("firing", 70), ("resolved", 252)]
    assert told[1]["summary"].startswith("Ended")
