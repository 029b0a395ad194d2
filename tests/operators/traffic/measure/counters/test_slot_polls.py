"""Seeded properties of the counters as a whole, on polls with every fault at once."""

from dataclasses import replace

import numpy as np
import pytest

from operators.network import Link
from operators.traffic.measure.counters import slot_polls
from operators.traffic.measure.gatherer import TrafficGatherer
from tests.support.traffic import add, copied, drain, links, site

SLOTS, LATENESS = 36, 50
NETWORK = site(links=(*links("AB BC", capacity_bps=2e9), Link(source="C", target="A", source_interface="et1|et2")))
COUNTERS = [(link, far, "") for link in ("A>B", "B>A", "B>C") for far in (False, True)]
COUNTERS += [("C>B", False, ""), ("C>A", False, "et1"), ("C>A", False, "et2")]


def recording(rng, faults):
    """Each router is polled at its own phase and pace, and C's agent caches. `faults` is the chance of each."""
    edges = 60.0 * np.arange(SLOTS + 4)
    steps = {link: rng.lognormal(21, 0.03, SLOTS + 3) for link in NETWORK.link_names}
    for own in steps.values():
        own[(at := rng.integers(12, SLOTS)) : at + 3] *= rng.choice([0, 0.5, 3])
    paces = {"A": 60, "B": rng.choice([20, 60, 100]), "C": 60}
    times = {router: np.arange(rng.choice([0, 17]), 60 * SLOTS, pace) for router, pace in paces.items()}
    yield from (("uptime", {"time": time + 2.0, "uptime": (time + 1e3) % 2e3}) for time in times["A"])
    for link, far, interface in COUNTERS:
        router, total = link[2 * far], 1e12 + np.append(0, steps[link].cumsum())
        for time in times[router]:
            read = time // 25 * 25 if router == "C" and faults else time
            read -= rng.choice([0, 30, 60], p=[1 - 2 * faults, faults, faults])
            row = {"link": link, "far_end": far, "interface": interface, "time": float(time)}
            for _ in range(rng.choice(3, p=[faults, 1 - 2 * faults, faults])):
                yield "counter", row | {"octets": int(np.interp(read, edges, total)) * (rng.random() > faults)}


def gather(samples):
    gatherer = TrafficGatherer(NETWORK)
    for kind in ("counter", "uptime"):
        add(gatherer, kind, *(row for own, row in samples if own == kind))
    return gatherer


def facts(slot):
    arrays = slot.link_bps, slot.lost_bps, slot.smeared, slot.stagger
    return slot.heard, slot.notes, slot.doubts, [None if one is None else one.tobytes() for one in arrays]


@pytest.mark.many
@pytest.mark.parametrize("seed", [0, 3])
def test_a_slot_reads_no_poll_beyond_what_it_waits_for(seed):
    rng = np.random.default_rng(seed)
    samples = list(recording(rng, 0.02))
    at_once, gatherer, taken = gather(samples), TrafficGatherer(NETWORK), 0
    for kind, row in sorted(samples, key=lambda sample: sample[1]["time"] + rng.uniform(0, LATENESS)):
        assert add(gatherer, kind, row, first_open=taken) == [None]
        while rng.random() < 0.3 and 60 * (taken + 1) < (due := row["time"] - LATENESS) and gatherer.needs(taken) < due:
            assert facts(gatherer.take(taken)) == facts(at_once.take(taken))
            gatherer, state, taken = TrafficGatherer(NETWORK), copied(gatherer.save()), taken + 1
            gatherer.load(state)
    assert taken > SLOTS - 10


@pytest.mark.parametrize("seed", range(3))
def test_a_plain_counter_has_the_rate_that_a_review_gives_it(seed, monkeypatch):
    samples, plain_rates, plain = list(recording(np.random.default_rng(seed), 0)), slot_polls.plain_rates, []
    quick = drain(gather(samples))

    def nothing_plain(*arguments):
        plain.append((found := plain_rates(*arguments)).mask.sum())
        return replace(found, mask=np.zeros_like(found.mask))

    monkeypatch.setattr(slot_polls, "plain_rates", nothing_plain)
    for ours, theirs in zip(quick, drain(gather(samples)), strict=True):
        assert (ours.heard, ours.notes, ours.doubts) == (theirs.heard, theirs.notes, theirs.doubts)
        for field in ("link_bps", "lost_bps", "stagger"):
            assert getattr(ours, field) == pytest.approx(getattr(theirs, field), abs=1e-3, nan_ok=True)
    assert np.median(plain) >= len(COUNTERS) / 2
