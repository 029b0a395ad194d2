"""The two stages as a worker runs them, for one assignment of partitions. A rebalance makes new ones."""

import asyncio
import logging
import math
import time
from collections.abc import Mapping
from typing import Protocol

from aiokafka.errors import KafkaError

from streams.config import Config
from streams.core.samples.lines import Partition
from streams.core.sites.site import Site
from streams.kafka.access import explain
from streams.kafka.topics import Topic, input_topics
from streams.kafka.writer import Writer
from streams.outputs.metrics import Metrics
from streams.records import Record
from streams.runtimes.worker.backpressure import Feedback
from streams.runtimes.worker.fetch import Fetch
from streams.runtimes.worker.inbox import Inbox
from streams.runtimes.worker.stage1.repartition import Cursor
from streams.runtimes.worker.stage1.task import InputTasks
from streams.runtimes.worker.stage2 import checkpoints
from streams.runtimes.worker.stage2.task import ShardTask

log = logging.getLogger(__name__)

_TRICKLE_SECONDS, _BACKLOG_SECONDS = 0.01, 1.0
"""A fetch that takes longer than the first counts as a backlog for the second."""


class Listener(Protocol):
    """What the partitions' tasks tell the worker."""

    def finished(self, partition: Partition) -> None:
        """A fetch has been dealt with, so the partition's inbox has room."""

    def fail(self, error: BaseException) -> None:
        """The worker cannot go on."""


