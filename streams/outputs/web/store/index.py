"""Where the page finds a map: an index of frames (all the parts of one map) by site, name and time."""

import threading
from abc import ABC, abstractmethod
from array import array
from bisect import bisect_left, bisect_right
from collections import Counter
from typing import Generic, NamedTuple, TypeVar

from streams.outputs.web.store.frames import Frame, Head

MAX_BYTES = 128_000_000
"""Of map records in memory, for all sites together. The latest of each map stays whatever its size."""
MAX_SLOTS = 2_000
MAX_MAPS = 64
"""Names of maps at one site."""
_MAX_UNFINISHED = 4

Place = TypeVar("Place")


class Extent(NamedTuple):
    """What is held of one site."""

    maps: list[str]
    first: float
    last: float
    ready: bool
    """As of `last`."""
    revision: int
    """Grows with every frame."""


class Store(ABC, Generic[Place]):
    """An index of whole frames. A subclass decides where their bytes are. Safe to use from several threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._times: dict[str, dict[str, array[float]]] = {}
        self._newest: dict[str, Head] = {}
        self._revisions: Counter[str] = Counter()

    def extent(self, site: str) -> Extent | None:
        """None until a whole map of the site has come."""
        with self._lock:
            maps = {name: times for name, times in self._times.get(site, {}).items() if times}
            if not maps:
                return None
            # A map that comes seldom can be held from long before the others.
            newest, first = self._newest[site], max(maps.values(), key=len)[0]
            return Extent(sorted(maps), first, newest.time, newest.ready, self._revisions[site])

    def times(self, site: str, name: str, start: float, end: float, limit: int) -> list[float]:
        """The times of a map's last `limit` frames from `start` to `end`, both included."""
        with self._lock:
            times = self._times.get(site, {}).get(name, array("d"))
            stop = bisect_right(times, end)
            return times[max(bisect_left(times, start), stop - limit) : stop].tolist()

    def frame(self, site: str, name: str, time: float) -> Frame | None:
        """The frame of exactly that time, if it is still held."""
        with self._lock:
            at, held = self._find(site, name, time)
            if not held:
                return None
            place = self._place(site, name, at)
        return self._read(place)

    def clear(self) -> None:
        """Forget every frame."""
        with self._lock:
            self._times.clear()
            self._newest.clear()
            self._cleared()

    def _find(self, site: str, name: str, time: float) -> tuple[int, bool]:
        """Where a frame belongs among its map's, and whether it is there."""
        times = self._times.get(site, {}).get(name, ())
        at = bisect_left(times, time)
        return at, at < len(times) and times[at] == time

    def _enter(self, head: Head) -> int | None:
        """Index a whole frame, and give its place among its map's; None for a repeat or one map too many."""
        at, held = self._find(head.site, head.map, head.time)
        maps = self._times.setdefault(head.site, {})
        if held or (head.map not in maps and len(maps) >= MAX_MAPS):
            return None
        maps.setdefault(head.map, array("d")).insert(at, head.time)
        self._revisions[head.site] += 1
        if head.time >= self._newest.get(head.site, head).time:
            self._newest[head.site] = head
        return at

    @abstractmethod
    def _place(self, site: str, name: str, at: int) -> Place:
        """Where a frame's bytes are. Called with the lock held."""

    @abstractmethod
    def _read(self, place: Place) -> Frame:
        """Called without the lock."""

    @abstractmethod
    def _cleared(self) -> None:
        """Forget every place. Called with the lock held."""


class MemoryStore(Store[Frame]):
    """The recent frames, as the bytes that came. Records may come in any order, and more than once."""

    def __init__(self, max_bytes: int = MAX_BYTES, max_slots: int = MAX_SLOTS) -> None:
        super().__init__()
        self._max_bytes, self._max_slots = max_bytes, max_slots
        self._frames: dict[tuple[str, str], list[Frame]] = {}
        self._unfinished: dict[str, dict[tuple[str, float, int], dict[int, bytes]]] = {}
        self._bytes: dict[str, int] = {}
        self._total = 0

    def add(self, head: Head, data: bytes) -> None:
        """Keep a record. Its map shows once every part has come."""
        with self._lock:
            frame = (data,) if head.parts == 1 else self._assemble(head, data)
            if frame is None or (at := self._enter(head)) is None:
                return
            self._frames.setdefault((head.site, head.map), []).insert(at, frame)
            self._count(head.site, sum(map(len, frame)))
            if len(times := self._times[head.site][head.map]) > self._max_slots:
                self._drop(head.site, before=times[1])
            while self._total > self._max_bytes and self._shrink():
                pass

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

    def _shrink(self) -> bool:
        """Drop the oldest eighth of the largest site that has more than its latest slot."""
        for site in sorted(self._bytes, key=self._bytes.__getitem__, reverse=True):
            times = max(self._times[site].values(), key=len)
            if len(times) > 1:
                self._drop(site, before=times[max(1, len(times) // 8)])
                return True
        return False

    def _drop(self, site: str, before: float) -> None:
        """Of each map, keep the frames from the last one at or before a time."""
        for name, times in self._times[site].items():
            cut, frames = max(bisect_right(times, before) - 1, 0), self._frames[site, name]
            self._count(site, -sum(len(part) for frame in frames[:cut] for part in frame))
            del times[:cut], frames[:cut]

    def _count(self, site: str, size: int) -> None:
        self._bytes[site] = self._bytes.get(site, 0) + size
        self._total += size

    def _place(self, site: str, name: str, at: int) -> Frame:
        return self._frames[site, name][at]

    def _read(self, place: Frame) -> Frame:
        return place

    def _cleared(self) -> None:
        self._frames, self._unfinished, self._bytes, self._total = {}, {}, {}, 0
