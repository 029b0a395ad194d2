import numpy as np
import pytest

from operators.schema import Settings
from streams.core.alerts.incidents import Incidents
from streams.core.alerts.silence import SYMPTOM, Silence

NETWORK = [("A",), ("A", "A>B"), ("A", "A>C"), ("B",), ("B", "B>A")]


def subjects(heard_in, slots, slot=60):
    """The first and last slot in which each subject is reported."""
    silence, found = Silence("core", Settings(slot=slot)), {}
    for index in range(slots):
        heard = heard_in(index)
        for finding in filter(lambda one: one.strong, silence.update(index, heard, empty=not heard)):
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
    silence, incidents = Silence("core", Settings(slot=60)), Incidents("core", 60, {"silence": SYMPTOM})
    stops, alerts = {"a": 20, "b": 20, "c": 21, "d": 21, "e": 21, "f": 30, "g": 99}, []
    for index in range(60):
        heard = [(name,) for name, stop in stops.items() if index < stop or (index >= 50 and name in "bcde")]
        alerts += incidents.update(index, silence.update(index, heard, empty=False))
    assert [(alert.subject, alert.time, alert.status) for alert in alerts] == [
        ("many sources", 25, "firing"),
        ("f", 34, "firing"),
    ]
    assert alerts[0].details["sources"] == alerts[0].details["nodes"] == [*"abcde"]


def test_the_gap_of_a_server_that_was_reported_down_wakes_nobody_unless_it_goes_on():
    silence = Silence("core", Settings(slot=60))
    silence.told_until = 40 * 60
    found = [silence.update(index, NETWORK * (index < 20), empty=index >= 20) for index in range(50)]
    assert [one.severity for (one,) in found[24:]] == ["info"] * 21 + ["critical"] * 5
