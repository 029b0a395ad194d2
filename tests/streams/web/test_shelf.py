import json
import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.web import Board, frames
from streams.web.shelf import MemoryShelf
from tests.support.web import at, by_name, map_data, site

WIDE = [f"c{column}" for column in range(20_000)]


def small(slot, site="a", name="m"):
    return map_data(site, name, slot, ["r"], ["c"], [[slot]])


def split(slot):
    parts = map_data("a", "m", slot, list("pqrstu"), WIDE, np.arange(6)[:, None] + np.zeros(len(WIDE)))
    assert len(parts) > 2
    return parts


def add(shelf, records):
    for data in records:
        shelf.add(frames.head_of(data), data)


def slots(shelf, site="a", name="m"):
    return [(time - at(0)) / 60 for time in shelf.times(site, name, -math.inf, math.inf, 10_000)]


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.integers(0, 30), min_size=1))
def test_any_order_and_repeats_leave_the_latest_slots_once(order):
    shelf = MemoryShelf(max_slots=5)
    add(shelf, [data for slot in order for data in small(slot)])
    assert slots(shelf) == sorted(set(order))[-5:]
    assert [list(shelf.frame("a", "m", at(slot))) for slot in sorted(set(order))[-5:]] == [
        small(slot) for slot in sorted(set(order))[-5:]
    ]
    assert shelf.extent("a").last == at(max(order))


def test_a_map_shows_once_all_its_parts_have_come_in_any_order():
    shelf, parts = MemoryShelf(), split(1)
    add(shelf, split(0)[1:] + parts[:0:-1] + parts[1:2])
    assert shelf.extent("a") is None
    add(shelf, parts[:1])
    assert slots(shelf) == [1]
    frame = shelf.frame("a", "m", at(1))
    assert frames.table_of(frame).rows == list("pqrstu")
    assert frames.pick(frame, ["u", "absent"], ["c7", "absent"]) == {"u": [5, None]}


def test_the_largest_site_gives_up_its_oldest_slots_in_all_its_maps():
    size = len(small(100)[0])
    shelf = MemoryShelf(max_bytes=50 * size)
    add(shelf, small(0, "quiet") + small(1, "quiet"))
    add(shelf, [data for slot in range(100, 300) for data in small(slot) + small(slot, name="n")])
    assert slots(shelf, "quiet") == [0, 1]
    assert slots(shelf) == slots(shelf, name="n")
    assert slots(shelf)[-1] == 299
    assert 18 <= len(slots(shelf)) <= 25


def test_the_latest_slot_stays_whatever_its_size():
    shelf = MemoryShelf(max_bytes=1)
    add(shelf, small(0) + small(1) + small(1, name="n"))
    assert slots(shelf) == slots(shelf, name="n") == [1]


def test_a_record_with_other_spacing_or_order_is_read_too():
    record = json.loads(small(3)[0])
    for text in (json.dumps(record), json.dumps(dict(reversed(record.items())), separators=(",", ":"))):
        assert frames.head_of(text.encode()).time == at(3)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.integers(0, 90), st.binary(max_size=8), st.sampled_from(["maps", "alerts", "rejects"]))
def test_a_record_that_breaks_off_is_ignored(cut, tail, stream):
    board = Board(by_name(site("a", "regression", features=1)))
    board.feed(stream, small(0)[0][:cut] + tail)
    board.feed("maps", small(0, "another")[0])
    assert (board.shelf.extent("a"), board.shelf.extent("another"), board.incidents.all()) == (None, None, [])
