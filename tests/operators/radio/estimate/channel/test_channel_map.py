import numpy as np
import pytest

from operators.radio.estimate.channel import kriging
from operators.radio.settings import Radio
from tests.support.radio import ENDS, PAIRS, free_space, restarted, room, rss, slot
from tests.support.survey import ACCESS_POINTS, NODES, NOISE_DB, asked, office, rms, spots, truth, walked

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
HELD = spots(300, seed=1)


@pytest.fixture(scope="module")
def surveyed():
    operator = office()
    assert operator.update(walked(spots(200))) == []
    return operator


def test_a_radio_s_own_map_is_far_better_than_that_of_any_radio_at_its_place(surveyed):
    assert surveyed.ready
    for name, place in ACCESS_POINTS.items():
        own, anyone = (
            rms(dbm - truth(name, HELD)) for dbm in (asked(surveyed, name, HELD)[0], surveyed.gain(place, HELD))
        )
        assert own < min(1.7, 0.6 * anyone)


def test_nine_in_ten_new_samples_lie_within_the_90_percent_interval(surveyed):
    rng, inside = np.random.default_rng(2), []
    for name in ACCESS_POINTS:
        dbm, deviation = asked(surveyed, name, HELD)
        inside.append(np.abs(rng.normal(truth(name, HELD), NOISE_DB) - dbm) < 1.645 * deviation)
    assert 0.86 < np.mean(inside) < 0.96


def test_the_deviation_grows_away_from_the_data(surveyed):
    deviation = asked(surveyed, "A", np.array([[15, 10], [40, 10], [300, 10], [90_000, 10]]))[1]
    assert (np.diff(deviation) > 1).all()
    assert deviation[0] < 3.5
    assert deviation[-1] > 20
    assert asked(surveyed, "A", HELD[:1], floor=3)[1] > 15


def test_tiles_give_nearly_what_all_points_at_once_do(surveyed, monkeypatch):
    exact = asked(surveyed, "B", HELD)
    for name, size in (("MAX_EXACT", 100), ("NEIGHBOURS", 100), ("TILE", 25)):
        monkeypatch.setattr(kriging, name, size)
    tiled = asked(surveyed, "B", HELD)
    assert 0 < rms(tiled[0] - exact[0]) < 0.3
    assert tiled[1] == pytest.approx(exact[1], rel=0.05)
    assert asked(surveyed, "B", HELD[7:8])[0] == pytest.approx(tiled[0][7], abs=1e-4)


def test_a_place_is_forgotten_only_when_it_is_measured_again():
    operator = office(memory=10)
    operator.update(walked(spots(200)))
    west, east = HELD[HELD[:, 0] < 8], HELD[HELD[:, 0] > 20]
    again = np.vstack([spots(120, seed=3, east=10), spots(120, seed=4, east=8) + np.array([10, 0])])
    operator.update(walked(again, time=1_000_000, lost={"B": 12 * (again[:, 0] < 10)}))
    assert rms(asked(operator, "B", west)[0] - (truth("B", west) - 12)) < 2.5
    assert rms(asked(operator, "B", east)[0] - truth("B", east)) < 2.5
    assert rms(asked(operator, "C", east)[0] - truth("C", east)) < 2


def test_a_link_between_fixed_radios_is_predicted_as_it_was_heard():
    rng, operator = np.random.default_rng(4), room(cell=1)
    multipath = np.triu(rng.normal(0, 4, (12, 12)))
    usual = free_space() + (multipath + multipath.T)[tuple(PAIRS.T)]
    for _ in range(30):
        operator.update(slot(rss(rng.normal(usual, 1))))
    assert rms(operator.gain(ENDS[:, :2], ENDS[:, 2:], *PAIRS.T.astype(str).tolist()) - usual) < 0.7


def test_floors_have_their_own_maps_and_the_loss_between_them_is_learned():
    operator = office(nodes=tuple(Radio(name=one.name, x=one.x, y=one.y, floor=1 + (one.name == "D")) for one in NODES))
    for floor in (1, 2):
        lost = {name: 22 * (floor != 1 + (name == "D")) for name in ACCESS_POINTS}
        operator.update(walked(spots(100), time=floor, lost=lost, shadowing_db=2, rx_floor=floor))
    path_loss = operator.maps()["path_loss"]
    assert path_loss.values[path_loss.rows.index("floor_db"), 0] == pytest.approx(22, abs=2.5)
    assert rms(asked(operator, "A", HELD)[0] - truth("A", HELD, 2)) < 2
    assert rms(asked(operator, "A", HELD, floor=2)[0] - (truth("A", HELD, 2) - 22)) < 2


