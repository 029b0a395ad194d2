"""History in buckets, against the same sums made from every map."""

import json
import sqlite3
import warnings
from itertools import pairwise

import numpy as np
import pytest

from streams.outputs.web import PageCache
from streams.outputs.web.api.history import history
from streams.outputs.web.api.query import ApiError, Query
from streams.outputs.web.store import database
from streams.outputs.web.store.history import FILE, History
from streams.outputs.web.store.recording import open_recording
from tests.support.broker import wait_for
from tests.support.sites import jsonl
from tests.support.web import at, by_name, map_data, site

FIT = site("a", "regression", features=1)


def values(seed, slots, rows=3):
    rng = np.random.default_rng(seed)
    return np.where(rng.random((slots, rows)) < 0.2, np.nan, rng.integers(-999, 999, (slots, rows)))


def records(table, slots):
    """A row that is unknown is left out of every other map, as a quiet flow is."""
    for slot in slots:
        kept = np.flatnonzero(np.isfinite(table[slot]) | bool(slot % 2))
        yield from map_data("a", "m", int(slot), [f"r{row}" for row in kept], ["v"], table[slot, kept, None])


def chart(cache, start, end, points, rows=("r0", "r1")):
    pairs = {"site": "a", "map": "m", "from": at(start), "to": at(end), "points": points}.items()
    pairs = [(name, str(value)) for name, value in pairs] + [("row", row) for row in rows]
    return history(cache, Query(pairs, [name for name, _ in pairs]))


def check(cache, table, start, end, points, held=0):
    found = chart(cache, start, end, points)
    edges = [round((time - at(0)) / 60) for time in found["times"]] + [min(end + 1, len(table))]
    assert min(points, edges[-1] - edges[0]) / 2 - 1 <= len(found["times"]) <= points
    assert (edges[0], found["truncated"]) == (max(start, held), False)
    with warnings.catch_warnings(action="ignore"):
        for label, of in (("values", np.nanmean), ("highs", np.nanmax), ("lows", np.nanmin)):
            wanted = [of(table[a:b, 1]) for a, b in pairwise(edges)]
            np.testing.assert_allclose(found[label]["r1"]["v"], wanted, atol=1e-3)


@pytest.mark.many
@pytest.mark.parametrize("order", ["forwards", "backwards in steps", "shuffled"])
def test_buckets_hold_the_mean_and_the_extremes_of_exactly_their_maps(order):
    table, rng, cache = values(1, 1500), np.random.default_rng(2), PageCache(by_name(FIT))
    slots = np.arange(1500)
    slots = {"forwards": slots, "backwards in steps": slots.reshape(-1, 75)[::-1], "shuffled": rng.permutation(slots)}
    for data in records(table, [*slots[order].ravel(), 3, 700]):
        cache.feed("maps", data)
    check(cache, table, -50, 2000, 1)
    for _ in range(25):
        start = int(rng.integers(0, 1400))
        check(cache, table, start, start + int(rng.integers(30, 1500)), int(rng.choice([1, 2, 7, 20, 100])))
    assert (
        chart(cache, 2000, 3000, 5)["times"] == chart(cache, -9, -1, 5)["times"] == chart(cache, 9, 3, 5)["times"] == []
    )
    with pytest.raises(ApiError, match="no row 'r9'"):
        chart(cache, 0, 100, 5, ["r9"])


@pytest.mark.parametrize("backwards", [False, True])
def test_in_little_memory_old_maps_give_way_and_their_peaks_stay(backwards):
    table, cache = values(3, 2400, rows=40), PageCache(by_name(FIT))
    table[[77, 1300], 1] = 5000, -5000
    cache.store = History(cache.map_seconds, max_bytes=300_000)
    slots = np.arange(2400).reshape(-1, 75)
    for data in records(table, (slots[::-1] if backwards else slots).ravel()):
        cache.feed("maps", data)
    extent = cache.store.extent("a")
    assert database.used_bytes(cache.store._db) <= 300_000
    assert extent.since <= at(0) < extent.last == at(2399)
    assert at(2000) < extent.first < at(2390)
    for points in (1, 10, 500):
        found = chart(cache, -600, 2400, points)
        assert (np.nanmax(found["highs"]["r1"]["v"]), np.nanmin(found["lows"]["r1"]["v"])) == (5000, -5000)
    assert chart(cache, -600, 2400, 1)["values"]["r1"]["v"] == pytest.approx([np.nanmean(table[:, 1])], abs=0.01)
    assert max(chart(cache, 70, 80, 100)["highs"]["r1"]["v"]) == 5000


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "sites.json").write_text(json.dumps([FIT.to_json()]))
    (tmp_path / "alerts.jsonl").touch()
    (tmp_path / "maps.jsonl").write_bytes(jsonl(list(records(values(4, 1200), range(1200)))))
    return tmp_path


def is_whole(folder, table, held=0):
    with open_recording(folder) as cache:
        wait_for(lambda: not cache.summarising, "the history")
        for points in (1, 9, 100):
            check(cache, table, 0, 5000, points, held)
        return cache.problems == {}


def test_the_file_is_reused_and_follows_maps_that_are_cut_and_added(folder, monkeypatch):
    table = np.r_[values(4, 1200), values(5, 100)]
    assert is_whole(folder, table[:1200])
    monkeypatch.delattr(History, "clear")
    (folder / "maps.jsonl").write_bytes(jsonl(list(records(table, range(333, 1300)))))
    assert is_whole(folder, table, held=333)
    assert is_whole(folder, table, held=333)


@pytest.mark.many
@pytest.mark.parametrize("harm", ["garbage", "cut short", "another version", "a folder", "in use"])
def test_a_file_that_cannot_be_used_is_done_without(folder, harm):
    table, path = values(4, 1200), folder / FILE
    assert is_whole(folder, table)
    other = sqlite3.connect(path)
    if harm in ("garbage", "cut short"):
        path.write_bytes(b"garbage" * 999 if harm == "garbage" else path.read_bytes()[:50_000])
    elif harm == "a folder":
        path.unlink()
        path.mkdir()
    else:
        other.execute("BEGIN EXCLUSIVE" if harm == "in use" else "PRAGMA user_version = 99")
    assert is_whole(folder, table)
    other.close()
