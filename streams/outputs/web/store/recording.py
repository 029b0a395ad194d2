"""Shows the folder of a replay. The maps stay in their file; only their offsets are kept."""

import os
import threading
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from streams.outputs.folder import read_sites
from streams.outputs.web.store.cache import Origin, PageCache
from streams.outputs.web.store.frames import Frame, Head, head_of
from streams.outputs.web.store.index import Store

_POLL_SECONDS = 1.0


class FileStore(Store[tuple[int, int]]):
    """Frames in a file of map records, where the parts of a map follow each other. Costs 24 bytes a frame."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self._spans: dict[tuple[str, str], array[int]] = {}
        """For each frame, the offsets of its start and its end."""
        self._expected: tuple[str, str, float, int] | None = None
        self._start = 0

    def add(self, head: Head, start: int, end: int) -> None:
        """Index the file's next record."""
        if head.part == 0:
            self._start = start
        elif (head.site, head.map, head.time, head.part) != self._expected:
            self._expected = None
            return
        self._expected = head.site, head.map, head.time, head.part + 1
        if head.part + 1 == head.parts:
            with self._lock:
                if (at := self._enter(head)) is not None:
                    spans = self._spans.setdefault((head.site, head.map), array("q"))
                    spans[2 * at : 2 * at] = array("q", (self._start, end))

    def _place(self, site: str, name: str, at: int) -> tuple[int, int]:
        start, end = self._spans[site, name][2 * at : 2 * at + 2]
        return start, end

    def _read(self, place: tuple[int, int]) -> Frame:
        start, end = place
        try:
            with open(self._path, "rb") as file:
                return os.pread(file.fileno(), end - start, start).split(b"\n")[:-1]
        except FileNotFoundError:
            return ()

    def _cleared(self) -> None:
        self._spans, self._expected = {}, None


class _Tail:
    """Hands over each whole line of a file once, with its offset, and starts again if the file is rewritten."""

    def __init__(self, path: Path, take: Callable[[bytes, int], None], forget: Callable[[], None]) -> None:
        self.path, self._take, self._forget = path, take, forget
        self._offset, self._last = 0, b""

    def read(self, stop: threading.Event) -> None:
        with open(self.path, "rb", buffering=1 << 20) as file:
            file.seek(self._offset - len(self._last))
            if file.read(len(self._last)) != self._last:
                self._forget()
                self._offset, self._last = file.seek(0), b""
            for line in file:
                if stop.is_set() or not line.endswith(b"\n"):
                    return
                self._take(line, self._offset)
                self._offset, self._last = self._offset + len(line), line


@contextmanager
def open_recording(folder: Path, source: Origin = "recording") -> Iterator[PageCache]:
    """A cache that a thread fills from the folder, and keeps up with a replay that still runs. Raises UserError."""
    cache = PageCache(read_sites(folder), source)
    cache.store = store = FileStore(folder / "maps.jsonl")

    def index(line: bytes, offset: int) -> None:
        if (head := head_of(line)) is None:
            cache.problems["damage"] = f"maps.jsonl has a damaged line at byte {offset:,}; such lines are left out."
        elif head.site in cache.sites:
            store.add(head, offset, offset + len(line))

    tails = {
        "alerts": _Tail(folder / "alerts.jsonl", lambda line, _: cache.feed("alerts", line), cache.incidents.clear),
        "maps": _Tail(folder / "maps.jsonl", index, store.clear),
    }
    stop = threading.Event()
    cache.loading.update(tails)
    thread = threading.Thread(target=_keep_reading, args=(cache, tails, stop), name="page-index", daemon=True)
    thread.start()
    try:
        yield cache
    finally:
        stop.set()
        thread.join()


def _keep_reading(cache: PageCache, tails: dict[str, _Tail], stop: threading.Event) -> None:
    while not stop.is_set():
        for stream, tail in tails.items():
            try:
                tail.read(stop)
                cache.problems.pop(stream, None)
            except OSError as error:
                cache.problems[stream] = f"Cannot read {tail.path.name}: {error.strerror}."
            cache.loading.discard(stream)
        stop.wait(_POLL_SECONDS)
