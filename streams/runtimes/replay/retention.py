"""How much of its oldest output a replay that never ends gives up. Alerts are all kept."""

from bisect import bisect_left
from pathlib import Path
from typing import BinaryIO

from streams.outputs.web.store.frames import head_of

MAX_REJECT_BYTES = 200_000_000
_SLACK = 1.25
"""A file is copied to be cut, so it is let grow this far past its limit first."""


def expired_maps(path: Path, newest: float, retention: float) -> int:
    """The bytes to cut from the start of maps.jsonl, whose times rise, to keep `retention` seconds up to `newest`."""
    with open(path, "rb") as file:

        def is_kept(offset: int, seconds: float = retention) -> bool:
            file.seek(_line_start(file, offset))
            head = next(filter(None, map(head_of, file)), None)  # a damaged line goes with the next whole one
            return head is None or head.time >= newest - seconds

        if is_kept(0, _SLACK * retention):
            return 0
        return _line_start(file, bisect_left(range(path.stat().st_size), True, key=is_kept))


def expired_rejects(path: Path) -> int:
    """The same for rejects.jsonl, which is limited by size."""
    if (size := path.stat().st_size) <= _SLACK * MAX_REJECT_BYTES:
        return 0
    with open(path, "rb") as file:
        return _line_start(file, size - MAX_REJECT_BYTES)


def _line_start(file: BinaryIO, offset: int) -> int:
    """Of the first line that begins at `offset` or later."""
    return file.seek(offset - 1) + len(file.readline()) if offset else 0
