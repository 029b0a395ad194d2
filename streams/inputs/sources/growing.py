"""Sources that go on: for each, `read` gives None when it has caught up, and more lines later."""

import glob
import logging
import math
import os
import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain

from streams.config import Config
from streams.core.samples.lines import Lines, Partition
from streams.core.samples.native import Csv
from streams.core.samples.reading import Format
from streams.core.sites.site import Site
from streams.errors import UserError
from streams.inputs.files import blocks, is_unsorted_dump
from streams.inputs.formats import Hints, choose
from streams.inputs.prometheus.connection import is_url
from streams.inputs.sources import check_range, open_sources
from streams.inputs.sources.base import Bookmark, Source
from streams.inputs.sources.file import begins_as, resume, take
from streams.inputs.sources.server import ServerSource, nothing_usable, open_server
from streams.inputs.survey import Survey
from streams.inputs.tail import growing_blocks

log = logging.getLogger(__name__)

_POLL_SECONDS = 1.0, 15.0
"""The bounds on the time between two looks at a server, which is otherwise a quarter of a slot."""


class Growing(Source):
    """Outlasts trouble: `read` does not raise, but sets `problem`, and tries again when it is next called."""

    problem: str | None = None

    def read(self) -> Lines | None:
        try:
            lines = self._read()
        except UserError as error:
            if str(error) != self.problem:
                log.warning("%s; trying again", error)
            self.problem = str(error)
            return None
        if self.problem:
            log.warning("%s can be read again", self.name)
        self.problem = None
        return lines

    @abstractmethod
    def _read(self) -> Lines | None: ...


class GrowingServer(Growing):
    """Asks a server for what is new, a few times in each slot."""

    def __init__(self, server: ServerSource) -> None:
        super().__init__(server.name)
        self.server, self.format, self.bookmark, self.sites = server, server.format, server.bookmark, server.sites
        self._period = min(max(server.site.settings.slot / 4, _POLL_SECONDS[0]), _POLL_SECONDS[1])
        self._due = -math.inf
        server.client.retry_seconds = 0

    def read(self) -> Lines | None:
        behind = self.server.reached < self.server.end and not self.problem
        return super().read() if behind or time.monotonic() >= self._due else None

    def _read(self) -> Lines | None:
        try:
            if self.server.reached >= self.server.end:
                self.server.extend()
            lines, self.time = self.server.read(), self.server.reached
            return lines
        finally:
            self._due = time.monotonic() + self._period

    def watermark(self, site: Site) -> float:
        """A server that has never had anything for its site does not hold up the files that feed it."""
        idle = not self.bookmark.lines and (self.problem or self.server.reached >= self.server.end)
        return math.inf if idle else self.server.watermark(site)

    def progress(self) -> float | None:
        return self.server.progress()


class GrowingPipe(Growing):
    """What a pipe has given cannot be read again, so it has no place among the saved bookmarks."""

    def __init__(self, config: Config, name: str, hints: Hints) -> None:
        super().__init__(name)
        self._config, self._hints, self.bookmark = config, hints, Bookmark(name)
        self._blocks, self._head = growing_blocks(name), b""

    def read(self) -> Lines | None:
        """Raises UserError, since a pipe cannot be tried again."""
        return self._read()

    def _read(self) -> Lines | None:
        if (block := next(self._blocks, None)) is None:
            return None
        if not self.bookmark.lines:
            block = self._head = b"\n".join(filter(None, [self._head, block]))
            if not (format := _choose(self._config, self.name, block, self._hints)):
                return None
            self.format = format
        return take(self.bookmark, self.partition, block)


