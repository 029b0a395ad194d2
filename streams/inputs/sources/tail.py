"""Reads a file that is being written, or a pipe, without ever waiting for it."""

import os
import queue
import threading
from collections.abc import Iterator
from contextlib import suppress
from io import FileIO

from streams.errors import UserError
from streams.inputs.files import split_blocks
from streams.text import encoding

_CHECKED_BYTES = 256


class _Truncated(Exception):
    """Ends the reading without the line that was half read, whose rest is in the copy if anywhere."""


def growing_blocks(name: str) -> Iterator[bytes | None]:
    """Like `files.blocks`, with None whenever there is no further whole line for now. Raises UserError.

    It ends with a pipe, and with a file when that is cut short or another that is not empty has taken its name.
    """
    with suppress(_Truncated):
        yield from split_blocks(_as_text(name, _file_pieces(name) if os.path.isfile(name) else _pipe_pieces(name)))


def _as_text(name: str, pieces: Iterator[bytes]) -> Iterator[bytes]:
    head = b""
    try:
        for piece in pieces:
            if len(head := head + piece) >= 4:
                break
            yield b""
        if head.startswith(b"\x1f\x8b"):
            raise UserError(f"{name}: gzip data cannot be followed; pipe it through gunzip")
        yield from encoding.as_utf8(name, head, pieces) if head else ()
    except OSError as error:
        raise UserError(f"{name}: {error.strerror or error}") from None


def _file_pieces(name: str) -> Iterator[bytes]:
    with FileIO(name) as file:
        last = b""
        while True:
            # Asked first, so that what was written just before the change is still read.
            replaced = _replaced(name, file)
            # A file that was truncated may have grown past this place again.
            file.seek(-len(last), os.SEEK_CUR)
            if not (data := file.read(len(last) + encoding.PIECE_BYTES)).startswith(last):
                raise _Truncated
            if not (piece := data[len(last) :]) and replaced:
                return
            last = data[-_CHECKED_BYTES:]
            yield piece


def _replaced(name: str, file: FileIO) -> bool:
    """A writer goes on with the old file until it is told to reopen, which shows in the new one's first bytes."""
    with suppress(FileNotFoundError):
        named = os.stat(name)
        return named.st_size > 0 and not os.path.samestat(named, os.fstat(file.fileno()))
    return False


def _pipe_pieces(name: str) -> Iterator[bytes]:
    waiting: queue.Queue[bytes | OSError] = queue.Queue(64)

    def pump() -> None:
        try:
            with FileIO(0, closefd=False) if name == "-" else FileIO(name) as pipe:
                while piece := pipe.read(encoding.PIECE_BYTES):
                    waiting.put(piece)
            waiting.put(b"")
        except OSError as error:
            waiting.put(error)

    threading.Thread(target=pump, name=f"read {name}", daemon=True).start()
    while True:
        pieces = [waiting.get() for _ in range(waiting.qsize())]
        yield b"".join(piece for piece in pieces if isinstance(piece, bytes))
        if pieces and isinstance(pieces[-1], OSError):
            raise pieces[-1]
        if pieces[-1:] == [b""]:
            return
