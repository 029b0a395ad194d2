"""The two ends of a link check each other."""

import numpy as np
import pytest

from operators.traffic.facts.strain import Strain
from operators.traffic.measure.gatherer import TrafficGatherer
from tests.support.counters import counted, doubts, far, losses, measure, rates, wandering
from tests.support.traffic import add, links, notes, site

TRUE = wandering(40)
OTHERS = [row for link in ("A>C", "B>C") for row in counted(wandering(40, seed=1), link=link)]
TRIANGLE = site("AB AC BC")


def changed(factors, at=12):
    true = TRUE.copy()
    true[at : at + len(factors)] *= factors
    return true


def lossy_slots(slots, first=24):
    strain, lossy = Strain(site("AB")), []
    for slot in slots:
        strain.update(slot.link_bps, slot.lost_bps)
        lossy.append(strain.lossy[0])
    return [at for at in np.flatnonzero(lossy).tolist() if at >= first]


@pytest.mark.parametrize("factors", [[0, 2], [0.5, 1.5], [1.6, 0.4], [4], [0] * 12 + [13], [0] * 12])
def test_what_only_the_near_end_shows_is_replaced(factors):
    slots = measure(counted(changed(factors)), far(TRUE))
    assert rates(slots) == pytest.approx(TRUE, rel=1e-6)
    assert np.nanmax(np.abs(losses(slots))) < 1


@pytest.mark.parametrize("factors", [[0, 2], [0.5, 1.5]])
def test_a_stale_far_end_is_no_loss(factors):
    slots = measure(counted(TRUE), far(changed(factors)))
    assert rates(slots) == pytest.approx(TRUE, rel=1e-6)
    assert np.nanmax(np.abs(losses(slots))) < 1


@pytest.mark.parametrize("factors", [[0.7], [0.97] * 20, [0.5] * 20, [0] * 3])
def test_a_real_loss_survives(factors):
    slots = measure(counted(TRUE), far(changed(factors)))
    assert rates(slots) == pytest.approx(TRUE, rel=1e-6)
    assert losses(slots) == pytest.approx(TRUE - changed(factors), abs=1)
    assert (notes(slots), doubts(slots)) == ({}, set())


def test_a_loss_that_was_always_there_survives():
    slots = measure(counted(TRUE), far(0.85 * TRUE))
    assert (losses(slots), doubts(slots)) == (pytest.approx(0.15 * TRUE, abs=1), set())


def test_a_surge_that_the_link_does_not_deliver_shows_from_its_second_slot():
    sent = changed([3] * 6)
    slots = measure(counted(sent), far(TRUE))
    assert rates(slots)[13:] == pytest.approx(sent[13:], rel=1e-6)
    assert losses(slots)[13:18] == pytest.approx(2 * TRUE[13:18], rel=1e-6)


@pytest.mark.parametrize("factors", [[0.3, 1.7], [0, 2], [0] * 5, [5]])
def test_what_both_ends_show_is_believed_at_once(factors):
    true, gatherer = changed(factors), TrafficGatherer(TRIANGLE)
    add(gatherer, "counter", *counted(true), *far(true), *OTHERS)
    assert gatherer.needs(12) == -np.inf
    assert rates([gatherer.take(index) for index in range(40)]) == pytest.approx(true, rel=1e-6)


def test_a_cut_of_both_directions_is_believed_at_once_from_one_end_of_each():
    true, gatherer = changed([0] * 5), TrafficGatherer(TRIANGLE)
    add(gatherer, "counter", *counted(true), *counted(true, link="B>A"), *OTHERS)
    assert gatherer.needs(12) == -np.inf


def test_a_poller_that_repeats_a_whole_round_has_no_witness():
    stale = changed([0, 2])
    slots = measure(counted(stale), far(stale), counted(stale, link="B>C"), settings=TRIANGLE)
    assert rates(slots) == pytest.approx(TRUE, rel=0.08)


def test_a_far_end_that_counts_nothing_for_long_is_a_loss_and_a_doubt():
    slots = measure(counted(TRUE), far(changed([0] * 20)))
    assert losses(slots)[12:32] == pytest.approx(TRUE[12:32], rel=1e-6)
    assert doubts(slots) == {("nothing_arrives", "A>B")}


def test_a_far_end_that_always_reads_0_is_no_loss():
    slots = measure(counted(TRUE), counted(0 * TRUE, base=0, far_end=True))
    assert not np.nan_to_num(losses(slots)).any()
    assert doubts(slots)


