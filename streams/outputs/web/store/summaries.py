"""Makes the summaries of a series, finds those that cover a range, and drops old detail. See `database.py`."""

import json
import math
import sqlite3
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from operators.batch import Array
from streams.outputs.web.store import cells
from streams.outputs.web.store.database import FAN, TOP, UNSUMMED
from streams.outputs.web.store.frames import Frame

_LEAST_PIECES = FAN // 2
"""A summary of fewer would take about as much room as they do."""
_BLOB_CELLS = 168
"""So that a blob fills one of SQLite's pages."""


class Series(NamedTuple):
    """One map of one site."""

    id: int
    step: float

    def tick(self, time: float) -> int:
        """Rounding can leave a time just short of its tick."""
        return math.floor(time / self.step + 1e-3)


class Piece(NamedTuple):
    """A whole map, or a summary."""

    id: int
    level: int
    tick: int
    time: float
    start: int | None
    stop: int | None
    parent: int


PIECES = "SELECT id, level, tick, time, start, stop, parent FROM pieces"


def due(db: sqlite3.Connection, series: Series, level: int, busy_tick: int) -> Iterator[list[Piece]]:
    """The groups of pieces that should each become a summary, newest first. More may yet join that of `busy_tick`."""
    query = f"{PIECES} INDEXED BY unsummed WHERE series = ? AND parent = {UNSUMMED} AND level < ? ORDER BY tick DESC"
    rows = db.execute(query, (series.id, level)).fetchall()
    for bucket, same in groupby(rows, lambda row: row[2] // FAN**level):
        if len(group := list(same)) >= _LEAST_PIECES and bucket != busy_tick // FAN**level:
            yield [Piece(*row) for row in group]


def summarise(
    db: sqlite3.Connection, series: Series, level: int, group: list[Piece], read: Callable[[Piece], Frame]
) -> None:
    """Add the summary of one of the groups that are `due`."""
    parts = cells.of_frames(read(piece) for piece in group if not piece.level)
    if below := [piece for piece in group if piece.level]:
        parts.append(cells_of(db, below)[0])
    summary = cells.merged(parts)
    tick = group[0].tick // FAN**level * FAN**level
    values = series.id, level, tick, tick * series.step
    added = db.execute("INSERT INTO pieces (series, level, tick, time) VALUES (?, ?, ?, ?)", values).lastrowid
    blobs = (summary[at : at + _BLOB_CELLS] for at in range(0, len(summary), _BLOB_CELLS))
    rows = [(added, int(one["key"][0]), int(one["key"][-1]), one.tobytes()) for one in blobs]
    db.executemany("INSERT INTO blobs VALUES (?, ?, ?, ?)", rows)
    db.executemany("UPDATE pieces SET parent = ? WHERE id = ?", [(level, piece.id) for piece in group])


def cells_of(
    db: sqlite3.Connection, pieces: list[Piece], low: int = -(2**63), high: int = 2**63 - 1
) -> tuple[Array, Array]:
    """The cells of some summaries whose keys run from `low` to `high`, and the tick of each."""
    rows = db.execute(
        "SELECT piece, data FROM blobs WHERE piece IN (SELECT value FROM json_each(?)) AND high >= ? AND low <= ?",
        (json.dumps([piece.id for piece in pieces]), low, high),
    ).fetchall()
    found, tick_of = (
        np.frombuffer(b"".join([data for _, data in rows]), cells.CELL),
        {one.id: one.tick for one in pieces},
    )
    sizes = np.array([len(data) // cells.CELL.itemsize for _, data in rows], int)
    ticks = np.array([tick_of[piece] for piece, _ in rows], np.int64).repeat(sizes)
    wanted = (found["key"] >= low) & (found["key"] <= high)
    return found.compress(wanted), ticks[wanted]


def covering(db: sqlite3.Connection, series: Series, level: int, start: float, end: float) -> list[Piece]:
    """Pieces that hold each map from `start` to `end` once. They are of `level` or finer, where such are still held."""

    def between(own: int, low: int, high: int, condition: str) -> list[Piece]:
        query = f"{PIECES} WHERE series = ? AND level = ? AND time BETWEEN ? AND ? AND {condition}"
        rows = db.execute(query, (series.id, own, (low - 1) * series.step, high * series.step))
        return [Piece(*row) for row in rows if low <= row[2] < high]

    def within(level: int, low: int, high: int) -> list[Piece]:
        """Whole buckets of `level` in the middle, and finer ones towards both ends."""
        width = FAN**level
        first, last = -(-low // width) * width, high // width * width
        if first >= last:
            return within(level - 1, low, high) if level else []
        found = [
            one for own in range(level + 1) for one in between(own, first, last, f"parent > {level} AND NOT alone")
        ]
        return found + (within(level - 1, low, first) + within(level - 1, last, high) if level else [])

    low, high = series.tick(start), series.tick(end)
    ends = [one for tick in {low, high} for one in between(0, tick, tick + 1, "1") if start <= one.time <= end]
    found = ends + within(level, low + 1, high)
    # A summary whose detail is gone stands in for it, unless a coarser one that was found includes it.
    taken = {(one.level, one.tick) for one in found}
    for own in range(1, TOP + 1):
        for one in between(own, low - FAN**own + 1, high + 1, "alone"):
            if not any((up, one.tick // FAN**up * FAN**up) in taken for up in range(one.parent, level + 1)):
                found.append(one)
    return found


def drop_detail(db: sqlite3.Connection) -> bool:
    """Free some room: drop the pieces under the summary that is oldest for its width, or else the oldest piece.

    So every level reaches back about as many of its own steps. The latest map of each series stays.
    """
    candidates = []
    latest = "SELECT tick FROM pieces WHERE series = series.id AND level = 0 ORDER BY time DESC LIMIT 1"
    for series, step, newest in db.execute(f"SELECT id, step, ({latest}) FROM series WHERE frames").fetchall():
        for level in range(1, TOP + 1):
            query = "SELECT tick FROM pieces WHERE series = ? AND level = ? AND NOT alone ORDER BY time LIMIT 1"
            for (tick,) in db.execute(query, (series, level)).fetchall():
                if (age := (newest - tick) / FAN**level) >= 1:
                    candidates.append((age, -level, series, tick, step))
    if not candidates:
        older = "SELECT max(time) FROM pieces AS other WHERE other.series = pieces.series AND other.level = 0"
        oldest = f"SELECT id FROM pieces WHERE level OR time < ({older}) ORDER BY time LIMIT 1"
        return db.execute(f"DELETE FROM pieces WHERE id = ({oldest})").rowcount > 0
    _, level, series, tick, step = max(candidates)
    level, stop = -level, tick + FAN**-level
    for own in range(level):
        db.execute(
            "DELETE FROM pieces WHERE series = ? AND level = ? AND time BETWEEN ? AND ? AND tick >= ? AND tick < ? "
            "AND parent <= ?",
            (series, own, (tick - 1) * step, stop * step, tick, stop, level),
        )
    db.execute("UPDATE pieces SET alone = 1 WHERE series = ? AND level = ? AND time = ?", (series, level, tick * step))
    return True
