"""Compares where the stages are with where their partitions end: for the cursors, the lag metric and the watchdog."""

import time

from streams.config.kafka import KafkaSettings
from streams.core.samples.lines import Partition
from streams.errors import UserError
from streams.outputs.metrics import Metrics
from streams.runtimes.worker.group.observer import Observer
from streams.runtimes.worker.health.stalls import Stalls
from streams.runtimes.worker.health.watchdog import Watchdog
from streams.runtimes.worker.stage1.repartition import EndOffset
from streams.runtimes.worker.stages import Stages

SUSPECT_SECONDS = 3.0
"""How long a partition may stand still, or the broker say nothing, before the worker looks into it."""
TRANSACTION_WARNING_SECONDS = 60.0
"""Producers' default `transaction.timeout.ms`."""


class Monitor:
    """Call `look` several times a second, and `judge` after it if the stages are still the worker's."""

    def __init__(self, settings: KafkaSettings, observer: Observer, metrics: Metrics, watchdog: Watchdog) -> None:
        self._observer, self._metrics, self._watchdog = observer, metrics, watchdog
        self._any_partition = Partition(settings.topic("log"), 0)
        self._stalls = Stalls(min(TRANSACTION_WARNING_SECONDS, settings.stall_timeout))
        watchdog.stuck = self._stalls.describe
        self.last_answer = self._last_moved = time.monotonic()
        self._positions: dict[Partition, int] = {}
        self._ends: dict[Partition, int] = {}
        self._in_transaction: dict[Partition, int] = {}

    async def ask_ends(self, stages: Stages | None) -> dict[Partition, int]:
        """The end of each partition that has a leader, which the cursors are told.

        With no partition, this still hears the broker.
        """
        asked = time.time()
        ends = await self._observer.ends((stages and stages.positions) or [self._any_partition])
        if ends:
            self.last_answer = time.monotonic()
        for partition, cursor in stages.inputs.cursors.items() if stages else ():
            if partition in ends:
                cursor.see(EndOffset(ends[partition], asked, time.time()))
        return ends

    async def look(self, stages: Stages | None) -> None:
        """Bring the cursors up to date with the partitions' ends and open transactions. Raises KafkaError."""
        before, positions = self._positions, stages.positions if stages else {}
        self._ends, cursors = await self.ask_ends(stages), stages.inputs.cursors if stages else {}
        self._positions = {partition: offset for partition, offset in positions.items() if partition in self._ends}
        stopped = {p: c.offset for p, c in cursors.items() if before.get(p) == c.offset < self._ends.get(p, 0)}
        asked, stable = time.time(), await self._observer.stable_ends(stopped)
        self._in_transaction = {p: stopped[p] for p in stable if stable[p] <= stopped[p]}
        for partition in self._in_transaction:
            cursors[partition].stop_at_transaction(asked)

    def judge(self, stages: Stages) -> bool:
        """Tell the metrics and the watchdog. True if a partition gets no fetches, so that a seek may help.

        Raises UserError if a partition has shrunk.
        """
        now = time.monotonic()
        for partition, offset in self._positions.items():
            if self._ends[partition] < offset:
                name = f"partition {partition.number} of {partition.name}"
                raise UserError(f"{name} was deleted or cut short; start again")
            self._metrics.lag.labels(*partition).set(self._ends[partition] - offset)
        self._stalls.note_transactions(self._in_transaction, now)
        if self._stalls.moving(self._positions, self._ends, stages.inputs.waiting | self._in_transaction.keys()):
            self._watchdog.beat()
            self._last_moved = now
        elif now - self._last_moved > SUSPECT_SECONDS and not all(map(stages.inboxes.get, self._stalls.unmoved)):
            self._last_moved = now
            return True
        return False
