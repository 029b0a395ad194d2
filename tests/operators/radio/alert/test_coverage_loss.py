import numpy as np
import pytest

from operators.base import Slot
from operators.radio.alert import coverage_loss
from tests.support.radio import PAIRS, blocked, free_space, position, restarted, room, rss
from tests.support.survey import ACCESS_POINTS, asked, office, spots, truth, walked

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ROUTE = spots(30)


def losses(operator, slots):
    """For each slot, its findings of this kind."""
    return [[one for one in operator.update(slot) if one.kind == "coverage_loss"] for slot in slots]


def mesh(first, count, lost=0):
    rng = np.random.default_rng(first)
    return [
        Slot(time=10 * t, samples={"rss": rss(rng.normal(free_space() - lost, 1))}) for t in range(first, first + count)
    ]


def rounds(first, count, lost=None):
    """A patrol that comes by the same thirty spots, one in each slot."""
    return [walked(ROUTE[t % 30, None], time=10 * t, lost=lost) for t in range(first, first + count)]


@pytest.mark.parametrize(("ends", "direction"), [([0, 1], "both"), ([0], "tx")])
def test_a_failed_antenna_is_named_until_it_is_mended(ends, direction):
    operator, lost = room(cell=2, slot=10), 12 * (PAIRS[:, ends] == 5).any(axis=1)
    assert not any(losses(operator, [*mesh(0, 30), *mesh(30, 5, lost), *mesh(35, 19)]))
    found = losses(operator, mesh(54, 25, lost))
    assert [len(some) for some in found] == [0] * 6 + [1] * 19
    assert (found[-1][0].subject, found[-1][0].details["direction"]) == ("5", direction)
    assert found[-1][0].details["loss_db"] == pytest.approx(12, abs=1)
    operator, _ = restarted(operator, room(cell=2, slot=10))
    assert losses(operator, mesh(79, 1, lost))[0]
    assert not any(losses(operator, mesh(80, 3)))


def test_a_failed_antenna_is_no_obstruction_and_hides_none():
    operator, lost, body = room(slot=10), 12 * (PAIRS == 3).any(axis=1), np.array([6.5, 3])
    found = [one for slot in (*mesh(0, 40), *mesh(40, 30, lost)) for one in operator.update(slot)]
    assert {one.kind for one in found} == {"coverage_loss"}
    found = [one for slot in mesh(70, 30, lost + blocked(body)) for one in operator.update(slot)]
    obstructions = [one for one in found if one.kind == "obstruction"]
    assert len({one.key for one in obstructions}) == 1
    assert np.hypot(*(position(obstructions[-1]) - body)) < 1


def test_the_whole_map_of_the_radio_falls_and_the_loss_is_accepted_in_the_end(monkeypatch):
    monkeypatch.setattr(coverage_loss, "ACCEPTED_AFTER_SECONDS", 1)
    operator, unvisited = office(slot=10, memory=900), spots(50, seed=9)
    operator.update(walked(spots(100, seed=8), rx="other phone"))
    assert not any(losses(operator, rounds(1, 90)))
    found = losses(operator, rounds(91, 40, {"B": 15}))
    assert [one.subject for one in found[-1]] == ["B"]
    assert np.mean(truth("B", unvisited) - asked(operator, "B", unvisited)[0]) == pytest.approx(15, abs=3)
    later = losses(operator, rounds(131, 90, {"B": 15}))
    assert not any(later[-30:])
    assert [one.accepted for some in later for one in some][-2:] == [False, True]
    assert np.mean(truth("B", unvisited) - asked(operator, "B", unvisited)[0]) == pytest.approx(15, abs=3)


def test_a_radio_that_is_not_heard_where_it_was_has_lost_its_coverage():
    found = losses(office(slot=10), [*rounds(0, 30), *rounds(30, 60, {"A": np.nan})])
    assert [one.subject for one in found[-1]] == ["A"]


def test_a_phone_in_a_pocket_blames_no_radio():
    assert not any(losses(office(slot=10), [*rounds(0, 30), *rounds(30, 60, dict.fromkeys(ACCESS_POINTS, 15))]))


def test_one_weak_link_is_no_loss_of_coverage():
    assert not any(losses(room(cell=2, slot=10), [*mesh(0, 10), *mesh(10, 30, 20 * (PAIRS.sum(axis=1) == 1))]))


@pytest.mark.many
@pytest.mark.parametrize(("lost_db", "severities"), [(3, []), (8, ["info"]), (20, ["warning"])])
def test_a_loss_that_months_of_drift_could_explain_wakes_nobody(lost_db, severities):
    operator = office(slot=60)
    operator.update(walked(spots(80)))
    later = [walked(part, 30_000_000 + 60 * t, {"B": lost_db}) for t, part in enumerate(np.split(spots(80), 4))]
    assert [one.severity for one in losses(operator, later)[-1]] == severities
