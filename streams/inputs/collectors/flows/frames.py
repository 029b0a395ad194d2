"""Presents a file of goflow2's protobuf as text, so that its messages are counted, resumed and rejected as lines."""

from binascii import hexlify
from collections.abc import Iterable, Iterator
from itertools import chain

MAX_MESSAGE_BYTES = 2**14 - 1
"""So a length takes one or two bytes."""
_STARTS = tuple(bytes([8, protocol]) for protocol in range(1, 5))
"""A message begins with its field 1: sFlow, NetFlow 5, NetFlow 9 or IPFIX."""


def is_message(frame: bytes) -> bool:
    """Whether these bytes are one message of goflow2, with its length in front."""
    return _frame_end(frame, 0) == len(frame)


def as_lines(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """A file's pieces, unchanged unless it holds goflow2's messages. Each of those becomes a line of hexadecimal.

    goflow2 puts a newline after each message, unless told not to. Damaged bytes become lines too, to be rejected, up
    to the next place where a message begins. An empty piece, which marks a pause in a growing file, is passed on.
    """
    pieces = iter(pieces)
    for head in pieces:
        if head:
            break
        yield head
    else:
        return
    if _frame_end(head, 0) is None:
        yield head
        yield from pieces
        return
    rest = b""
    for piece in chain([head], pieces):
        if not piece:
            yield piece
        data, at, frames = rest + piece, 0, []
        while len(data) - at >= 4:
            if (end := _frame_end(data, at)) is None:
                end = next((i for i in range(at + 1, len(data) - 3) if _frame_end(data, i)), len(data) - 3)
            if end > len(data):
                break
            if (frame := data[at:end]) != b"\n":
                frames.append(hexlify(frame) + b"\n")
            at = end
        rest = data[at:]
        if frames:
            yield b"".join(frames)
    if rest := rest.removeprefix(b"\n"):
        yield hexlify(rest)


def _frame_end(data: bytes, at: int) -> int | None:
    """Where the message whose length is at `at` ends; None if no message begins there."""
    if len(data) - at < 4:
        return None
    start, length = (at + 1, data[at]) if data[at] < 128 else (at + 2, data[at] - 128 + (data[at + 1] << 7))
    # No message is as short as the code of a newline, so the separator cannot be mistaken for a length.
    return start + length if 10 < length <= MAX_MESSAGE_BYTES and data.startswith(_STARTS, start) else None
