import numpy as np
import pytest

from streams.core.alerts.silence import Silence

NETWORK = [("A",), ("A", "A>B"), ("A", "A>C"), ("B",), ("B", "B>A")]


def subjects(heard_in, slots, slot=60):
    """The first and last slot in which each subject is reported."""
    silence, found = Silence("core", slot), {}
    for index in range(slots):
        heard = heard_in(index)
        for finding in silence.update(index, heard, empty=not heard):
            found[finding.subject] = found.get(finding.subject, [index])[0], index
    return found


def without(gone, first=20, last=10**9):
    return lambda index: [source for source in NETWORK if not (gone(source) and first <= index < last)]


def test_a_link_that_stops_is_named():
    assert subjects(without(lambda source: "A>C" in source, last=40), 60) == {"A>C": (24, 39)}


def test_a_dead_router_is_one_incident():
    assert subjects(without(lambda source: source[0] == "A", last=40), 60) == {"A": (24, 39)}


def test_a_dead_collector_is_one_incident_although_its_sources_return_one_by_one():
    heard = without(lambda source: True, last=40)
    assert subjects(lambda index: NETWORK[:3] if index == 40 else heard(index), 60) == {"core": (24, 39)}


def test_an_outage_does_not_dull_the_next_alert():
    first, second = without(lambda s: s[0] == "B", 20, 500), without(lambda s: s[0] == "B", 600, 607)
    assert subjects(lambda index: first(index) if index < 550 else second(index), 700)["B"] == (24, 606)


def test_a_slow_source_is_judged_by_its_own_pace():
    found = subjects(lambda index: [("fast",)] + [("slow",)] * (index % 30 == 0 and index < 1500), 2000)
    assert list(found) == ["slow"]
    assert 1500 < found["slow"][0] <= 1470 + 4 * 30


@pytest.mark.slow
def test_sources_that_report_at_random_stay_quiet():
    rng = np.random.default_rng(0)
    chance = np.geomspace(0.02, 0.99, 20)
    assert subjects(lambda _: [("all",), *((str(n),) for n in (rng.random(20) < chance).nonzero()[0])], 20_000) == {}


def test_a_source_silent_for_a_week_is_retired():
    assert subjects(without(lambda source: source[0] == "B"), 400, slot=3600) == {"B": (24, 19 + 7 * 24 + 5)}


def test_one_long_gap_at_the_start_is_no_habit():
    found = subjects(lambda index: NETWORK * (index == 0 or 900 <= index < 1000), 1010)
    assert found == {"core": (1004, 1009)}


def test_sources_that_stop_together_are_one_incident_that_hides_no_other():
    def heard(index):
        gone = {*"abcde"} if 20 <= index < 50 else {"a"} if index >= 50 else set()
        return [(name,) for name in "abcdefg" if name not in gone and not (name == "f" and index >= 30)]

    assert subjects(heard, 60) == {"many sources": (24, 49), "f": (34, 59), "a": (50, 59)}
