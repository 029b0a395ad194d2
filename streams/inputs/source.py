"""The input files of a replay, and the bookmarks by which a rerun knows them and skips what it has read."""

import hashlib
import logging
import math
import os
import zlib
from collections.abc import Iterator, Sequence
from itertools import chain

import msgspec

from streams.config import Config
from streams.core.samples.lines import Lines, Partition
from streams.core.samples.route import route
from streams.errors import UserError
from streams.inputs.files import blocks
from streams.inputs.formats import Hints, choose
from streams.text.encoding import pieces

log = logging.getLogger(__name__)

MAX_OPEN_FILES = 64
"""Beyond so many, files are closed until their time comes."""
_HEAD_BYTES = 4096


class Bookmark(msgspec.Struct):
    """How much of a file was read. A file is known by its content, so it may be moved, gzipped or appended to."""

    name: str
    head_bytes: int = 0
    head_checksum: int = 0
    bytes: int = 0
    """Of the lines read, without the last one's newline, which may not have been written yet."""
    checksum: int = 0
    lines: int = 0


class Source:
    """Gives the lines that no earlier run has read."""

    def __init__(self, config: Config, name: str, hints: Hints, bookmarks: Sequence[Bookmark]) -> None:
        """Open a file and find its place among `bookmarks`. Raises UserError."""
        self.name, self._config = name, config
        source = blocks(name)
        head = next(source, b"")
        self.format = choose(config, name, head, hints)
        while bookmarks and len(head) < _HEAD_BYTES and (more := next(source, None)) is not None:
            head += b"\n" + more
        self.fingerprint = len(head), zlib.crc32(head)
        self._blocks: Iterator[bytes] | None = chain([head], source)
        self.bookmark = self._resume(head, bookmarks)
        self.bookmark.name, self.partition = name, Partition(name)
        self.time = -math.inf
        """The typical time of the latest lines."""
        self.sites: set[str] = set()
        """The sites that they were for."""

    def read(self) -> Lines | None:
        """The next lines, or None at the end. The bookmark moves past them."""
        mark = self.bookmark
        self._blocks = self._blocks or _skip(blocks(self.name), mark)
        if self._blocks is None:
            raise UserError(f"{self.name} changed while it waited to be read")
        if (block := next(self._blocks, None)) is None:
            return None
        lines = Lines.numbered(self.partition, block, mark.lines + 1)
        if mark.lines:
            mark.bytes, mark.checksum = mark.bytes + 1, zlib.crc32(b"\n", mark.checksum)
        if mark.bytes < _HEAD_BYTES:
            head = block[: _HEAD_BYTES - mark.bytes]
            mark.head_bytes, mark.head_checksum = mark.bytes + len(head), zlib.crc32(head, mark.checksum)
        mark.bytes, mark.checksum = mark.bytes + len(block), zlib.crc32(block, mark.checksum)
        mark.lines += len(lines)
        return lines

    def rest(self) -> None:
        """Learn the time of the next lines, and close the file until `read` is called."""
        if self._blocks and os.path.isfile(self.name):
            some = b"\n".join(next(self._blocks, b"").split(b"\n", 100)[:100])
            routed = route(self._config, Lines.numbered(self.partition, some, self.bookmark.lines + 1), self.format)
            self.time = min((float(b["time"].min()) for p in routed.site_batches for b in p.batches), default=-math.inf)
            self._blocks = None

    def size(self) -> int | None:
        """The bytes that `read` will give in all, if that is known."""
        return os.path.getsize(self.name) if os.path.isfile(self.name) and not self.name.endswith(".gz") else None

    def _resume(self, head: bytes, bookmarks: Sequence[Bookmark]) -> Bookmark:
        alike = [m for m in bookmarks if m.head_bytes and zlib.crc32(head[: m.head_bytes]) == m.head_checksum]
        for mark in sorted(alike, key=lambda mark: (mark.name != self.name, -mark.bytes)):
            if (rest := _skip(self._blocks or blocks(self.name), mark)) is not None:
                self._blocks = rest
                return mark
            if mark.name == self.name or not os.path.isfile(self.name):
                raise UserError(
                    f"{self.name} begins as {mark.name} did when this folder replayed it, but differs within its"
                    f" first {mark.lines:,} lines; replay it into a new folder"
                )
            self._blocks = blocks(self.name)
        return Bookmark(self.name)


def open_sources(config: Config, names: Sequence[str], hints: Hints, bookmarks: list[Bookmark]) -> list[Source]:
    """A source for each file that is not a copy of another. New files get a place in `bookmarks`."""
    sources: list[Source] = []
    known, alike = list(bookmarks), dict[tuple[int, int], list[Source]]()
    for name in dict.fromkeys(names):
        source = Source(config, name, hints, known)
        twins = alike.setdefault(source.fingerprint, [])
        if twin := next((other for other in twins if _same_content(name, other.name)), None):
            log.warning("%s is a copy of %s, and is left out", name, twin.name)
            continue
        twins.append(source)
        if source.bookmark.lines:
            known.remove(source.bookmark)
        else:
            bookmarks.append(source.bookmark)
        if len(sources) >= MAX_OPEN_FILES:
            source.rest()
        sources.append(source)
    return sources


def _same_content(*names: str) -> bool:
    if not all(map(os.path.isfile, names)):
        return False
    digests = [hashlib.blake2b() for _ in names]
    for name, digest in zip(names, digests, strict=True):
        for piece in pieces(name):
            digest.update(piece)
    return len({digest.digest() for digest in digests}) == 1


def _skip(source: Iterator[bytes], mark: Bookmark) -> Iterator[bytes] | None:
    """What follows the bookmark, or None if what comes before it is not what was read.

    If the last line that was read has grown since, it was half written, and the bookmark moves back before it.
    """
    if not mark.lines:
        return source
    passed, checksum = 0, 0
    for number, block in enumerate(source):
        block = b"\n" * (number > 0) + block
        if (end := mark.bytes - passed) <= len(block):
            if zlib.crc32(block[:end], checksum) != mark.checksum:
                return None
            line_end = len(block) if (found := block.find(b"\n", end)) < 0 else found
            whole = not block[end:line_end].strip()
            end = line_end if whole else block.rfind(b"\n", 0, end)
            mark.bytes, mark.checksum = passed + max(end, 0), zlib.crc32(block[: max(end, 0)], checksum)
            mark.lines -= not whole
            return chain([block[end + 1 :]] * (end < len(block)), source)
        passed, checksum = passed + len(block), zlib.crc32(block, checksum)
    return None
