"""Tells a worker that is stuck from one whose partitions wait for a reason."""

import logging
from collections.abc import Collection, Mapping

from streams.core.samples.lines import Partition
from streams.text.times import show_duration

log = logging.getLogger(__name__)


class Stalls:
    """Works in rounds. A round notes every partition that has records to read, and ends when each has moved."""

    def __init__(self, transaction_warning_after: float) -> None:
        self._warn_after = transaction_warning_after
        self.unmoved: dict[Partition, int] = {}
        """The partitions of this round that are still at the offset where they were."""
        self._transactions: dict[Partition, tuple[int, float]] = {}
        """The offset at which a partition has stopped, and since when."""
        self._warned: set[Partition] = set()

    def moving(
        self, positions: Mapping[Partition, int], ends: Mapping[Partition, int], excused: Collection[Partition]
    ) -> bool:
        """Whether a round has ended. An `excused` partition is waiting for something other than this worker."""
        behind = {p: offset for p, offset in positions.items() if offset < ends[p] and p not in excused}
        self.unmoved = {p: offset for p, offset in self.unmoved.items() if behind.get(p) == offset}
        if self.unmoved:
            return False
        self.unmoved = behind
        return True

    def describe(self) -> str:
        """The partitions that have not moved, for a message."""
        return ", ".join(f"partition {p.number} of {p.name} at offset {at}" for p, at in list(self.unmoved.items())[:3])

    def note_transactions(self, stopped: Mapping[Partition, int], now: float) -> None:
        """Given the partitions that have stopped at an open transaction, log those that stay there, and their end."""
        before, self._transactions = self._transactions, {}
        for partition, offset in stopped.items():
            at, since = before.get(partition, (offset, now))
            self._transactions[partition] = offset, since if at == offset else now
        hung = {partition for partition, (_, since) in self._transactions.items() if now - since > self._warn_after}
        for partition in hung - self._warned:
            log.warning(
                "partition %d of %s: a transaction has been open at offset %d for over %s, and the sites that the"
                " partition carries wait for it. If its producer is gone, see `kafka-transactions.sh find-hanging`",
                *(partition.number, partition.name, stopped[partition], show_duration(self._warn_after)),
            )
        for partition in self._warned - hung:
            log.info("partition %d of %s no longer waits for a transaction", partition.number, partition.name)
        self._warned = hung
