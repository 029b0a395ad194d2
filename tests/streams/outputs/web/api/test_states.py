import time

import pytest

from streams.outputs.web import PageCache
from streams.outputs.web.api.states import site_states
from tests.support.web import at, by_name, feed_alert, feed_map, site


def cache_with_a_map(source="live", ready=True, **settings):
    cache = PageCache(by_name(site("a", "regression", features=1, lateness=60, **settings)), source)
    feed_map(cache, "a", "coefficients", 0, ["x0"], ["value"], [[1]], ready=ready)
    return cache


def state(cache, now):
    return site_states(cache, now)[0]["state"]


def test_a_site_waits_then_warms_up_then_is_live():
    assert state(PageCache(cache_with_a_map().sites), at(2)) == "waiting"
    assert state(cache_with_a_map(ready=False), at(2)) == "warming_up"
    assert state(cache_with_a_map(), at(2)) == "live"


@pytest.mark.parametrize(("emit_every", "last_live_slot"), [(1, 4), (10, 13)])
def test_a_site_is_behind_once_its_next_map_is_overdue(emit_every, last_live_slot):
    cache = cache_with_a_map(emit_every=emit_every)
    assert state(cache, at(last_live_slot)) == "live"
    (late,) = site_states(cache, at(last_live_slot + 1))
    assert (late["state"], late["behind_seconds"]) == ("behind", 60 * last_live_slot)


def test_a_simulation_is_behind_only_if_its_maps_stop():
    cache = cache_with_a_map("simulation")
    assert state(cache, time.time()) == "live"
    assert state(cache, time.time() + 600) == "behind"
    assert state(cache_with_a_map("recording"), time.time() + 600) == "recorded"


def test_only_silence_of_the_whole_site_makes_it_silent():
    cache = cache_with_a_map()
    feed_alert(cache, "a", "router", 1, kind="silence", whole_site=False)
    assert state(cache, at(2)) == "live"
    feed_alert(cache, "a", "a", 1, kind="silence", severity="critical", whole_site=True)
    (silent,) = site_states(cache, at(500))
    assert (silent["state"], silent["firing"], silent["severity"]) == ("silent", 2, "critical")
    feed_alert(cache, "a", "a", 1, ended=2, kind="silence", whole_site=True)
    assert state(cache, at(2)) == "live"
