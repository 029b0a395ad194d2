"""When the first stage must wait for the second, which may run on another worker.

The second stage publishes `Feedback` as the consumer group's committed offset for each partition of the log, so it
needs no topic or right of its own. Feedback only paces the work: if it is stale or lost, no output changes.
"""

import zlib
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from streams.core.samples.lines import Partition

PAUSE_AT_ENTRIES = 64
"""An input partition is paused while so many of its entries are deferred."""
WINDOW_SECONDS = 1.5
MIN_WINDOW_BYTES = 1 << 20
_MAX_PAUSED = 100
"""Brokers limit the metadata of a commit, some to 1 kB."""


class Feedback(NamedTuple):
    """How far a partition of the log has been read, and which input partitions have run ahead, as hashes."""

    offset: int = 0
    paused: str = ""

    @classmethod
    def of(cls, offset: int, paused: Iterable[Partition]) -> "Feedback":
        return cls(offset, ",".join(sorted(map(_hash, paused))[:_MAX_PAUSED]))

    def pauses(self, partition: Partition) -> bool:
        return bool(self.paused) and _hash(partition) in self.paused


class Window:
    """Credit-based flow control for what one worker writes to one partition of the log.

    Unread bytes may amount to what was read in the last `WINDOW_SECONDS`. So a backlog stays in its input topic, and
    a live site that shares the log's partition finds only about that much work ahead of its own entries.
    """

    def __init__(self) -> None:
        self._unread_bytes = 0
        self._unread: deque[tuple[int, int]] = deque()
        """Offset and size."""
        self._read: deque[tuple[float, int]] = deque()
        """Time and size."""

    def sent(self, size: int) -> None:
        self._unread_bytes += size

    def acknowledged(self, offset: int, size: int) -> None:
        self._unread.append((offset, size))

    def read_to(self, offset: int, now: float) -> None:
        """The second stage has read everything before this offset."""
        size = 0
        while self._unread and self._unread[0][0] < offset:
            size += self._unread.popleft()[1]
        if size:
            self._unread_bytes -= size
            self._read.append((now, size))
        while self._read and self._read[0][0] < now - WINDOW_SECONDS:
            self._read.popleft()

    @property
    def full(self) -> bool:
        return self._unread_bytes >= max(MIN_WINDOW_BYTES, sum(size for _, size in self._read))


def _hash(partition: Partition) -> str:
    return f"{zlib.crc32(f'{partition.name}/{partition.number}'.encode()):08x}"
