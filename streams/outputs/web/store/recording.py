"""Shows the folder of a replay: keeps the history and the incidents up with its files."""

import sqlite3
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import BinaryIO

from streams.outputs.folder import read_sites
from streams.outputs.web.store.cache import Origin, PageCache
from streams.outputs.web.store.frames import head_of

_POLL_SECONDS = 1.0


class _Tail(ABC):
    """Gives each whole line of a file once, with its offset."""

    def __init__(self, path: Path, cache: PageCache, stop: threading.Event) -> None:
        self.path, self._cache, self._stop = path, cache, stop
        self._offset, self._last = 0, b""

    @abstractmethod
    def read(self) -> None:
        """Take in what is new. Raises OSError."""

    def _goes_on(self, file: BinaryIO, lost: int = 0) -> bool:
        """Whether the last line read is still in its place, if the file has lost so many bytes at its start."""
        if (start := self._offset - len(self._last) - lost) < 0:
            return False
        file.seek(start)
        return file.read(len(self._last)) == self._last

    def _lines(self, file: BinaryIO) -> Iterator[tuple[int, bytes]]:
        file.seek(self._offset)
        for line in file:
            if self._stop.is_set() or not line.endswith(b"\n"):
                return
            yield self._offset, line
            self._offset, self._last = self._offset + len(line), line


class _Alerts(_Tail):
    def read(self) -> None:
        with open(self.path, "rb") as file:
            if not self._goes_on(file):
                self._cache.incidents.clear()
                self._offset, self._last = 0, b""
            for _, line in self._lines(file):
                self._cache.feed("alerts", line)


class _Maps(_Tail):
    """Goes on from the history's bookmark, which is never between the parts of a map. These follow each other."""

    def read(self) -> None:
        store = self._cache.store
        self._offset, self._last = store.bookmark()
        with open(self.path, "rb", buffering=1 << 20) as file:
            if not self._goes_on(file):
                self._find_place(file)
            start, expected, whole = 0, None, (self._offset, self._last)
            for offset, line in self._lines(file):
                if (head := head_of(line)) is None:
                    damage = f"maps.jsonl has a damaged line at byte {offset:,}; such lines are left out."
                    self._cache.problems["damage"], expected = damage, None
                elif head.site in self._cache.sites:
                    start = start if head.part else offset
                    follows = not head.part or (head.site, head.map, head.time, head.part) == expected
                    expected = (head.site, head.map, head.time, head.part + 1) if follows else None
                    if follows and head.part + 1 < head.parts:
                        continue
                    if follows:
                        store.point_to(head, start, offset + len(line))
                whole = offset + len(line), line
        store.commit(*whole)
        self._cache.loading.discard("maps")
        store.summarise(self._stop.is_set)
        store.commit(*whole)

    def _find_place(self, file: BinaryIO) -> None:
        """The file has lost its oldest maps to the retention, or else it was written anew."""
        file.seek(0)
        head = head_of(file.readline())
        if head and (lost := self._cache.store.offset_of(head)) and self._goes_on(file, lost):
            self._cache.store.cut(lost)
            self._offset -= lost
        else:
            self._cache.store.clear()
            self._offset, self._last = 0, b""


@contextmanager
def open_recording(folder: Path, source: Origin = "recording") -> Iterator[PageCache]:
    """A cache that a thread fills from the folder, and keeps up with a replay that still runs. Raises UserError."""
    cache, stop = PageCache(read_sites(folder), source, folder), threading.Event()
    tails = {"alerts": _Alerts(folder / "alerts.jsonl", cache, stop), "maps": _Maps(folder / "maps.jsonl", cache, stop)}
    cache.loading.update(tails)
    cache.summarising = True
    thread = threading.Thread(target=_keep_reading, args=(cache, tails, stop), name="page-index", daemon=True)
    thread.start()
    with closing(cache.store):
        try:
            yield cache
        finally:
            stop.set()
            thread.join()


def _keep_reading(cache: PageCache, tails: dict[str, _Tail], stop: threading.Event) -> None:
    while not stop.is_set():
        for stream, tail in tails.items():
            try:
                tail.read()
                cache.problems.pop(stream, None)
            except OSError as error:
                cache.problems[stream] = f"Cannot read {tail.path.name}: {error.strerror}."
            except sqlite3.Error as error:
                cache.problems[stream] = f"The history is being rebuilt in memory, because its file failed: {error}."
                cache.store.clear(in_memory=True)
            cache.loading.discard(stream)
        cache.summarising = False
        stop.wait(_POLL_SECONDS)
