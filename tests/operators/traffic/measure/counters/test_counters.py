import numpy as np
import pytest

from operators.traffic.measure.counters import poll_store
from operators.traffic.measure.counters.octets import UPTIME_WRAP, WRAP
from operators.traffic.measure.gatherer import TrafficGatherer
from tests.support.traffic import add, drain, gathered, links, notes, site

MISSING = pytest.approx(np.nan, nan_ok=True)


def polls(*octets, **fields):
    """One poll a minute, from time 0. None is a lost poll."""
    return [{"time": 60 * t, "octets": count, **fields} for t, count in enumerate(octets) if count is not None]


def steady(times, **fields):
    """Polls of a link that carries 8,000 bit/s."""
    return [{"time": time, "octets": round(1_000 * time), **fields} for time in times]


def rates(slots):
    return [slot.link_bps[0] for slot in slots]


def with_capacity(bps):
    return site(links=links("AB", capacity_bps=bps))


def holding(*rows):
    gatherer = TrafficGatherer(site("AB"))
    add(gatherer, "counter", *rows)
    return gatherer


def test_the_rate_between_two_polls_is_spread_over_their_interval():
    rows = [{"time": time, "octets": octets} for time, octets in ((0, 0), (90, 900), (120, 2_100))]
    assert rates(gathered("counter", *rows)) == [80, 200]


def test_counters_beyond_the_precision_of_floats_are_exact():
    assert rates(gathered("counter", *polls(2**64 - 61, 2**64 - 1))) == [8]


@pytest.mark.parametrize("interval", [7, 60, 100, 300])
def test_polls_with_jitter_may_be_faster_or_slower_than_the_slot(interval):
    times = interval * (np.arange(1, 60) + np.random.default_rng(0).uniform(-0.2, 0.2, 59))
    slots = gathered("counter", *steady(times))[int(2.2 * interval / 60) + 1 : -1]
    assert rates(slots) == pytest.approx([8_000] * len(slots), rel=1e-3)
    assert all(slot.heard == [("A",), ("A", "A>B")] for slot in slots)


@pytest.mark.parametrize("bits", [32, np.nan])
def test_a_32_bit_counter_wraps(bits):
    slots = gathered("counter", *polls(WRAP - 90, WRAP - 30, 30, bits=bits), settings=with_capacity(1e6))
    assert (rates(slots), notes(slots)) == ([8, 8], {"counter_wrap": 1})


def test_a_wrap_that_exceeds_the_capacity_is_a_reset():
    slots = gathered("counter", *polls(1_000, 30, bits=32), settings=with_capacity(1e6))
    assert (rates(slots), notes(slots)) == ([MISSING], {"counter_reset": 1})


def test_a_counter_that_could_have_wrapped_twice_says_so():
    slots = gathered("counter", *polls(0, 60, bits=32), settings=with_capacity(1e9))
    assert (rates(slots), notes(slots)) == ([8], {"counter_ambiguous": 1})


@pytest.mark.parametrize(("base", "bits"), [(2**40, np.nan), (1_000, 64), (1_000, np.nan)])
def test_a_reboot_leaves_its_interval_missing_but_heard(base, bits):
    slots = gathered("counter", *polls(base, base + 60, 5, 65, bits=bits))
    assert (rates(slots), notes(slots)) == ([8, MISSING, 8], {"counter_reset": 1})
    assert ("A", "A>B") in slots[1].heard


def test_a_jump_far_beyond_the_capacity_is_missing():
    slots = gathered("counter", *polls(0, 2**50), settings=with_capacity(1e9))
    assert (rates(slots), notes(slots)) == ([MISSING], {"counter_jump": 1})


@pytest.mark.parametrize("skew", [None, -2, 0, 2])
@pytest.mark.parametrize(
    ("uptimes", "second"), [((900, 960, 20, 80), MISSING), ((UPTIME_WRAP - 100, UPTIME_WRAP - 40, 20, 80), 8)]
)
def test_a_restarted_uptime_is_a_reset_unless_it_wrapped_at_497_days(uptimes, second, skew):
    gatherer, rows = TrafficGatherer(site("AB")), polls(WRAP - 90, WRAP - 30, 30, 90, bits=32)
    if skew is None:
        rows = [row | {"uptime": uptime} for row, uptime in zip(rows, uptimes, strict=True)]
    else:
        add(gatherer, "uptime", *({"time": 60 * t + skew, "uptime": uptime} for t, uptime in enumerate(uptimes)))
    add(gatherer, "counter", *rows)
    assert gatherer.needs(1) == (122 if skew == 2 else -np.inf)
    assert rates(gatherer.take(index) for index in range(3)) == [8, second, 8]