@pytest.mark.parametrize("bps", [1e8, 3.3e8, 8e8])
def test_the_counters_of_two_circuits_are_doubted_and_not_compared(bps):
    slots = measure(counted(TRUE), far(wandering(40, bps, seed=5)))
    assert rates(slots) == pytest.approx(TRUE, rel=1e-6)
    assert doubts(slots) == {("ends_disagree", "A>B")}
    assert lossy_slots(slots) == []


def test_a_32_bit_counter_that_wraps_twice_yields_to_the_far_end_or_is_doubted():
    fast = site(links=links("AB", capacity_bps=1e10))
    slots = measure(counted(2 * TRUE, bits=32), far(2 * TRUE, bits=64), settings=fast)
    assert (rates(slots), doubts(slots)) == (pytest.approx(2 * TRUE, rel=1e-6), set())
    assert doubts(measure(counted(2 * TRUE, bits=32), settings=fast)) == {("narrow_counter", "A>B")}


def test_a_reset_that_looks_like_a_wrap_is_replaced():
    rows = counted(TRUE / 50, bits=32, base=10**9)
    cleared = [row | {"octets": row["octets"] - rows[12]["octets"] + 999} for row in rows[12:]]
    assert rates(measure(rows[:12] + cleared, far(TRUE / 50))) == pytest.approx(TRUE / 50, rel=1e-6)


@pytest.mark.parametrize("base", [0, 77_777])
def test_a_stuck_64_bit_counter_yields_to_its_32_bit_twin(base):
    slots = measure(counted(0 * TRUE, base=base, bits=64), counted(TRUE / 50, bits=32))
    assert rates(slots) == pytest.approx(TRUE / 50, rel=1e-6)
    assert notes(slots)["counter_stuck"] == 40


@pytest.mark.parametrize("phase", [0.1, 0.5, 0.9])
def test_ends_that_are_polled_apart_raise_no_doubt_over_real_changes(phase):
    true = changed([3, 3, 1, 1, 1, 0, 0, 0, 0, 0, 0, 1, 1, 1, 0.4, 0.4, 0.4])
    whole = counted(true)
    times = 60 * (np.arange(40) + phase)
    octets = np.interp(times, [row["time"] for row in whole], [row["octets"] for row in whole])
    later = [whole[0] | {"time": t, "octets": int(n), "far_end": True} for t, n in zip(times, octets, strict=True)]
    slots = measure(whole, later)
    assert rates(slots)[:40] == pytest.approx(true, rel=1e-6)
    assert doubts(slots) == set()


@pytest.mark.parametrize("seed", range(3))
def test_a_few_packets_that_the_ends_count_in_different_slots_are_no_disagreement(seed):
    halves = np.random.default_rng(seed).poisson(15, 161) * 4e3
    assert doubts(measure(counted(halves[:-1:2] + halves[1::2]), far(halves[1::2] + halves[2::2]))) == set()


@pytest.mark.parametrize("onward_falls", [False, True])
def test_a_far_end_that_stands_still_is_a_loss_only_if_its_router_sends_less(onward_falls):
    onward = counted(changed([1 - 0.4 * onward_falls] * 20), link="B>C")
    slots = measure(counted(TRUE), far(changed([0] * 20)), onward, settings=TRIANGLE)
    assert losses(slots)[12:32] == pytest.approx(TRUE[12:32] * (1 if onward_falls else np.nan), nan_ok=True)
    assert (losses(slots)[33], doubts(slots)) == (0, {("nothing_arrives", "A>B")})


def test_an_agent_that_freezes_loses_nothing():
    frozen = changed([0] * 20)
    slots = measure(counted(TRUE), far(frozen), counted(frozen, link="B>A"), far(TRUE, link="B>A"))
    assert rates(slots, 1) == pytest.approx(TRUE, rel=1e-6)
    assert np.isnan(losses(slots)[12:32]).all()


@pytest.mark.parametrize("seed", range(3))
def test_polls_of_random_age_show_no_loss_and_hide_none(seed):
    rng, sent = np.random.default_rng(seed), wandering(110)
    ends = counted(sent), far(np.where(np.arange(110) < 90, sent, sent / 2))
    for row in (*ends[0], *ends[1]):
        row["octets"] -= int(rng.uniform(0, 20) * 4e8 / 8)
    assert 90 <= min(lossy_slots(measure(*ends))) < 100


def test_a_far_end_that_lags_for_some_slots_and_then_catches_up_is_no_loss():
    lagging = wandering(80) * np.resize([0.85] * 4 + [1.3] * 2, 80)
    assert lossy_slots(measure(counted(wandering(80)), far(lagging))) == []
