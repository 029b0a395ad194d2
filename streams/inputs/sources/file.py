"""A file as a source, and how a rerun knows it and skips what it has read."""

import hashlib
import math
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain

from streams.config import Config
from streams.core.samples.lines import Lines, Partition
from streams.core.samples.route import route
from streams.errors import UserError
from streams.inputs.files import blocks
from streams.inputs.formats import Hints, choose
from streams.inputs.sources.base import Bookmark, Source
from streams.text.encoding import pieces

_HEAD_BYTES = 4096


class FileSource(Source):
    """A file or a pipe, read to its end."""

    def __init__(self, config: Config, name: str, hints: Hints, bookmarks: Sequence[Bookmark]) -> None:
        """Open a file and find its place among `bookmarks`. Raises UserError."""
        super().__init__(name)
        self._config = config
        source = blocks(name)
        head = next(source, b"")
        head = _lengthened(head, source) if bookmarks or os.path.isfile(name) else head
        self.format = choose(config, name, head, hints)
        self.fingerprint = len(head), zlib.crc32(head)
        self._blocks: Iterator[bytes] | None
        self.bookmark, self._blocks = _resume(name, head, source, bookmarks)
        self.bookmark.name = name

    def read(self) -> Lines | None:
        mark = self.bookmark
        self._blocks = self._blocks or _skip(blocks(self.name), mark)
        if self._blocks is None:
            raise UserError(f"{self.name} changed while it waited to be read")
        if (block := next(self._blocks, None)) is None:
            return None
        return take(mark, self.partition, block)

    def rest(self) -> None:
        """Learn the time of the next lines, and close the file until `read` is called."""
        if self._blocks and os.path.isfile(self.name):
            some = b"\n".join(next(self._blocks, b"").split(b"\n", 100)[:100])
            routed = route(self._config, Lines.numbered(self.partition, some, self.bookmark.lines + 1), self.format)
            self.time = min((float(b["time"].min()) for p in routed.site_batches for b in p.batches), default=-math.inf)
            self._blocks = None

    def progress(self) -> float | None:
        if not os.path.isfile(self.name) or self.name.endswith(".gz"):
            return None
        return min(1.0, self.bookmark.bytes / max(1, os.path.getsize(self.name)))


def resume(name: str, bookmarks: Sequence[Bookmark]) -> tuple[Bookmark, Iterator[bytes]]:
    """A file's bookmark, which is a new one if none of these fits, and the blocks after it. Raises UserError."""
    source = blocks(name)
    return _resume(name, _lengthened(next(source, b""), source), source, bookmarks)


def begins_as(name: str, mark: Bookmark) -> bool:
    """Whether a file can be read, and begins as the one of a bookmark did."""
    source = blocks(name)
    with suppress(UserError):
        return _fits(_lengthened(next(source, b""), source), mark)
    return False


def _lengthened(head: bytes, source: Iterator[bytes]) -> bytes:
    while len(head) < _HEAD_BYTES and (more := next(source, None)) is not None:
        head += b"\n" + more
    return head


def _fits(head: bytes, mark: Bookmark) -> bool:
    return mark.head_bytes > 0 and zlib.crc32(head[: mark.head_bytes]) == mark.head_checksum


def _resume(
    name: str, head: bytes, source: Iterator[bytes], bookmarks: Sequence[Bookmark]
) -> tuple[Bookmark, Iterator[bytes]]:
    source = chain([head], source)
    for mark in sorted((m for m in bookmarks if _fits(head, m)), key=lambda mark: (mark.name != name, -mark.bytes)):
        if (rest := _skip(source, mark)) is not None:
            return mark, rest
        if mark.name == name or not os.path.isfile(name):
            raise UserError(
                f"{name} begins as {mark.name} did when this folder replayed it, but differs within its"
                f" first {mark.lines:,} lines; replay it into a new folder"
            )
        source = blocks(name)
    return Bookmark(name), source


def take(mark: Bookmark, partition: Partition, block: bytes) -> Lines:
    """Number the block that follows a bookmark, and move the bookmark past it."""
    lines = Lines.numbered(partition, block, mark.lines + 1)
    if mark.lines:
        mark.bytes, mark.checksum = mark.bytes + 1, zlib.crc32(b"\n", mark.checksum)
    if mark.bytes < _HEAD_BYTES:
        head = block[: _HEAD_BYTES - mark.bytes]
        mark.head_bytes, mark.head_checksum = mark.bytes + len(head), zlib.crc32(head, mark.checksum)
    mark.bytes, mark.checksum = mark.bytes + len(block), zlib.crc32(block, mark.checksum)
    mark.lines += len(lines)
    return lines


def same_content(*names: str) -> bool:
    """Whether these are all files, and hold the same text."""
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