class GrowingFile(Growing):
    """A name, and the files that have borne it in turn. Raises UserError if the first cannot be read.

    Each has a bookmark under that name. What was written to one before it was rotated, to `NAME.1`, `NAME.2.gz` or
    `NAME-20260131`, is read from there, so nothing is lost in a rotation that happens while nobody is reading.
    """

    def __init__(self, config: Config, name: str, hints: Hints, bookmarks: list[Bookmark]) -> None:
        super().__init__(name)
        self._config, self._hints, self._bookmarks = config, hints, bookmarks
        self.bookmark = Bookmark(name)
        self._known_format: Format | None = None
        self._path = name
        self._blocks: Iterator[bytes | None] | None = None
        self._open()

    def _read(self) -> Lines | None:
        while self._blocks or self._open():
            blocks, self._blocks = self._blocks, None  # after an error, the file is opened again
            assert blocks is not None
            for block in blocks:
                self._blocks = blocks
                return None if block is None else take(self.bookmark, self.partition, block)
        return None

    def progress(self) -> float | None:
        with suppress(OSError):
            return min(1.0, self.bookmark.bytes / max(1, os.path.getsize(self._path)))
        return None

    def _open(self) -> bool:
        """Go on with the oldest file that has lines to read; False if none has."""
        for path in self._unread():
            source = growing_blocks(path) if path == self.name else blocks(path)
            head = next(source, None)
            if head is None or not (format := self._format_of(path, head)) or _is_bare_header(format, head):
                continue
            mark, rest = resume(path, self._bookmarks)
            if path != self.name and next(rest, None) is None:
                continue
            self._known_format = self.format = format
            mark.name, self.bookmark, self._path = self.name, mark, path
            self._bookmarks[:] = [*(other for other in self._bookmarks if other is not mark), mark]
            self._blocks = _after(chain([head], source), mark)
            return True
        return False

    def _unread(self) -> list[str]:
        """The rotated file that was read last, those rotated since, and the present one."""
        present = [self.name] * os.path.exists(self.name)
        last = next((mark for mark in reversed(self._bookmarks) if mark.name == self.name and mark.head_bytes), None)
        if not last or (present and begins_as(self.name, last)):
            return present
        stem, suffix = map(glob.escape, os.path.splitext(self.name))
        patterns = f"{stem}{suffix}[._-]*", f"{stem}[._-][0-9]*{suffix}*"
        dated = []
        for path in {path for pattern in patterns for path in glob.glob(pattern)}:
            with suppress(OSError):
                dated.append((os.path.getmtime(path), path))
        rotated = [path for _, path in sorted(dated, key=lambda file: (-file[0], file[1]))]
        if (at := next((at for at, path in enumerate(rotated) if begins_as(path, last)), None)) is None:
            if not self._known_format:
                log.warning("%s was replaced, and no copy is beside it; what was added to that is not read", self.name)
            return present
        # `ping-2.log` may be another host's log, so only a name that extends this one passes for a later rotation.
        later = [path for path in reversed(rotated[:at]) if path.removeprefix(self.name)[1:2].isdigit()]
        return [rotated[at], *(path for path in later if path.startswith(self.name)), *present]

    def _format_of(self, path: str, head: bytes) -> Format | None:
        """A rotation leaves the format as it is, but for a CSV's header, which may change or be left out."""
        if not (known := self._known_format):
            return _choose(self._config, path, head, self._hints)
        if not isinstance(known, Csv | Survey):
            return known
        with suppress(UserError):
            return choose(self._config, path, head, self._hints)
        return known.headless() if isinstance(known, Csv) else known


def open_growing(config: Config, names: Sequence[str], hints: Hints, bookmarks: list[Bookmark]) -> list[Source]:
    """Like `open_sources`, for sources that go on. Gzipped files and dumps are read once. Raises UserError."""
    urls = [name for name in dict.fromkeys(names) if is_url(name)]
    check_range(hints, urls)
    if hints.until is not None:
        raise UserError("--follow has no end, so it takes no --until")
    files = [name for name in dict.fromkeys(names) if not is_url(name)]
    whole = [name for name in files if _is_whole(name)]
    sources = open_sources(config, whole, Hints(hints.format, hints.site, hints.source), bookmarks)
    for name in (name for name in files if name not in whole):
        if name == "-" or (os.path.exists(name) and not os.path.isfile(name)):
            sources.append(GrowingPipe(config, name, hints))
        elif os.path.exists(name) or any(mark.name == name for mark in bookmarks):
            sources.append(GrowingFile(config, name, hints, bookmarks))
        else:
            raise UserError(f"{name}: No such file or directory")
    for url in urls:
        servers = open_server(config, url, hints, bookmarks)
        # A server that has served before is waited for. One that never has is more likely mistyped.
        if not any(server.bookmark.lines for server in servers):
            for server in servers:
                server.extend()
            if not any(server.wanted for server in servers):
                raise UserError(nothing_usable(servers))
        sources += map(GrowingServer, servers)
    return sources


def _is_whole(name: str) -> bool:
    if not os.path.isfile(name):
        return False
    with open(name, "rb") as file:
        return file.read(2) == b"\x1f\x8b" or is_unsorted_dump(name)


def _choose(config: Config, name: str, head: bytes, hints: Hints) -> Format | None:
    """None while too few lines have been written to tell. Raises UserError."""
    try:
        return choose(config, name, head, hints) if head.strip() else None
    except UserError:
        if b"\n" in head.strip():
            raise
        return None


def _is_bare_header(format: Format, head: bytes) -> bool:
    """Files are told apart by how they begin, which a header alone does not allow."""
    reading = format.read(Lines.numbered(Partition(""), head)) if isinstance(format, Csv | Survey) else None
    return reading is not None and not reading.usable and not reading.faults


def _after(source: Iterator[bytes | None], mark: Bookmark) -> Iterator[bytes | None]:
    """What follows a bookmark that is known to fit."""
    left = mark.bytes + 1 if mark.lines else 0
    for block in source:
        if block is None or not left:
            yield block
        elif left > len(block):
            left -= len(block) + 1
        else:
            rest, left = block[left:], 0
            yield rest
