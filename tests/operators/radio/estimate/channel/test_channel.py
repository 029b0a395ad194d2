import numpy as np
import pytest

from benchmarks.radio_data import CITY_ELLIPSE, CITY_PATH_LOSS, survey_of
from operators.radio import gain_from_maps, hindsight
from operators.radio.estimate.channel.model import ChannelModel
from operators.radio.measure import link_means as links
from operators.radio.measure.radios import Radios
from operators.radio.operator import RadioOperator
from operators.radio.settings import RadioSettings
from tests.support.radio import ENDS, PAIRS, free_space, power, restarted, room, rss, slot

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SQUARE = {"area": (0, 0, 12, 12), "cell": 1, "ellipse": CITY_ELLIPSE}


def block(row, column):
    field = np.zeros((12, 12))
    field[row : row + 3, column : column + 3] = 6
    return field


def error(maps, field):
    return np.linalg.norm(maps["loss_field"].values - field) / np.linalg.norm(field)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["averaged", "sgd"])
def test_the_field_follows_an_obstacle_that_moves_after_five_memories(method):
    settings = RadioSettings(slot=1, method=method, path_loss=CITY_PATH_LOSS, memory=300, **SQUARE)
    channel_model, radios = ChannelModel(settings), Radios(settings)
    for field, repeats in ((block(2, 2), 15), (block(7, 6), 12)):
        slots = survey_of(field, 40, 100, np.random.default_rng(0)).slots()
        for readings in [radios.place(one.samples["rss"]) for one in slots] * repeats:
            channel_model.hear(0, readings, radios.listed)
            channel_model.learn(readings)
        assert np.linalg.norm(channel_model.field - field) < 0.2 * np.linalg.norm(field)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "limit_db"), [("averaged", 0.5), ("sgd", 0.8)])
def test_path_loss_and_offsets_are_learned(method, limit_db):
    rng = np.random.default_rng(1)
    survey, offsets = survey_of(block(4, 4), 40, 450, rng), rng.normal(0, 3, (40, 2))
    survey.rss_dbm[:] += offsets[survey.radios, [0, 1]].sum(axis=1) - 5
    operator = survey.select(survey.slot < 400).stream(method=method, **SQUARE)
    held, maps = survey.select(survey.slot >= 400), operator.maps()
    assert np.median(np.abs(held.predicted_by(operator) - held.rss_dbm)) < limit_db
    assert maps["path_loss"].values[1, 0] == pytest.approx(2, abs=0.25)
    learned = maps["radios"].values[np.argsort([int(name) for name in maps["radios"].rows]), 2:]
    assert np.corrcoef(learned.ravel(), (offsets - offsets.mean(axis=0)).ravel())[0, 1] > 0.9


def test_a_steeper_path_loss_is_learned():
    operator = room()
    for _ in range(20):
        operator.update(slot(rss(-40 + 1.75 * (free_space() + 40))))
    assert operator.maps()["path_loss"].values.ravel() == pytest.approx([-40, 3.5], rel=0.06)


def test_gain_comes_from_the_operator_after_load_and_from_the_maps_alike():
    settings = RadioSettings(slot=1, **SQUARE)
    operator = survey_of(block(4, 4), 20, 50, np.random.default_rng(2)).stream(**SQUARE)
    points, maps = settings.grid.centres(), operator.maps()
    loaded, _ = restarted(operator, RadioOperator(settings))
    anonymous = loaded.gain([[0, 5]], points)
    assert gain_from_maps(settings, maps, [0, 5], points) == pytest.approx(anonymous, abs=0.2)
    named = loaded.gain([[6, 5]] * 2, points[:2], ["3", "stranger"], ["", "4"])
    offsets = dict(zip(maps["radios"].rows, maps["radios"].values[:, 2:], strict=True))
    assert named - loaded.gain([6, 5], points[:2]) == pytest.approx([offsets["3"][0], offsets["4"][1]], abs=0.2)
    with pytest.raises(ValueError, match="another area or cell"):
        gain_from_maps(RadioSettings(slot=1, area=(0, 0, 5, 5)), maps, [0, 5], points)


@pytest.mark.slow
def test_links_of_moving_radios_stay_within_their_bound_across_a_restart(monkeypatch):
    monkeypatch.setattr(links, "MAX_LINKS", 300)
    slots = list(survey_of(block(4, 4), 500, 120, np.random.default_rng(3)).slots())
    settings = RadioSettings(slot=1, path_loss=CITY_PATH_LOSS, **SQUARE)
    steady, broken = RadioOperator(settings), RadioOperator(settings)
    for number, one in enumerate(slots):
        steady.update(one)
        broken.update(one)
        if number % 17 == 0:
            broken, _ = restarted(broken, RadioOperator(settings))
    assert len(steady.save()["atlas/links/key"]) <= 300
    assert error(steady.maps(), block(4, 4)) < 0.25
    assert all(np.array_equal(value, broken.save()[key], value.dtype == float) for key, value in steady.save().items())


def test_a_new_grid_keeps_the_links_and_says_what_it_dropped():
    operator = survey_of(block(4, 4), 40, 100, np.random.default_rng(4)).stream(path_loss=CITY_PATH_LOSS, **SQUARE)
    taller = RadioSettings(slot=1, path_loss=CITY_PATH_LOSS, **SQUARE | {"area": (0, 0, 12, 14)})
    loaded, dropped = restarted(operator, RadioOperator(taller))
    assert "the loss field" in dropped[0]
    assert loaded.ready
    assert error(loaded.maps(), np.vstack([block(4, 4), np.zeros((2, 12))])) < 0.25


def test_radios_keep_their_offsets_by_name_when_the_table_changes():
    operator = room()
    for _ in range(20):
        operator.update(slot(rss(free_space() + 6 * (PAIRS[:, 0] == 5))))
    fewer = room()._settings.nodes[:0:-1]
    loaded, _ = restarted(operator, room(nodes=fewer))
    table = loaded.maps()["radios"]
    assert "0" not in table.rows
    assert table.rows[table.values[:, 2].argmax()] == "5"
    assert loaded.gain(ENDS[:, :2], ENDS[:, 2:]) == pytest.approx(operator.gain(ENDS[:, :2], ENDS[:, 2:]))


@pytest.mark.parametrize("method", hindsight.SOLVERS.methods)
def test_hindsight_gives_the_maps_of_a_window(method):
    slots = list(survey_of(block(4, 4), 40, 100, np.random.default_rng(5)).slots())
    settings, calls = RadioSettings(slot=1, method="sgd", **SQUARE), []
    solution = hindsight.SOLVERS.solve(settings, [slot(), *slots], method, calls.append)
    assert (solution.converged, solution.certified) == (True, True)
    assert error(solution.maps(0), block(4, 4)) < 0.15
    assert solution.maps(0)["path_loss"].values.ravel() == pytest.approx([-30, 2], rel=0.03)
    assert calls
    assert hindsight.SOLVERS.solve(settings, [slot(power([-90] * 12))], method, calls.append).maps(0) == {}
