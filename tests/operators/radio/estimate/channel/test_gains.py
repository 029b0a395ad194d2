"""The map follows a change of a radio's gain everywhere, and a change of a place only there."""

import numpy as np
import pytest

from operators.base import Slot
from operators.radio.settings import Radio
from tests.support.radio import restarted
from tests.support.survey import ACCESS_POINTS, asked, office, rms, spots, truth, walked

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ROUTE = np.array([(x if y % 2 else 30 - x, y) for y in range(1, 20, 3) for x in range(1, 30, 2)], float)
HELD = spots(200, seed=1)
DAY = 86_400


def walk(operator, start, points=ROUTE, lost=None, slot=10, floor_dbm=-200):
    """Five seconds at each point. `lost` has a number, or one for each point, by access point. Gives the findings."""
    slots, found = np.arange(len(points)) * 5 // slot, []
    for index in np.unique(slots).tolist():
        own = {name: np.broadcast_to(db, len(points))[slots == index] for name, db in (lost or {}).items()}
        batch = walked(points[slots == index], start + index * slot, own).samples["rss"]
        noise = np.random.default_rng(index).normal(floor_dbm, 1, len(batch))
        batch["rss_dbm"][:] = np.maximum(batch["rss_dbm"], noise)
        found = operator.update(Slot(time=start + index * slot, samples={"rss": batch}))
    return [(one.subject, one.severity) for one in found]


def bias(operator, name, points=HELD):
    return float(np.mean(asked(operator, name, points)[0] - truth(name, points)))


@pytest.mark.many
@pytest.mark.parametrize(("slot", "pause"), [(5, 7_200), (60, 7_200), (600, 7_200), (60, 60 * DAY)])
def test_a_new_walk_on_another_route_moves_each_map_by_its_change_whatever_the_slot_and_the_pause(slot, pause):
    operator = office(slot=slot)
    walk(operator, 0, slot=slot)
    walk(operator, pause, ROUTE + np.array([0.7, 0.9]), {"A": -10, "C": 10}, slot)
    assert [bias(operator, name) for name in "ABCD"] == pytest.approx([10, 0, -10, 0], abs=1.2)


@pytest.mark.slow
def test_a_short_walk_shows_that_a_radio_is_mended_also_where_it_did_not_go():
    nodes = tuple(Radio(name=name) for name in ACCESS_POINTS)
    operator = office(slot=10, nodes=nodes)
    walk(operator, 0)
    assert walk(operator, 700, lost={"A": 20}) == [("A", "warning")]
    assert bias(operator, "A") == pytest.approx(-20, abs=1)
    operator, _ = restarted(operator, office(slot=10, nodes=nodes))
    assert walk(operator, 2 * DAY, ROUTE[:25]) == []
    assert rms(asked(operator, "A", ROUTE[25:])[0] - truth("A", ROUTE[25:])) < 2


def test_the_places_that_were_walked_before_a_step_was_found_are_corrected():
    operator = office(slot=10)
    walk(operator, 0)
    walk(operator, 600, lost={"C": 18 * (np.arange(len(ROUTE)) >= 40)})
    for part in (ROUTE[:40], ROUTE[40:48], ROUTE[48:]):
        assert bias(operator, "C", part) == pytest.approx(-18, abs=2)


def test_a_new_wall_lowers_the_map_behind_it_and_nowhere_else():
    operator, behind = office(slot=10), ROUTE[:, 1] < 5
    walk(operator, 0)
    assert walk(operator, 30 * DAY, lost={"D": 15 * behind}) == []
    assert bias(operator, "D", ROUTE[behind]) < -10
    assert bias(operator, "D", ROUTE[ROUTE[:, 1] > 9]) == pytest.approx(0, abs=1.5)


@pytest.mark.slow
def test_a_covered_walker_blames_nobody_and_spoils_no_map_though_most_readings_are_at_the_floor():
    operator, weak = office(slot=10), dict.fromkeys(ACCESS_POINTS, 22)
    walk(operator, 0, lost=weak, floor_dbm=-90)
    before = [asked(operator, name, HELD)[0] for name in ACCESS_POINTS]
    covered = {name: 22 + 20 * (np.arange(len(ROUTE)) >= 20) for name in ACCESS_POINTS}
    assert walk(operator, 3_600, lost=covered, floor_dbm=-90) == []
    assert rms(np.subtract([asked(operator, name, HELD)[0] for name in ACCESS_POINTS], before)) < 2


def test_a_walker_who_was_covered_at_first_does_not_lower_the_places_that_come_later():
    operator, (start, rest) = office(slot=10), np.split(ROUTE, [20])
    walk(operator, 0, start, dict.fromkeys(ACCESS_POINTS, 25))
    walk(operator, 200, ROUTE)
    assert [bias(operator, name, rest) for name in ACCESS_POINTS] == pytest.approx([0] * 4, abs=1.5)
    assert bias(operator, "A", start) > -5


def test_a_radio_that_is_not_heard_for_months_grows_uncertain():
    operator = office(slot=60)
    operator.update(walked(ROUTE))
    fresh = asked(operator, "A", HELD)[1]
    others = walked(ROUTE, time=90 * DAY).samples["rss"].select(np.arange(len(ROUTE), 4 * len(ROUTE)))
    operator.update(Slot(time=90 * DAY, samples={"rss": others}))
    assert np.mean(asked(operator, "A", HELD)[1] ** 2 - fresh**2) > 5


@pytest.mark.slow
def test_a_restart_at_any_moment_of_a_change_leaves_no_trace():
    steady, broken = office(slot=2, cell=5), office(slot=2, cell=5)
    for number, point in enumerate([*ROUTE[::4], *ROUTE[::4], *ROUTE[::4]]):
        lost = {"A": 20, "B": np.nan} if number > 35 else None
        slot = walked(point[None], 2 * number + 4_000 * (number > 26) + DAY * (number > 60), lost)
        assert steady.update(slot) == broken.update(slot)
        if number % 7 == 3:
            broken, _ = restarted(broken, office(slot=2, cell=5))
    assert bias(steady, "A") < -15
    assert all(np.array_equal(value, broken.save()[key], value.dtype == float) for key, value in steady.save().items())
