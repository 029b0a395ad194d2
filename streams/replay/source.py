"""One input file of a replay, and the bookmark by which a rerun knows it and skips what it has read."""

import math
import os
import zlib
from collections.abc import Iterator
from itertools import chain

import msgspec

from streams.config import Config
from streams.errors import UserError
from streams.samples.files import blocks
from streams.samples.formats import Hints, choose
from streams.samples.lines import Lane, Lines

_HEAD_BYTES = 4096


class Bookmark(msgspec.Struct):
    """How much of a file was read. A file is known by its content, so it may be moved, gzipped or appended to."""

    name: str
    head_bytes: int = 0
    head_checksum: int = 0
    bytes: int = 0
    """Of the lines read, each with its newline."""
    checksum: int = 0
    lines: int = 0


class Source:
    """Gives the lines that no earlier run has read."""

    def __init__(self, config: Config, name: str, hints: Hints, bookmarks: list[Bookmark]) -> None:
        """Open a file and find its place among `bookmarks`, or add one. Raises UserError."""
        self.name = name
        self._blocks = blocks(name)
        head = next(self._blocks, b"")
        self.format = choose(config, name, head, hints)
        self._blocks = chain([head], self._blocks)
        self.bookmark = self._resume(head, bookmarks)
        if self.bookmark not in bookmarks:
            bookmarks.append(self.bookmark)
        self.lane = Lane(self.bookmark.name)
        self.time = -math.inf
        """The typical time of the latest lines."""
        self.sites: set[str] = set()
        """The sites that they were for."""

    def read(self) -> Lines | None:
        """The next lines, or None at the end. The bookmark moves past them."""
        if (block := next(self._blocks, None)) is None:
            return None
        mark = self.bookmark
        lines = Lines.numbered(self.lane, block, mark.lines + 1)
        if not mark.bytes:
            mark.head_bytes, mark.head_checksum = min(len(block), _HEAD_BYTES), zlib.crc32(block[:_HEAD_BYTES])
        mark.bytes, mark.lines = mark.bytes + len(block) + 1, mark.lines + len(lines)
        mark.checksum = zlib.crc32(b"\n", zlib.crc32(block, mark.checksum))
        return lines

    def size(self) -> int | None:
        """The bytes that `read` will give in all, if that is known."""
        return os.path.getsize(self.name) if os.path.isfile(self.name) and not self.name.endswith(".gz") else None

    def _resume(self, head: bytes, bookmarks: list[Bookmark]) -> Bookmark:
        for mark in sorted(bookmarks, key=lambda mark: (mark.name != self.name, -mark.bytes)):
            if not mark.head_bytes or zlib.crc32(head[: mark.head_bytes]) != mark.head_checksum:
                continue
            if (rest := _skip(self._blocks, mark)) is not None:
                self._blocks = rest
                return mark
            if mark.name == self.name or not os.path.isfile(self.name):
                raise UserError(
                    f"{self.name} begins like the {mark.name} that this folder has replayed, but differs within its"
                    f" first {mark.lines:,} lines; replay it into a new folder"
                )
            self._blocks = blocks(self.name)
        return Bookmark(self.name)


def _skip(source: Iterator[bytes], mark: Bookmark) -> Iterator[bytes] | None:
    """What follows the bookmark, or None if what comes before it is not what was read."""
    left, checksum = mark.bytes, 0
    for block in source:
        checksum = zlib.crc32((block + b"\n")[:left], checksum)
        if left <= len(block) + 1:
            rest = [block[left:]] if left <= len(block) else []
            return chain(rest, source) if checksum == mark.checksum else None
        left -= len(block) + 1
    return None