class Stages:
    """Each partition has an inbox and a task of its own, so that one with a backlog does not block another.

    Add the partitions, `open`, `start`, and at the end `close`.
    """

    def __init__(self, config: Config, topics: Mapping[str, Topic], writer: Writer, metrics: Metrics) -> None:
        self._config, self._topics, self._writer, self._metrics = config, topics, writer, metrics
        self._log_name = config.kafka.topic("log")
        self.inputs = InputTasks(config, topics, writer, metrics, self._feedback, self._emit)
        self.shards: dict[Partition, ShardTask] = {}
        self.inboxes: dict[Partition, Inbox] = {}
        self.remote_feedback: dict[Partition, Feedback] = {}
        """The latest from the `remote_shards`."""
        self._last_backlog = -math.inf
        self._all_partitions = sum(topics[name].partitions for name in [self._log_name, *input_topics(config)])
        self._tasks: dict[Partition, asyncio.Task[None]] = {}
        self._saving = asyncio.Lock()
        self._closed, self._could_delete = False, True

    @property
    def positions(self) -> dict[Partition, int]:
        """For each partition, the offset of the next record to work on."""
        inputs = {partition: cursor.offset for partition, cursor in self.inputs.cursors.items()}
        return inputs | {partition: task.shard.offset for partition, task in self.shards.items()}

    @property
    def sites(self) -> list[Site]:
        return [site for task in self.shards.values() for site in task.shard.sites]

    @property
    def remote_shards(self) -> list[Partition]:
        """The partitions of the log that this worker may write to, and another reads."""
        used = (Partition(self._log_name, number) for number in self.inputs.repartitioner.used_shards)
        return [partition for partition in used if partition not in self.shards and self.inputs.cursors]

    @property
    def feedback(self) -> dict[Partition, Feedback]:
        """That of this worker's shards."""
        return {partition: task.feedback for partition, task in self.shards.items()}

    @property
    def needs_feedback(self) -> bool:
        """Whether feedback is urgent: there are other workers, and this one has more than a trickle of work."""
        busy = any(self.inboxes.values()) or time.monotonic() - self._last_backlog < _BACKLOG_SECONDS
        return busy and len(self.inboxes) < self._all_partitions

    def add_input(self, partition: Partition, offset: int) -> None:
        self.inputs.cursors[partition] = Cursor(offset)

    async def add_shard(self, partition: Partition) -> None:
        """Take on a partition of the log, from its checkpoint."""
        assert partition.number is not None
        topic = self._topics[self._log_name]
        task = ShardTask(self._config, partition.number, topic, self._writer, self._metrics, self._emit)
        await task.restore()
        self.shards[partition] = task

    async def open(self, ends: Mapping[Partition, int]) -> None:
        """Give each partition its inbox. If the broker has less of one than it once had, move back to its end."""
        for partition, offset in self.positions.items():
            reader = self.shards[partition].shard if partition in self.shards else self.inputs.cursors[partition]
            if offset > (end := ends.get(partition, offset)):
                await self._lose(partition, offset, f"Kafka has lost offsets {end} to {offset - 1}")
                reader.offset = end
            self.inboxes[partition] = Inbox(reader.offset)

    def start(self, listener: Listener) -> None:
        self._tasks = {partition: asyncio.create_task(self._serve(partition, listener)) for partition in self.inboxes}

    def put(self, fetch: Fetch) -> bool:
        """Queue a fetch. False if records before it are missing."""
        return fetch.partition not in self.inboxes or self.inboxes[fetch.partition].put(fetch)

    async def skip_expired(self, partition: Partition, first: int) -> None:
        """Move on to a partition's first offset, if the next one to fetch is gone."""
        if (offset := self.inboxes[partition].offset) < first and not self._closed:
            await self._lose(partition, offset, f"offsets {offset} to {first - 1} expired before they were read")
            self.put(Fetch(partition, offset, first, []))

    async def committable(self) -> dict[Partition, int]:
        """The offsets of the input partitions, once everything before them is safely in the log."""
        offsets = {partition: cursor.offset for partition, cursor in self.inputs.cursors.items()}
        await self._writer.flush()
        return offsets

    async def checkpoint(self) -> None:
        """Save the shards that are due."""
        async with self._saving:
            obsolete = {}
            for partition, task in self.shards.items():
                assert partition.number is not None
                if task.checkpoint_due(self._closed) and (place := await task.checkpoint(self.inboxes[partition])):
                    obsolete[partition.number] = place
            if obsolete:
                await self._delete(obsolete)

    async def close(self) -> None:
        """Finish the step that each task has in hand, take no more, and save."""
        await asyncio.gather(*map(self._stop, self._tasks))
        self._closed = True
        await self.checkpoint()
        await asyncio.gather(*(task.reader.close() for task in self.shards.values()))

    async def _stop(self, partition: Partition) -> None:
        async with self.inboxes[partition].lock:
            self._tasks[partition].cancel()
            await asyncio.wait([self._tasks[partition]])

    async def _serve(self, partition: Partition, listener: Listener) -> None:
        inbox = self.inboxes[partition]
        work = self.shards[partition].operate if partition in self.shards else self.inputs.route
        try:
            while True:
                fetch, started = await inbox.first(), time.monotonic()
                await work(inbox, fetch)
                if time.monotonic() - started > _TRICKLE_SECONDS:
                    self._last_backlog = time.monotonic()
                inbox.done()
                listener.finished(partition)
        except Exception as error:
            listener.fail(error)

    async def _lose(self, partition: Partition, offset: int, what: str) -> None:
        log.error("partition %d of %s: %s; going on without them", partition.number, partition.name, what)
        await self._emit(partition.reject(offset, 0, "expired", what, None))

    def _feedback(self, shard: int) -> Feedback:
        partition = Partition(self._log_name, shard)
        task = self.shards.get(partition)
        return task.feedback if task else self.remote_feedback.get(partition, Feedback())

    async def _emit(self, record: Record) -> None:
        await self._writer.send(self._config.kafka.topic(record.stream), record.data, record.site.encode() or None)
        self._metrics.record(record)

    async def _delete(self, places: dict[int, int]) -> None:
        try:
            await checkpoints.delete_before(self._config.kafka, places)
        except KafkaError as error:
            if self._could_delete and not error.retriable:
                self._could_delete = False
                log.warning(
                    "old checkpoints pile up in %s: %s", self._config.kafka.topic("checkpoints"), explain(error)
                )