def test_a_height_lengthens_the_links_beneath_a_radio():
    operator = room(path_loss=None, cell=1)
    ends = np.hstack([np.tile([5, 4], (60, 1)), spots(60, east=10) * [1, 0.4]])
    dbm = -40 - 10 * np.log10(((ends[:, :2] - ends[:, 2:]) ** 2).sum(axis=1) + 8**2)
    columns = dict(zip(("tx_x", "tx_y", "rx_x", "rx_y"), ends.T, strict=True))
    operator.update(slot(rss(dbm, [("mast", "cart")] * 60, tx_z=[9] * 60, rx_z=[1] * 60, **columns)))
    assert operator.maps()["path_loss"].values[:2, 0] == pytest.approx([-40, 2], abs=0.1)
    assert operator.gain([5, 4], [5, 4], ["mast"], ["cart"]) == pytest.approx(-40 - 20 * np.log10(8), abs=0.3)


def test_transmit_power_is_taken_out_of_samples_and_put_into_predictions():
    operator = office()
    for time, power in enumerate((20, 5)):
        lost = dict.fromkeys(ACCESS_POINTS, 20 - power)
        operator.update(walked(spots(100, seed=time + 5), time=time, lost=lost, tx_power_dbm=power))
    assert rms(asked(operator, "A", HELD, power_dbm=20)[0] - truth("A", HELD)) < 2
    assert rms(asked(operator, "A", HELD)[0] - (truth("A", HELD) - 15)) < 2


def test_a_radio_with_no_position_is_located_until_nodes_gives_one():
    operator = office(nodes=(*NODES[:2], Radio(name="C"), Radio(name="D")))
    for time in range(3):
        operator.update(walked(spots(50, seed=time + 5), time=time, shadowing_db=2))
    table = operator.maps()["radios"]
    for name in "CD":
        assert np.linalg.norm(table.values[table.rows.index(name), :2] - ACCESS_POINTS[name]) < 2
        assert rms(asked(operator, name, HELD)[0] - truth(name, HELD, 2)) < 2
    told, dropped = restarted(operator, office())
    assert dropped == []
    assert told.maps()["radios"].values[2, :2].tolist() == [22, 16]
    assert rms(asked(told, "C", HELD)[0] - truth("C", HELD, 2)) < 2


def test_coverage_holds_each_radio_s_map_the_best_of_them_and_the_gaps():
    operator = office()
    assert operator.slow_maps() == {}
    operator.update(walked(spots(120, east=18)))
    coverage, best, suggested = operator.slow_maps().values()
    places = np.array([label.split(",") for label in coverage.columns], float)[:, :2]
    assert coverage.rows == list(ACCESS_POINTS)
    assert coverage.values[1] == pytest.approx(asked(operator, "B", places)[0], abs=0.06)
    known = places[:, 0] < 18
    true = np.array([truth(name, places[known]) for name in ACCESS_POINTS])
    assert np.mean(true.max(axis=0) - np.choose(best.values[known, 0].astype(int), true)) < 0.5
    assert best.values[:, 1] == pytest.approx(coverage.values.max(axis=0))
    first, second = (np.array(label.split(","), float)[:2] for label in suggested.rows[:2])
    assert min(first[0], second[0]) > 20
    assert np.linalg.norm(first - second) > 5


def test_a_survey_keeps_detail_that_is_finer_than_the_cells():
    operator = office(area=(0, 0, 3000, 2000), cell=250)
    operator.update(walked(spots(200)))
    assert rms(asked(operator, "A", HELD)[0] - truth("A", HELD)) < 4


def test_without_an_area_the_coverage_reaches_as_far_as_the_survey_but_not_to_a_bad_fix():
    operator = office(area=None)
    operator.update(walked(np.vstack([spots(120), [9000, 9000]])))
    places = np.array([label.split(",") for label in operator.slow_maps()["coverage"].columns], float)[:, :2]
    assert [*places.min(axis=0), *places.max(axis=0)] == pytest.approx([0, 0, 30, 20], abs=2.5)
    radios = operator.maps()["radios"]
    assert dict(zip(radios.rows, radios.values[:, radios.columns.index("moves")], strict=True)) == {
        **dict.fromkeys(ACCESS_POINTS, 0),
        "phone": 1,
    }
