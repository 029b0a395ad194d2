import numpy as np

from operators.radio.coverage import place_of
from tests.support.radio import PLACES, free_space, room, rss, slot


def test_no_measurement_is_asked_for_beside_a_radio():
    operator = room()
    operator.update(slot(rss(np.random.default_rng(0).normal(free_space(), 1))))
    places = np.array([place_of(label)[:2] for label in operator.slow_maps()["measure_next"].rows])
    assert np.linalg.norm(places[:, None] - PLACES, axis=2).min() > 1.2
