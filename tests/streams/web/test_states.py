import time

import pytest

from streams.web import Board
from streams.web.states import site_states
from tests.support.web import at, by_name, feed_alert, feed_map, site


def board_with_a_map(source="live", ready=True, **settings):
    board = Board(by_name(site("a", "regression", features=1, lateness=60, **settings)), source)
    feed_map(board, "a", "coefficients", 0, ["x0"], ["value"], [[1]], ready=ready)
    return board


def state(board, now):
    return site_states(board, now)[0]["state"]


def test_a_site_waits_then_warms_up_then_is_live():
    assert state(Board(board_with_a_map().sites), at(2)) == "waiting"
    assert state(board_with_a_map(ready=False), at(2)) == "warming_up"
    assert state(board_with_a_map(), at(2)) == "live"


@pytest.mark.parametrize(("emit_every", "last_live_slot"), [(1, 4), (10, 13)])
def test_a_site_is_behind_once_its_next_map_is_overdue(emit_every, last_live_slot):
    board = board_with_a_map(emit_every=emit_every)
    assert state(board, at(last_live_slot)) == "live"
    (late,) = site_states(board, at(last_live_slot + 1))
    assert (late["state"], late["behind_seconds"]) == ("behind", 60 * last_live_slot)


def test_a_simulation_is_behind_only_if_its_maps_stop():
    board = board_with_a_map("simulation")
    assert state(board, time.time()) == "live"
    assert state(board, time.time() + 600) == "behind"
    assert state(board_with_a_map("recording"), time.time() + 600) == "recorded"


def test_only_silence_of_the_whole_site_makes_it_silent():
    board = board_with_a_map()
    feed_alert(board, "a", "router", 1, kind="silence", whole_site=False)
    assert state(board, at(2)) == "live"
    feed_alert(board, "a", "a", 1, kind="silence", severity="critical", whole_site=True)
    (silent,) = site_states(board, at(500))
    assert (silent["state"], silent["firing"], silent["severity"]) == ("silent", 2, "critical")
    feed_alert(board, "a", "a", 1, ended=2, kind="silence", whole_site=True)
    assert state(board, at(2)) == "live"
