"""Reads a file of samples in blocks of whole lines."""

import os
from collections.abc import Iterable, Iterator
from itertools import chain

from streams.core.samples.lines import MAX_LINE_BYTES
from streams.inputs.prometheus import text as prometheus_text
from streams.text.encoding import decode, pieces
from streams.text.json_lines import one_a_line


def blocks(name: str) -> Iterator[bytes]:
    """Runs of whole lines, without the last newline. A line past the limit is cut just beyond it."""

    def read() -> Iterator[bytes]:
        return (block for block in split_blocks(pieces(name)) if block is not None)

    rest = read()
    if (head := next(rest, None)) is None:
        return
    if os.path.isfile(name) and prometheus_text.recognises(decode(head[:2000].strip().partition(b"\n")[0]).strip()):
        yield from prometheus_text.by_time(read)
    else:
        yield from chain([head], rest)


def split_blocks(pieces: Iterable[bytes]) -> Iterator[bytes | None]:
    """The blocks in a stream of text. An empty piece means that there is no more for now, and gives None."""
    rest, returns_only = bytearray(), None
    for piece in one_a_line(pieces):
        if not piece:
            yield None
            continue
        if returns_only is None:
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
