"""Reads a file of samples in blocks of whole lines."""

from collections.abc import Iterator
from itertools import chain

from streams.config import Config
from streams.samples.formats import Hints, choose
from streams.samples.lines import MAX_LINE_BYTES, Lane, Lines
from streams.samples.reading import Format
from streams.text.encoding import pieces


def blocks(name: str) -> Iterator[bytes]:
    """Runs of whole lines, without the last newline. A line past the limit is cut just beyond it."""
    rest, returns_only = bytearray(), None
    for piece in pieces(name):
        if returns_only is None and piece:
            returns_only = b"\n" not in piece and b"\r" in piece[:-1]
        if returns_only:
            piece = piece.replace(b"\r", b"\n")
        end = piece.rfind(b"\n")
        if end >= 0:
            yield b"".join([rest, memoryview(piece)[:end]])
            rest = bytearray(piece[end + 1 :])
        elif len(rest) <= MAX_LINE_BYTES:
            rest += piece
    if rest:
        yield bytes(rest)


def open_samples(config: Config, name: str, hints: Hints) -> tuple[Format, Iterator[Lines]]:
    """A file's format and its lines. Reads the first block at once, so a missing file fails here."""
    source = blocks(name)
    head = next(source, b"")
    return choose(config, name, head, hints), _numbered(Lane(name), chain([head], source))


def _numbered(lane: Lane, source: Iterator[bytes]) -> Iterator[Lines]:
    first = 1
    for block in source:
        yield (lines := Lines.numbered(lane, block, first))
        first += len(lines)
