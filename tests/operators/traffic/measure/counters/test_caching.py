"""Agents that refresh their counters on a timer."""

import numpy as np
import pytest

from operators.traffic.measure.gatherer import TrafficGatherer
from tests.support.counters import counted, doubts, losses, measure
from tests.support.traffic import add, copied, drain, notes, site

SLOTS, LINKS = 64, ("A>B", "A>C")


def true_rates(seed):
    """Two links of one router; the first surges for six slots."""
    bps = np.random.default_rng(seed).lognormal(0, 0.04, (2, SLOTS)) * [[3e8], [1e8]]
    bps[0, 45:51] += 3e8
    return bps


def cached(bps, slot, period, seed):
    rng, times = np.random.default_rng(seed), slot * np.arange(SLOTS + 1)
    asked, phase = times + rng.normal(0, period / 100, len(times)), rng.uniform(0, period)
    refreshed = np.floor((asked - phase) / period) * period + phase
    for link, own in zip(LINKS, bps, strict=True):
        rows = counted(own, slot, link=link)
        octets = np.interp(refreshed, times, [row["octets"] for row in rows])
        yield from (row | {"octets": int(count)} for row, count in zip(rows, octets, strict=True))


def found(slots, settings):
    return np.array([slot.link_bps[[settings.link_index[link] for link in LINKS]] for slot in slots]).T


@pytest.mark.parametrize(("slot", "period"), [(5, 3.01), (10, 4), (10, 15), (10, 30), (60, 25), (60, 45)])
def test_the_cache_is_allowed_for_and_a_surge_survives(slot, period):
    settings, bps = site("AB AC", slot=slot), true_rates(slot)
    slots = measure(cached(bps, slot, period, seed=1), settings=settings)
    rates = found(slots, settings)
    assert rates[1, 24:] == pytest.approx(bps[1, 24:], rel=0.17)
    assert rates[0, 24:45] == pytest.approx(bps[0, 24:45], rel=0.17)
    assert rates[0, 45:55].max() == pytest.approx(6e8, rel=0.12)
    assert notes(slots)["cached_poll"] > 0
    assert slots[40].stagger is not None
    assert doubts(slots) == set()


@pytest.mark.many
@pytest.mark.parametrize("seed", range(5))
def test_noisy_traffic_that_moves_together_is_no_cache(seed):
    settings, bps = site("AB AC", slot=10), true_rates(seed) * np.random.default_rng(seed).lognormal(0, 0.3, SLOTS)
    slots = measure(*(counted(own, 10, link=link) for link, own in zip(LINKS, bps, strict=True)), settings=settings)
    assert "cached_poll" not in notes(slots)


def test_an_agent_that_stops_caching_is_taken_at_its_word():
    settings, bps = site("AB AC", slot=5), true_rates(0)
    exact = [row for link, own in zip(LINKS, bps, strict=True) for row in counted(own, 5, link=link)]
    rows = [old if old["time"] < 125 else new for old, new in zip(cached(bps, 5, 3, 0), exact, strict=True)]
    assert found(measure(rows, settings=settings), settings)[:, 35:] == pytest.approx(bps[:, 35:], rel=1e-6)


def test_a_restart_keeps_the_period():
    settings = site("AB AC", slot=5)
    steady, restarted = TrafficGatherer(settings), TrafficGatherer(settings)
    add(steady, "counter", *cached(true_rates(0), 5, 3, 0))
    for index in range(31):
        steady.take(index)
    restarted.load(copied(steady.save()))
    assert found(drain(restarted), settings).tobytes() == found(drain(steady), settings).tobytes()


def test_a_step_that_two_caches_see_apart_is_no_loss():
    bps, settings = true_rates(3), site("AB AC", slot=5)
    received = [row | {"far_end": True} for row in cached(bps, 5, 3.01, seed=3)]
    lost = losses(measure(cached(bps, 5, 3.01, seed=4), received, settings=settings))
    assert np.nanmax(np.abs(lost[40:])) < 5e7
