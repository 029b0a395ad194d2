"""With one end polled, a wrong poll is told from real traffic by the polls after it."""

import numpy as np
import pytest

from operators.traffic.measure.counters import plain
from operators.traffic.measure.gatherer import TrafficGatherer
from tests.support.counters import counted, doubts, measure, rates, wandering
from tests.support.traffic import add, copied, links, notes, site

TRUE = wandering()
GIGABIT = site(links=links("AB", capacity_bps=1e9))


def behind(rows, at, share):
    """Make poll `at` read what the counter was this share of an interval earlier."""
    rows[at]["octets"] -= int(share * TRUE[at - 1] * 60 / 8)


@pytest.mark.parametrize("shares", [[1], [0.5], [0.25], [0.5, 0.5], [1.5]])
def test_a_dip_and_its_catch_up_are_a_stale_poll(shares):
    rows = counted(TRUE)
    for at, share in enumerate(shares, 12):
        behind(rows, at, share)
    slots = measure(rows)
    assert rates(slots) == pytest.approx(TRUE, rel=0.08)
    assert set(notes(slots)) <= {"stale_poll", "bad_poll"}
    smeared = [at for at, slot in enumerate(slots) if slot.smeared is not None]
    assert (smeared[0], smeared[-1]) == (11, 11 + len(shares))


@pytest.mark.parametrize("polls", [2, 4])
def test_a_freeze_of_a_few_minutes_is_no_cut(polls):
    rows = counted(TRUE)
    for row in rows[12 : 12 + polls]:
        row["octets"] = rows[11]["octets"]
    assert rates(measure(rows)) == pytest.approx(TRUE, rel=0.08)


def test_the_catch_up_after_a_longer_freeze_is_no_surge():
    rows = counted(TRUE)
    for row in rows[12:17]:
        row["octets"] = rows[11]["octets"]
    assert rates(measure(rows))[16:] == pytest.approx(TRUE[16:], rel=0.08)


@pytest.mark.parametrize("settings", [None, GIGABIT])
@pytest.mark.parametrize("wrong", [[0], [0, 0], [12_345], [2**64 - 1], [2**50]])
def test_a_poll_that_reads_nonsense_is_left_out(wrong, settings):
    rows = counted(TRUE)
    for at, octets in enumerate(wrong, 12):
        rows[at]["octets"] = octets
    assert rates(measure(rows, settings=settings)) == pytest.approx(TRUE, rel=0.08)


def test_a_32_bit_poll_that_reads_0_is_no_wrap():
    rows = counted(TRUE / 50, bits=32)
    rows[12]["octets"] = 0
    assert rates(measure(rows)) == pytest.approx(TRUE / 50, rel=0.08)


@pytest.mark.parametrize("zeros", [slice(0, 1), slice(10, 15), slice(5, 25)])
def test_a_counter_that_comes_back_from_0_is_no_surge(zeros):
    rows = counted(TRUE)
    for row in rows[zeros]:
        row["octets"] = 0
    found = rates(measure(rows))
    assert np.nanmax(found) < 1.1 * TRUE.max()
    assert not (found[: zeros.start + 7] == 0).any()


@pytest.mark.parametrize(("settings", "step"), [(None, 10**13), (GIGABIT, 2 * 10**10)])
def test_a_counter_that_steps_once_leaves_one_interval_missing(settings, step):
    rows = counted(TRUE)
    for row in rows[12:]:
        row["octets"] += step
    slots = measure(rows, settings=settings)
    assert (np.isnan(rates(slots)).nonzero()[0].tolist(), notes(slots)) == ([11], {"counter_jump": 1})


@pytest.mark.parametrize("factors", [[0], [0, 0], [0] * 8, [0.4], [0.4] * 6, [2.4], [2.4] * 6, [0.8, 2.4], [2, 0.3]])
def test_real_cuts_drops_and_surges_survive(factors):
    true = TRUE.copy()
    true[12 : 12 + len(factors)] *= factors
    slots = measure(counted(true), settings=GIGABIT)
    assert rates(slots) == pytest.approx(true, rel=1e-6)
    assert (notes(slots), doubts(slots)) == ({}, set())


def test_a_full_link_that_is_read_late_is_full():
    true = TRUE.copy()
    true[12] = 1.3e9
    slots = measure(counted(true), settings=GIGABIT)
    assert (rates(slots)[12], notes(slots)) == (1e9, {"over_capacity": 1})


@pytest.mark.parametrize("factor", [3, 6, 1e4])
def test_a_rate_that_stays_above_the_capacity_is_believed_and_the_capacity_doubted(factor):
    slots = measure(counted(TRUE * factor), settings=GIGABIT)
    assert rates(slots)[1:] == pytest.approx(TRUE[1:] * factor)
    assert doubts(slots) == {("over_capacity", "A>B")}