def test_both_ends_count_once_and_the_far_end_stands_in():
    slots = gathered("counter", *polls(0, 60), *polls(0, 120, 240, far_end=True))
    assert (rates(slots), notes(slots)) == ([8, 16], {"far_end_used": 1})
    assert ("B", "A>B") in slots[1].heard


def test_one_lost_poll_is_bridged_and_marked():
    slots = gathered("counter", *polls(0, 60, None, 300, 360))
    assert (rates(slots), notes(slots)) == ([8, 16, 16, 8], {"poll_lost": 1})
    assert [slot.smeared is not None for slot in slots] == [False, True, True, False]


def test_the_far_end_is_preferred_to_a_bridged_poll():
    assert rates(gathered("counter", *polls(0, None, 180), *polls(0, 60, 180, far_end=True))) == [8, 16]


def test_a_longer_silence_is_missing_even_if_its_end_has_arrived():
    slots = gathered("counter", *polls(0, 60, None, None, 240, 300))
    assert rates(slots) == [8, MISSING, MISSING, MISSING, 8]
    assert slots[2].empty


def test_aligned_polls_cause_no_wait_and_no_extra_slot():
    gatherer = holding(*polls(0, 60, 120))
    assert (gatherer.span(), gatherer.needs(0), gatherer.needs(1)) == ((0, 1), -np.inf, -np.inf)
    drain(gatherer)
    assert gatherer.span() is None
    add(gatherer, "counter", {"time": 180, "octets": 240}, first_open=2)
    assert rates(drain(gatherer)) == [16]


@pytest.mark.parametrize(
    ("times", "index", "needs"),
    [([10, 70], 0, 70), ([10], 0, 160), ([10, 500], 0, 160), ([10, 310], 5, 1_060), ([10, 100_010], 1_666, 102_410)],
)
def test_a_slot_waits_for_the_next_poll_or_until_it_is_given_up(times, index, needs):
    assert holding(*steady(times)).needs(index) == needs


def test_one_outage_does_not_make_the_site_wait_longer():
    assert holding(*steady([10, 70, 130, 1_210])).needs(20) == 1_360


def test_a_gap_of_a_year_is_skipped():
    gatherer = holding(*steady([0, 60, 31_536_000, 31_536_060]))
    gatherer.take(0), gatherer.take(1)
    assert gatherer.span() == (525_600, 525_600)


def test_an_exact_repeat_is_ignored_even_when_late():
    gatherer = holding(*polls(0, 60, 120), *polls(0, 60))
    assert rates(drain(gatherer)) == [8, 8]
    assert add(gatherer, "counter", *polls(0, 61), first_open=2) == [None, "late"]


def test_polls_far_ahead_are_bounded_and_do_not_starve_the_oldest_slot(monkeypatch):
    monkeypatch.setattr(poll_store, "MAX_WAITING_POLLS", 8)
    gatherer = TrafficGatherer(site("AB"))
    assert add(gatherer, "counter", *steady(range(600, 609)), first_open=0) == [None] * 8 + ["too_many_open"]
    assert add(gatherer, "counter", *polls(0, 60), first_open=0) == [None, None]


def both_widths(wide_times, narrow_times):
    narrow = [row | {"octets": row["octets"] // 2} for row in steady(narrow_times, bits=32)]
    return [row | {"octets": row["octets"] + 2**40} for row in steady(wide_times, bits=64)] + narrow


@pytest.mark.parametrize("apart", [-1, 0, 1])
@pytest.mark.parametrize("order", [1, -1])
def test_32_bit_polls_are_ignored_beside_64_bit_ones(apart, order):
    times = np.arange(60, 601, 60)
    slots = gathered("counter", *both_widths(times, times + apart)[::order])
    assert ([bps for bps in rates(slots) if not np.isnan(bps)], notes(slots)) == ([8_000] * 9, {})


def test_32_bit_polls_count_once_64_bit_ones_have_ceased():
    slots = gathered("counter", *both_widths(range(0, 181, 60), range(0, 601, 60)))
    assert rates(slots) == [8_000] * 3 + [MISSING] * 3 + [4_000] * 4
