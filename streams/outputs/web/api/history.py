"""The route `/api/v1/history`: some rows of a map through time, either map by map or in buckets."""

import math
from typing import Any

import numpy as np

from operators.batch import Array
from streams.errors import suggestion
from streams.outputs.web.api.query import ApiError, Query
from streams.outputs.web.api.site_maps import SiteMaps, named_map
from streams.outputs.web.store import cells, frames
from streams.outputs.web.store.cache import PageCache
from streams.outputs.web.store.database import FAN, TOP
from streams.outputs.web.store.summaries import Piece
from streams.records import stamp

MAX_HISTORY_BYTES = 96_000_000
"""Of map records that one request reads."""
MAX_HISTORY_VALUES = 200_000
MAX_TIMES = 2_000


def history(cache: PageCache, query: Query) -> dict[str, Any]:
    """Past a limit, the oldest times are left out."""
    site_maps, name = named_map(cache, query)
    rows, start, end = query.texts("row", most=50), query.time("from", -math.inf), query.time("to")
    newest = site_maps.latest(name, end if site_maps.times(name, start, end, 1) else math.inf)[1]
    columns = _columns(newest, query)
    if not columns:
        raise ApiError(404, f"{name} of {site_maps.site} has no columns")
    if "points" in query and "limit" in query:
        raise ApiError(400, "give either points or limit")
    if "points" in query:
        points = min(query.count("points", 1, MAX_TIMES), max(MAX_HISTORY_VALUES // (len(rows) * len(columns)), 1))
        with cache.store.lock:
            answer, found = _in_buckets(site_maps, name, rows, columns, (start, end), points)
    else:
        answer, found = _map_by_map(site_maps, name, rows, columns, (start, end), query.count("limit", 300, MAX_TIMES))
    # With `top_flows`, a flow is in no map for as long as it is quiet.
    found |= {*frames.pick(newest, rows, []), *getattr(cache.sites[site_maps.site].settings, "flows", ())}
    if answer["times"] and (unknown := [row for row in rows if row not in found]):
        raise ApiError(404, f"{name} of {site_maps.site} has no row {unknown[0]!r}")
    return {"site": site_maps.site, "map": name, **answer}


def _map_by_map(
    site_maps: SiteMaps, name: str, rows: list[str], columns: list[str], span: tuple[float, float], limit: int
) -> tuple[dict[str, Any], set[str]]:
    """The answer, and the rows that were met."""
    held, picked = site_maps.times(name, *span, limit + 1), {}
    for moment in reversed(held[-limit:]):
        if (frame := site_maps.frame(name, moment)) is None:
            break
        picked[stamp(moment)] = frames.pick(frame, rows, columns)
        if site_maps.bytes_read > MAX_HISTORY_BYTES or len(picked) * len(rows) * len(columns) > MAX_HISTORY_VALUES:
            break
    times = sorted(picked)
    values = {
        row: {
            column: [picked[time][row][at] if row in picked[time] else None for time in times]
            for at, column in enumerate(columns)
        }
        for row in rows
    }
    return {"truncated": len(times) < len(held), "times": times, "values": values}, set().union(*picked.values())


def _in_buckets(
    site_maps: SiteMaps, name: str, rows: list[str], columns: list[str], span: tuple[float, float], points: int
) -> tuple[dict[str, Any], set[str]]:
    """The same for at most `points` buckets. Each is a whole number of the widest summaries that fit in it."""
    series, since, last = site_maps.store.span(site_maps.site, site_maps.origin(name))
    start, end = min(max(span[0], since), last + series.step), max(min(span[1], last), since - series.step)
    low, high = series.tick(start), series.tick(end) + 1
    level = max(level for level in range(TOP + 1) if not level or FAN**level * points <= high - low)
    if not level and (high - low) * site_maps.bytes_read > MAX_HISTORY_BYTES:
        level = 1  # one map has been read so far, and so many of its size would pass the limit
    origin = low // FAN**level * FAN**level
    width = max(math.ceil((high - origin) / points / FAN**level), 1) * FAN**level
    # The summaries of flows say nothing of the peaks of the links that are summed from them.
    pieces = site_maps.store.covering(series, level * (site_maps.origin(name) == name), start, end) * (start <= end)
    keys, times = cells.keys_of(rows, columns), dict[int, float]()
    summed: list[Piece] = []
    read: list[tuple[Array, Array]] = []
    for piece in sorted(pieces, key=lambda piece: -piece.time):
        if site_maps.bytes_read > MAX_HISTORY_BYTES:
            break
        bucket = max(piece.tick - origin, 0) // width
        times[bucket] = max(piece.time if width == 1 else (origin + bucket * width) * series.step, start)
        if piece.level:
            summed.append(piece)
        else:
            read.append(_cells_of_map(site_maps, name, piece, rows, columns, keys))
    truncated, order = len(read) + len(summed) < len(pieces), sorted(times)
    read += [site_maps.store.cells(summed, int(key)) for key in keys[:, :1].ravel()]
    found = np.frombuffer(b"".join([some.tobytes() for some, _ in read]), cells.CELL)
    buckets = np.maximum(np.concatenate([ticks for _, ticks in read]) - origin, 0) // width
    table = _table(found, np.searchsorted(order, buckets), len(order), keys)
    answer = {
        "truncated": truncated,
        "bucket_seconds": stamp(width * series.step),
        "times": [stamp(times[bucket]) for bucket in order],
    }
    for label, field in (("values", "mean"), ("highs", "high"), ("lows", "low")):
        # By way of text, so that a float32 keeps its few digits.
        numbers = np.where(table["count"] > 0, table[field], np.nan).astype(str).astype(float).tolist()
        answer[label] = {row: dict(zip(columns, own, strict=True)) for row, own in zip(rows, numbers, strict=True)}
    return answer, {row for row, own in zip(rows, table["count"], strict=True) if own.any()}


def _cells_of_map(
    site_maps: SiteMaps, name: str, piece: Piece, rows: list[str], columns: list[str], keys: Array
) -> tuple[Array, Array]:
    """The wanted cells of a piece of level 0, and the tick of each."""
    picked = frames.pick(site_maps.offered(name, piece.time, site_maps.store.read(piece)) or (), rows, columns)
    values = np.array([picked.get(row, [None] * len(columns)) for row in rows], float)
    found = cells.of_values(keys.ravel(), values.reshape(1, -1))
    return found, np.full(len(found), piece.tick)


def _table(found: Array, buckets: Array, count: int, keys: Array) -> Array:
    """The cells that have `keys`, as rows by columns by buckets. Each found cell has one of `count` buckets."""
    wanted, order = np.isin(found["key"], keys), np.argsort(keys.ravel())
    place = order[np.searchsorted(keys.ravel()[order], found["key"][wanted])]
    summed = cells.combined(found.compress(wanted), place * count + buckets[wanted])
    table = np.zeros(keys.size * count, cells.CELL)
    table[summed["key"]] = summed
    return table.reshape(*keys.shape, count)


def _columns(frame: frames.Frame, query: Query) -> list[str]:
    known = frames.columns_of(frame)
    wanted = query.texts("column", most=50) if "column" in query else known
    if unknown := set(wanted) - set(known):
        raise ApiError(404, f"the map has no column {min(unknown)!r}; {suggestion(min(unknown), known)}")
    return wanted