def test_a_counter_that_keeps_falling_is_doubted():
    rows = counted(TRUE)
    for row in rows[::2]:
        row["octets"] //= 3
    assert doubts(measure(rows)) == {("erratic_counter", "A>B")}


@pytest.mark.parametrize(("factor", "needs"), [(1, -np.inf), (3, -np.inf), (0.4, 14 * 60), (0, 17 * 60)])
def test_only_a_dip_makes_its_slot_wait(factor, needs):
    gatherer = TrafficGatherer(site("AB"))
    add(gatherer, "counter", *counted(np.where(np.arange(30) < 12, TRUE, factor * TRUE)))
    assert gatherer.needs(12) == needs


def spoilt(seed):
    """Polls of one end with real dips and stale polls, at a random phase and rhythm, and the true octets at each."""
    rng = np.random.default_rng(seed)
    interval, bps = rng.choice([20, 45, 60, 60]), 4e8 * rng.lognormal(0, rng.choice([0.02, 0.1]), 120)
    bps *= np.where(rng.random(120) < 0.1, rng.uniform(0.1, 0.8, 120), 1)
    bps[:15] = bps[-20:] = 4e8
    rows = counted(bps, slot=interval)
    phase = rng.uniform(0, 60) * rng.integers(2)
    for row in rows:
        row["time"] += phase
    times, octets = ([row[field] for row in rows] for field in ("time", "octets"))
    for at in 15 + np.flatnonzero(rng.random(80) < 0.06):
        rows[at]["octets"] -= int(rng.uniform(0.2, 0.9) * (octets[at] - octets[at - 1]))
    return [row | {"time": float(row["time"])} for row in rows], times, octets


@pytest.mark.many
@pytest.mark.parametrize("seed", range(25))
def test_repairs_move_octets_in_time_and_never_make_them(seed):
    rows, times, octets = spoilt(seed)
    slots = measure(rows)[1:-1]
    first, last = np.interp([slots[0].time, slots[-1].time + 60], times, octets)
    assert rates(slots).sum() * 60 / 8 == pytest.approx(last - first, rel=1e-7)


@pytest.mark.many
@pytest.mark.parametrize("seed", range(5))
def test_the_quick_path_and_a_restart_change_no_rate(seed, monkeypatch):
    rows, _, _ = spoilt(seed)
    quick, gatherer, restarted = measure(rows), TrafficGatherer(site("AB")), []
    add(gatherer, "counter", *rows)
    for slot in quick:
        saved, gatherer = copied(gatherer.save()), TrafficGatherer(site("AB"))
        gatherer.load(saved)
        restarted.append(gatherer.take(int(slot.time // 60)))
    np.testing.assert_array_equal(rates(restarted), rates(quick))
    monkeypatch.setattr(plain, "MAX_INTERVALS", 0)
    np.testing.assert_allclose(rates(measure(rows)), rates(quick), rtol=1e-9)


@pytest.mark.parametrize("replicas", [2, 3])
def test_replicas_that_poll_a_moment_apart_count_once(replicas):
    rng, total = np.random.default_rng(1), np.append(0, np.cumsum(TRUE) * 60 / 8)
    times = (np.arange(len(TRUE))[:, None] * 60 + 20 + 1.5 * np.arange(replicas)).ravel()
    octets = 10**12 + np.interp(times + rng.uniform(0.5, 4, len(times)), np.arange(len(total)) * 60, total)
    slots = measure([{"time": time, "octets": int(n)} for time, n in zip(times, octets, strict=True)])
    assert rates(slots)[2:-1] == pytest.approx(TRUE[2:-1], rel=0.06)
    assert (notes(slots[2:]), doubts(slots)) == ({}, set())


@pytest.mark.parametrize("gap", [0, 1.5, 30])
def test_two_counters_in_one_series_are_doubted(gap):
    other = [row | {"time": row["time"] + gap} for row in counted(TRUE / 3, base=10**12)]
    assert {code for code, _ in doubts(measure(counted(TRUE), other))} & {"same_name", "erratic_counter"}


def test_a_poll_that_keeps_coming_with_its_old_stamp_is_a_standstill_and_one_redelivery_is_not():
    def after_the_last_poll(repeats):
        gatherer, rows = TrafficGatherer(site("AB")), counted(TRUE[:10])
        add(gatherer, "counter", *rows)
        for index in range(11, 11 + repeats):
            assert add(gatherer, "counter", rows[-1], first_open=index) == [None]
        return rates([gatherer.take(index) for index in range(14)])[10:]

    assert after_the_last_poll(5).tolist() == [0, 0, 0, 0]
    assert np.isnan(after_the_last_poll(1)).all()
