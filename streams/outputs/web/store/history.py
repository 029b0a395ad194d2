"""Where the page finds a map or a chart: the frames (all the parts of one map) of every site, and their summaries."""

import os
import threading
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from operators.batch import Array
from streams.outputs.web.store import cells, database, summaries
from streams.outputs.web.store.database import FAN, TOP
from streams.outputs.web.store.frames import Frame, Head
from streams.outputs.web.store.summaries import PIECES, Piece, Series

MAX_BYTES = 128_000_000
"""Of a history that holds the maps itself, for all sites together. The latest of each map stays whatever its size."""
MAX_MAPS = 64
"""Names of maps at one site."""
FILE = "history.sqlite"
_MAX_UNFINISHED = 4


class Extent(NamedTuple):
    """What is held of one site."""

    maps: list[str]
    since: float
    """The start of its charts, which can be long before the `first` whole map."""
    first: float
    last: float
    ready: bool
    """As of `last`."""
    revision: int
    """Grows with every frame."""


class History:
    """Records may come in any order and more than once. Safe to use from several threads.

    With a replay's `folder`, the database is a file there, and it points into maps.jsonl for whole maps. Without one,
    all is in memory, and old detail gives way to summaries past `max_bytes`. `step_of` gives the seconds between a
    site's maps.
    """

    def __init__(self, step_of: Callable[[str], float], folder: Path | None = None, max_bytes: int = MAX_BYTES) -> None:
        self._step_of, self._folder, self._max_bytes = step_of, folder, max_bytes
        self.lock = threading.RLock()
        """Hold it for a run of calls that must see the same pieces."""
        self._revisions: Counter[str] = Counter()
        self._unfinished: dict[str, dict[tuple[str, float, int], dict[int, bytes]]] = {}
        self._connect(folder and folder / FILE)

    def add(self, head: Head, data: bytes) -> None:
        """Keep a record. Its map shows once every part has come."""
        with self.lock:
            if (frame := self._assemble(head, data)) and (piece := self._enter(head)):
                rows = [(piece, part, part, one) for part, one in enumerate(frame)]
                self._db.executemany("INSERT INTO blobs VALUES (?, ?, ?, ?)", rows)
                self.summarise()
                while database.used_bytes(self._db) > self._max_bytes and summaries.drop_detail(self._db):
                    pass
                self._db.commit()

    def point_to(self, head: Head, start: int, stop: int) -> None:
        """Note where a whole map lies in maps.jsonl."""
        with self.lock:
            self._enter(head, start, stop)

    def summarise(self, stopped: Callable[[], bool] = bool) -> None:
        """Make the summaries that are due, those of small maps first. Only the thread that adds may call this."""
        while self._due:
            with self.lock:
                self._due.remove(series := min(self._due, key=self._frame_bytes))
            for level in range(1, TOP + 1):
                with self.lock:
                    groups = list(summaries.due(self._db, series, level, self._busy[series]))
                for group in groups:
                    if stopped():
                        return
                    with self.lock:
                        summaries.summarise(self._db, series, level, group, self.read)

    def extent(self, site: str) -> Extent | None:
        """None until a whole map of the site has come."""
        with self.lock:
            query = "SELECT map, id FROM series WHERE site = ? AND frames ORDER BY frames DESC"
            if not (maps := dict(self._db.execute(query, (site,)).fetchall())):
                return None
            query = "SELECT time, ready FROM pieces WHERE series = ? AND level = 0 ORDER BY time DESC LIMIT 1"
            last, ready = max(self._db.execute(query, (series,)).fetchone() for series in maps.values())
            # A map that comes seldom can be held from long before the others.
            since, first = self._starts(self._series[site, next(iter(maps))])
            return Extent(sorted(maps), since, first, last, bool(ready), self._revisions[site])

    def times(self, site: str, name: str, start: float, end: float, limit: int) -> list[float]:
        """The times of a map's last `limit` frames from `start` to `end`, both included."""
        return [piece.time for piece in reversed(self._frames(site, name, start, end, limit))]

    def frame(self, site: str, name: str, time: float) -> Frame | None:
        """The frame of exactly that time, if it is still held."""
        with self.lock:
            return next(map(self.read, self._frames(site, name, time, time, 1)), None)

    def span(self, site: str, name: str) -> tuple[Series, float, float]:
        """The series of a map that is held, and the first and the last time of which it can give a chart."""
        with self.lock:
            series = self._series[site, name]
            return series, self._starts(series)[0], self._frames(site, name, -1e12, 1e12, 1)[0].time

    def covering(self, series: Series, level: int, start: float, end: float) -> list[Piece]:
        """See `summaries.covering`."""
        with self.lock:
            return summaries.covering(self._db, series, level, start, end)

    def read(self, piece: Piece) -> Frame:
        """The records of a piece of level 0. There are none if it has been dropped."""
        if self._folder is None or piece.start is None or piece.stop is None:
            with self.lock:
                rows = self._db.execute("SELECT data FROM blobs WHERE piece = ? ORDER BY high", (piece.id,))
                return [data for (data,) in rows]
        try:
            file = os.open(self._maps_file, os.O_RDONLY)
        except FileNotFoundError:
            return ()
        try:
            return os.pread(file, piece.stop - piece.start, piece.start).split(b"\n")[:-1]
        finally:
            os.close(file)

    def cells(self, pieces: list[Piece], row_key: int) -> tuple[Array, Array]:
        """The cells of some summaries in the row that has this key, and the tick of each."""
        low = row_key >> cells.COLUMN_BITS << cells.COLUMN_BITS
        with self.lock:
            return summaries.cells_of(self._db, pieces, low, low + (1 << cells.COLUMN_BITS) - 1)

    def bookmark(self) -> tuple[int, bytes]:
        """What `commit` was last given."""
        with self.lock:
            offset, line = self._db.execute("SELECT * FROM bookmark").fetchone()
        return offset, line

    def commit(self, offset: int, line: bytes) -> None:
        """Make all durable, with the place up to which maps.jsonl has been read and the line before that place."""
        with self.lock, self._db:
            if (offset, line) != self.bookmark():
                self._db.execute("UPDATE bookmark SET offset = ?, line = ?", (offset, line))

    def offset_of(self, head: Head) -> int | None:
        """Where in maps.jsonl a map was seen to start."""
        return next((one.start for one in self._frames(head.site, head.map, head.time, head.time, 1)), None)

    def cut(self, count: int) -> None:
        """Follow maps.jsonl, which has lost its first `count` bytes."""
        with self.lock:
            self._db.execute("DELETE FROM pieces WHERE start < ?", (count,))
            self._db.execute("UPDATE pieces SET start = start - ?1, stop = stop - ?1 WHERE level = 0", (count,))
            for series in self._series.values():
                query = "DELETE FROM pieces WHERE series = ?1 AND level AND time < coalesce(?2, 1e12)"
                first = self._db.execute("SELECT min(time) FROM pieces WHERE series = ? AND level = 0", (series.id,))
                self._db.execute(query, (series.id, first.fetchone()[0]))
                # What is left of the summaries that the cut went through must be found without them.
                above = "SELECT min(time) FROM pieces AS up WHERE series = ?1 AND up.level = pieces.parent"
                self._db.execute(
                    f"UPDATE pieces SET parent = {database.UNSUMMED} "
                    f"WHERE series = ?1 AND parent <= {TOP} AND time < coalesce(({above}), 1e12)",
                    (series.id,),
                )

    def clear(self, in_memory: bool = False) -> None:
        """Forget every map. With `in_memory`, give up the file too."""
        with self.lock:
            owned = self._db.execute("PRAGMA database_list").fetchone()[2]
            self._db.close()
            database.remove(path := Path(owned) if owned else None)
            self._connect(None if in_memory else path)

    def close(self) -> None:
        """What was not committed is lost."""
        with self.lock:
            self._db.close()

    def _connect(self, path: Path | None) -> None:
        self._db = database.connect(path)
        self._maps_file = f"{self._folder}/maps.jsonl"
        rows = self._db.execute("SELECT site, map, id, step FROM series")
        self._series = {(site, name): Series(*rest) for site, name, *rest in rows}
        latest = "SELECT coalesce(max(tick), 0) FROM pieces WHERE series = ?"
        self._busy = {one: self._db.execute(latest, (one.id,)).fetchone()[0] for one in self._series.values()}
        """The tick of the frame that was last added."""
        self._due = set(self._series.values())

    def _frame_bytes(self, series: Series) -> int:
        query = "SELECT stop - start FROM pieces WHERE series = ? AND level = 0 LIMIT 1"
        return sum(size or 0 for (size,) in self._db.execute(query, (series.id,)))

    def _starts(self, series: Series) -> tuple[float, float]:
        """The first time of which there is a chart, and that from which no frame has been dropped."""
        first = "SELECT min(time) FROM pieces WHERE series = ? AND level = 0 AND time >= ?"
        since, whole = self._db.execute(first, (series.id, -1e12)).fetchone()[0], -1e12
        for level in range(1, 1 if self._folder else TOP + 1):
            query = "SELECT min(time), max(tick) FROM pieces WHERE series = ? AND level = ? AND alone"
            time, tick = self._db.execute(query, (series.id, level)).fetchone()
            if time is not None:
                since, whole = min(since, time), max(whole, (tick + FAN**level - 0.01) * series.step)
        return since, self._db.execute(first, (series.id, whole)).fetchone()[0] or since

    def _frames(self, site: str, name: str, start: float, end: float, limit: int) -> list[Piece]:
        query = f"{PIECES} WHERE series = ? AND level = 0 AND time BETWEEN ? AND ? ORDER BY time DESC LIMIT ?"
        with self.lock:
            series = self._series.get((site, name))
            return [Piece(*row) for row in self._db.execute(query, (series.id, start, end, limit))] if series else []

    def _enter(self, head: Head, start: int | None = None, stop: int | None = None) -> int | None:
        """Add the piece of a whole map, and give its id; None for a repeat or one map too many."""
        if (series := self._series.get((head.site, head.map))) is None:
            if sum(site == head.site for site, _ in self._series) >= MAX_MAPS:
                return None
            step = self._step_of(head.site)
            row = self._db.execute("INSERT INTO series (site, map, step) VALUES (?, ?, ?)", (head.site, head.map, step))
            series = self._series[head.site, head.map] = Series(row.lastrowid or 0, step)
        tick = series.tick(head.time)
        added = self._db.execute(
            "INSERT OR IGNORE INTO pieces (series, level, tick, time, ready, start, stop) VALUES (?, 0, ?, ?, ?, ?, ?)",
            (series.id, tick, head.time, head.ready, start, stop),
        )
        if not added.rowcount:
            return None
        if self._busy.get(series, tick) // FAN != tick // FAN:
            self._due.add(series)
        self._busy[series] = tick
        self._revisions[head.site] += 1
        return added.lastrowid

    def _assemble(self, head: Head, data: bytes) -> Frame | None:
        waiting, key = self._unfinished.setdefault(head.site, {}), (head.map, head.time, head.parts)
        parts = waiting.setdefault(key, {})
        parts[head.part] = data
        if len(parts) == head.parts:
            del waiting[key]
            return tuple(parts[part] for part in range(head.parts))
        if len(waiting) > _MAX_UNFINISHED:
            del waiting[next(iter(waiting))]
        return None
