"""Reads a file of samples in blocks of whole lines."""

import os
from collections.abc import Iterable, Iterator

from streams.core.samples.lines import MAX_LINE_BYTES
from streams.inputs.collectors import collector
from streams.inputs.collectors.choice import recognise
from streams.inputs.collectors.flows.frames import as_lines
from streams.inputs.prometheus import text as prometheus_text
from streams.text.encoding import decode, pieces
from streams.text.json_lines import one_a_line

_LONGEST_NATIVE_ARRAY = 100_000


def blocks(name: str) -> Iterator[bytes]:
    """Runs of whole lines, without the last newline. A line past the limit is cut just beyond it."""
    return prometheus_text.by_time(_as_written(name)) if is_unsorted_dump(name) else _as_written(name)


def is_unsorted_dump(name: str) -> bool:
    """Whether a file has one of Prometheus's series after another, so that `blocks` sorts its lines by time."""
    if not os.path.isfile(name):
        return False
    first = next(pieces(name), b"")[:2000].strip().partition(b"\n")[0]
    return prometheus_text.recognises(decode(first).strip()) and not prometheus_text.in_order(_as_written(name))


def _as_written(name: str) -> Iterator[bytes]:
    return (block for block in split_blocks(pieces(name)) if block is not None)


def split_blocks(pieces: Iterable[bytes]) -> Iterator[bytes | None]:
    """The blocks in a stream of text. An empty piece means that there is no more for now, and gives None."""
    rest = bytearray()
    for piece in one_a_line(_with_newlines(as_lines(pieces)), _longest_array):
        if not piece:
            yield None
            continue
        end = piece.rfind(b"\n")
        if end >= 0:
            yield b"".join([rest, memoryview(piece)[:end]])
            rest = bytearray(piece[end + 1 :])
        elif len(rest) <= MAX_LINE_BYTES:
            rest += piece
    if rest:
        yield bytes(rest)


def _longest_array(items: bytes) -> int:
    """Up to how many bytes a JSON array that begins with these items is left on one line, for its format to read."""
    if (name := recognise([decode(items)])) is None:
        return _LONGEST_NATIVE_ARRAY
    return MAX_LINE_BYTES - len("[") if collector(name).reads_arrays else 0


def _with_newlines(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """If the first piece ends its lines with carriage returns alone, these become newlines."""
    returns_only = None
    for piece in pieces:
        if returns_only is None and piece:
            returns_only = b"\n" not in piece and b"\r" in piece[:-1]
        yield piece.replace(b"\r", b"\n") if returns_only else piece
