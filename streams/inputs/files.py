"""Reads a file of samples in blocks of whole lines."""

from collections.abc import Iterator

from streams.core.samples.lines import MAX_LINE_BYTES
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
