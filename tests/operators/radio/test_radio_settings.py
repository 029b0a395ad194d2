import numpy as np
import pytest

from operators.radio.measure import gatherer
from operators.radio.settings import Radio, RadioSettings
from tests.support.radio import rss

NODES = (Radio(name="a", x=1, y=2), Radio(name="b", x=21, y=12))
SETTINGS = RadioSettings(slot=1, nodes=NODES)


def reasons(refusals, size):
    refusals = list(refusals)
    return [next((one.reason for one in refusals if one.rows[row] and one.detail(row)), None) for row in range(size)]


def test_the_grid_defaults_to_the_box_round_the_radios():
    assert (SETTINGS.grid.area, SETTINGS.grid.shape) == ((1, 2, 21, 12), (20, 40))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "needs area"),
        ({"nodes": NODES[:1]}, "span no area"),
        ({"nodes": NODES * 2}, "radio 'a' 2 times"),
        ({"area": (0, 5, 10, 5)}, "y1 above y0"),
        ({"area": (0, 0, 1e9, 1e9), "cell": 1e-7}, "raise cell"),
        ({"area": (0, 0, 5000, 1), "cell": 1}, "5,000 by 1 cells"),
    ],
)
def test_wrong_settings_are_explained(settings, message):
    with pytest.raises(ValueError, match=message):
        RadioSettings(slot=1, **settings)


def test_a_sample_needs_two_radios_with_a_place_each():
    pairs = [("a", "b"), ("c", "b"), ("c", "b"), ("a", "b"), ("a", "a"), ("a", "d")]
    no = np.nan
    samples = rss([-50] * 6, pairs, tx_x=[no, no, 1, 1, no, no], tx_y=[no, no, 1, no, no, no])
    expected = [None, "unknown_radio", None, "bad_position", "self_link", "unknown_radio"]
    assert reasons(SETTINGS.screen(samples), 6) == expected


def test_new_names_are_limited_across_a_restart(monkeypatch):
    monkeypatch.setattr(gatherer, "MAX_RADIOS", 3)
    monkeypatch.setattr(gatherer, "MAX_CHANNELS", 1)

    def add(to, names, first_open, channel=1):
        samples = rss([-50] * len(names), [(name, "b") for name in names], channel, tx_x=first_open, tx_y=first_open)
        return reasons(to.add(samples, np.array(first_open)), len(names))

    first, second = gatherer.RadioGatherer(SETTINGS), gatherer.RadioGatherer(SETTINGS)
    assert add(first, "zdcea", [1, 0, 0, 0, 1]) == ["late", None, "too_many_names", "too_many_names", "late"]
    second.load(first.save())
    assert add(second, "cd", [0, 0]) == ["too_many_names", None]
    assert add(second, "a", [0], channel=2) == ["too_many_names"]
    taken = second.take(0)
    assert (len(taken.samples["rss"]), taken.heard) == (2, [("b",)])
