"""Pipes and files that are still being written, and the rotation of those files."""

import glob
import logging
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain

from streams.config import Config
from streams.core.samples.lines import Lines, Partition
from streams.core.samples.native import Csv
from streams.core.samples.reading import Format
from streams.errors import UserError
from streams.inputs.files import blocks, is_unsorted_dump
from streams.inputs.formats import Hints, choose
from streams.inputs.sources.base import Bookmark, Growing
from streams.inputs.sources.file import begins_as, resume, take
from streams.inputs.sources.tail import growing_blocks
from streams.inputs.surveys.reader import SurveyCsv

log = logging.getLogger(__name__)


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
        self._fruitless: tuple[int, ...] | None = None
        """The stamp of the name when there was last nothing to open, which takes long to find out again."""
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
        if (stamp := _stamp(self.name)) == self._fruitless:
            return False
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
        self._fruitless = stamp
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
        return [rotated[at], *(path for path in reversed(rotated[:at]) if is_rotation(path, self.name)), *present]

    def _format_of(self, path: str, head: bytes) -> Format | None:
        """A rotation leaves the format as it is, but for a CSV's header, which may change or be left out."""
        if not (known := self._known_format):
            return _choose(self._config, path, head, self._hints)
        if not isinstance(known, Csv | SurveyCsv):
            return known
        with suppress(UserError):
            return choose(self._config, path, head, self._hints)
        return known.headless() if isinstance(known, Csv) else known


def open_growing(config: Config, name: str, hints: Hints, bookmarks: list[Bookmark]) -> Growing:
    """Follow a pipe or a file. A missing file is waited for only if it was read before. Raises UserError."""
    if name == "-" or (os.path.exists(name) and not os.path.isfile(name)):
        return GrowingPipe(config, name, hints)
    if os.path.exists(name) or any(mark.name == name for mark in bookmarks):
        return GrowingFile(config, name, hints, bookmarks)
    raise UserError(f"{name}: No such file or directory")


def may_grow(name: str, names: Sequence[str]) -> bool:
    """False for a gzipped file, for a dump that must be sorted, and for a rotation of one of `names`."""
    if os.path.isfile(name):
        with open(name, "rb") as file:
            if file.read(2) == b"\x1f\x8b" or is_unsorted_dump(name):
                return False
    return not any(is_rotation(name, other) for other in names)


def is_rotation(path: str, name: str) -> bool:
    """Whether `path` is `name` with a number or a date added."""
    return path.startswith(name) and bool(re.fullmatch(r"[._-]\d[\d._T-]*(\.gz)?", path[len(name) :]))


def _stamp(name: str) -> tuple[int, ...]:
    """What changes whenever the file of this name does."""
    with suppress(OSError):
        found = os.stat(name)
        return found.st_ino, found.st_size, found.st_ctime_ns
    return ()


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
    reading = format.read(Lines.numbered(Partition(""), head)) if isinstance(format, Csv | SurveyCsv) else None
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
