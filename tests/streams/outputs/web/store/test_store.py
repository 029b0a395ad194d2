import json
import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.outputs.web import PageCache
from streams.outputs.web.store import frames
from streams.outputs.web.store.history import History
from tests.support.web import at, by_name, map_data, site

WIDE = [f"c{column}" for column in range(20_000)]


def small(slot, site="a", name="m"):
    return map_data(site, name, slot, ["r"], ["c"], [[slot]])


def split(slot):
    parts = map_data("a", "m", slot, list("pqrstu"), WIDE, np.arange(6)[:, None] + np.zeros(len(WIDE)))
    assert len(parts) > 2
    return parts


def history(**limits):
    return History(lambda site: 60, **limits)


def add(store, records):
    for data in records:
        store.add(frames.head_of(data), data)


def slots(store, site="a", name="m"):
    return [(time - at(0)) / 60 for time in store.times(site, name, -math.inf, math.inf, 10_000)]


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.integers(0, 30), min_size=1))
def test_any_order_and_repeats_leave_each_slot_once(order):
    store = history()
    add(store, [data for slot in order for data in small(slot)])
    assert slots(store) == sorted(set(order))
    assert [list(store.frame("a", "m", at(slot))) for slot in sorted(set(order))] == [
        small(slot) for slot in sorted(set(order))
    ]
    assert store.extent("a").last == at(max(order))


def test_a_map_shows_once_all_its_parts_have_come_in_any_order():
    store, parts = history(), split(1)
    add(store, split(0)[1:] + parts[:0:-1] + parts[1:2])
    assert store.extent("a") is None
    add(store, parts[:1])
    assert slots(store) == [1]
    frame = store.frame("a", "m", at(1))
    assert frames.table_of(frame).rows == list("pqrstu")
    assert frames.pick(frame, ["u", "absent"], ["c7", "absent"]) == {"u": [5, None]}


def test_the_latest_map_stays_whatever_its_size():
    store = history(max_bytes=1)
    add(store, small(0, name="seldom") + small(0) + small(1) + small(1, name="n"))
    assert (slots(store), slots(store, name="n"), slots(store, name="seldom")) == ([1], [1], [0])


def test_a_map_that_comes_seldom_does_not_say_where_the_site_begins():
    store = history()
    add(store, small(0, name="coverage") + small(7) + small(8) + small(8, name="late"))
    assert store.extent("a").first == at(7)


def test_a_record_with_other_spacing_or_order_is_read_too():
    record = json.loads(small(3)[0])
    for text in (json.dumps(record), json.dumps(dict(reversed(record.items())), separators=(",", ":"))):
        assert frames.head_of(text.encode()).time == at(3)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.integers(0, 90), st.binary(max_size=8), st.sampled_from(["maps", "alerts", "rejects"]))
def test_a_record_that_breaks_off_is_ignored(cut, tail, stream):
    cache = PageCache(by_name(site("a", "regression", features=1)))
    cache.feed(stream, small(0)[0][:cut] + tail)
    cache.feed("maps", small(0, "another")[0])
    assert (cache.store.extent("a"), cache.store.extent("another"), cache.incidents.all()) == (None, None, [])
