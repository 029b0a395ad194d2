"""How far a destination has been served from one partition, in the form of a Kafka commit."""

import re
import threading
from collections.abc import Iterable

MAX_LISTED = 200
"""So many offsets fit in the 4,096 characters that a broker keeps beside a commit."""


class DeliveryProgress:
    """An offset, and the offsets below it that are still to be delivered, since alerts are not delivered in order."""

    def __init__(self, offset: int = 0, owed: Iterable[int] = ()) -> None:
        self._offset, self._owed = offset, set(owed)
        self._lock = threading.Lock()

    @classmethod
    def from_commit(cls, offset: int, metadata: str | None) -> "DeliveryProgress":
        """The inverse of `commit`. Kafka's own tools leave the metadata empty, which owes nothing below the offset."""
        listed = re.fullmatch(r"owed:([0-9,]*)", metadata or "")
        return cls(offset, map(int, re.findall(r"\d+", listed[1])) if listed else ())

    def commit(self) -> tuple[int, str]:
        """The offset and the metadata. Past the limit it forgets what was settled, never what is owed."""
        with self._lock:
            owed = sorted(self._owed)
            offset = owed[MAX_LISTED] if len(owed) > MAX_LISTED else self._offset
        return offset, f"owed:{','.join(map(str, owed[:MAX_LISTED]))}"

    def is_settled(self, offset: int) -> bool:
        return offset < self._offset and offset not in self._owed

    def owe(self, offset: int) -> None:
        with self._lock:
            self._owed.add(offset)
            self._offset = max(self._offset, offset + 1)

    def settle(self, offset: int) -> None:
        with self._lock:
            self._owed.discard(offset)

    def expire(self, first: int) -> int:
        """Give up what is below the log's first offset, and say how many of those were not settled."""
        with self._lock:
            lost = {offset for offset in self._owed if offset < first}
            unread = max(first - self._offset, 0)
            self._owed -= lost
            self._offset += unread
        return len(lost) + unread
