import numpy as np
import pytest

from operators.radio.settings import PathLoss
from tests.support.radio import ENDS, PLACES, free_space, heard_from, incidents, peak, position, power, room, rss, slot

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
KNOWN = {"cell": 1, "path_loss": PathLoss(gain_db=-40, exponent=2)}


def play(operator, levels):
    rng = np.random.default_rng(0)
    return [operator.update(slot(power(rng.normal(level, 0.3)))) for level in levels]


def test_the_map_is_unknown_then_holds_each_emitters_power():
    operator = room(**KNOWN)
    assert np.isnan(operator.maps()["emitters"].values).all()
    assert not any(play(operator, [heard_from((1.5, 1.5, 2), (8.5, 6.5, 1))] * 80))
    mw = operator.maps()["emitters"].values
    assert mw.min() == 0
    assert (mw[:3, :3].sum(), mw[5:, 7:].sum(), mw.sum()) == pytest.approx((2, 1, 3), rel=0.25)


def test_a_noise_floor_is_no_emitter():
    operator = room(**KNOWN)
    play(operator, [heard_from()] * 60)
    assert operator.maps()["emitters"].values.sum() < 0.002


def test_a_new_emitter_is_one_incident_while_it_moves():
    operator, old = room(**KNOWN), (8.5, 6.5, 0.3)
    moving = [heard_from(old, (x, 2.5, 2)) for x in np.linspace(2.5, 5.5, 12)]
    findings = play(operator, [heard_from(old)] * 40 + moving + [heard_from(old)] * 8)
    assert incidents(findings) == [41]
    (last,) = findings[51]
    assert position(last) == pytest.approx([5.5, 2.5])
    assert last.details["power_mw"] == pytest.approx(2, rel=0.2)
    assert last.key == findings[41][0].key
    assert not any(findings[53:])


def test_a_lasting_emitter_shows_at_once_and_becomes_normal():
    operator, heard = room(memory=100, **KNOWN), heard_from((3.5, 5.5, 1))
    assert play(operator, [heard_from()] * 40 + [heard] * 15)[-1]
    assert peak(operator.maps()["emitters"]) == pytest.approx([3.5, 5.5], abs=1)
    assert not any(play(operator, [heard] * 60)[-20:])


def test_one_loud_sensor_raises_nothing():
    assert not any(play(room(**KNOWN), [heard_from()] * 40 + [heard_from() + 20 * (np.arange(12) == 3)] * 20))


def test_a_wall_in_the_loss_field_is_allowed_for():
    def through_wall(ends):
        return 10.0 * ((ends[:, 0] < 5) != (ends[:, 2] < 5))

    heard = heard_from((2.5, 4.5, 1)) - through_wall(np.hstack([np.tile([2.5, 4.5], (12, 1)), PLACES]))
    misses = []
    for links in ([], [rss(free_space() - through_wall(ENDS))]):
        operator = room(**KNOWN)
        for _ in range(40):
            operator.update(slot(*links, power(heard)))
        misses.append(abs(np.log(operator.maps()["emitters"].values.sum())))
    assert misses[1] < 0.5 * misses[0]


def test_a_second_emitter_is_not_hidden_by_the_first():
    first, second = (2.5, 2.5, 1), (8.5, 5.5, 2)
    levels = (
        [heard_from()] * 40 + [heard_from(first)] * 10 + [heard_from(first, second)] * 10 + [heard_from(second)] * 6
    )
    findings = play(room(**KNOWN), levels)
    assert [position(one).tolist() for one in findings[59] if one.strong] == [[2.5, 2.5], [8.5, 5.5]]
    assert [one.key for one in findings[-1]] == [findings[59][1].key] != [findings[59][0].key]


def test_an_emitter_is_placed_in_spite_of_shadowing_that_the_map_lacks():
    rng, misses, loudest = np.random.default_rng(0), [], []
    for at in rng.uniform((2, 2), (8, 6), (8, 2)):
        heard = heard_from((*at, 1)) + rng.normal(0, 3, len(PLACES))
        misses.append(np.hypot(*(position(play(room(**KNOWN), [heard_from()] * 20 + [heard] * 3)[-1][0]) - at)))
        loudest.append(np.hypot(*(PLACES[heard.argmax()] - at)))
    assert np.median(misses) < 0.5 * np.median(loudest)
