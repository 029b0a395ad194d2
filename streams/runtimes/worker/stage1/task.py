"""Runs stage 1 on a worker: one task for each input partition."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator, Mapping
from functools import partial
from typing import Any

from streams.config import Config
from streams.core.samples.lines import Partition
from streams.kafka.topics import Topic
from streams.kafka.writer import Writer
from streams.outputs.metrics import Metrics
from streams.records import Record
from streams.runtimes.worker.backpressure import Feedback, Window
from streams.runtimes.worker.fetch import Fetch
from streams.runtimes.worker.inbox import Inbox
from streams.runtimes.worker.stage1.repartition import Cursor, LogEntry, Repartitioner

BACKLOG_BYTES = 256 << 10
"""A fetch of this size is taken to come from a backlog."""
CHUNK_BYTES = 1 << 20
CHUNK_RECORDS, MAX_CHUNK_BYTES = 4000, 4 << 20
"""A chunk has a fixed cost, so one of long single-line records may be larger than `CHUNK_BYTES`."""
_POLL_SECONDS = 0.01


class InputTasks:
    """Partitions in a backlog take turns, a chunk at a time, as the second stage has room. Live ones go between them.

    `feedback` gives the latest word from a partition of the log, and `emit` writes a reject.
    """

    def __init__(
        self,
        config: Config,
        topics: Mapping[str, Topic],
        writer: Writer,
        metrics: Metrics,
        feedback: Callable[[int], Feedback],
        emit: Callable[[Record], Awaitable[None]],
    ) -> None:
        self._writer, self._feedback, self._emit, self._log_name = writer, feedback, emit, config.kafka.topic("log")
        self.repartitioner = Repartitioner(config, topics, metrics)
        self.cursors: dict[Partition, Cursor] = {}
        self.waiting: set[Partition] = set()
        """The partitions that back-pressure is holding."""
        self._windows: defaultdict[int, Window] = defaultdict(Window)
        self._written_to: dict[Partition, set[int]] = {}
        self._backlog_turn = asyncio.Lock()

    async def route(self, inbox: Inbox, fetch: Fetch) -> None:
        """Write a fetch to the log. It can be cancelled whenever it does not hold the inbox's lock."""
        partition, cursor, backlog = fetch.partition, self.cursors[fetch.partition], False
        for records, size in _chunks(fetch, cursor.offset):
            backlog = backlog or size >= BACKLOG_BYTES
            while not await self._try(inbox, partition, records, backlog):
                self.waiting.add(partition)
                await asyncio.sleep(_POLL_SECONDS)
            self.waiting.discard(partition)
        cursor.move(fetch.end, [])

    async def report(self) -> None:
        """Tell the second stage how far each partition has been routed."""
        for entry in self.repartitioner.reports(self.cursors):
            await self._writer.send(self._log_name, entry.value, partition=entry.shard)

    async def _try(self, inbox: Inbox, partition: Partition, records: list[Any], backlog: bool) -> bool:
        """Route a chunk, unless back-pressure forbids it."""
        # Pausing a partition that carries several sites would stop them all, and could deadlock two of them.
        shard = self.repartitioner.shard_of_only_site(partition.name)
        if shard is not None and self._feedback(shard).pauses(partition):
            return False
        if not backlog:
            await self._write(inbox, partition, records)
            return True
        async with self._backlog_turn:
            if any(self._window(shard).full for shard in self._written_to.get(partition, ())):
                return False
            await self._write(inbox, partition, records)
            await self._writer.share()
        return True

    async def _write(self, inbox: Inbox, partition: Partition, records: list[Any]) -> None:
        cursor, shards = self.cursors[partition], set()
        async with inbox.lock:
            for output in self.repartitioner.route(partition, cursor, records, time.time()):
                if isinstance(output, LogEntry):
                    delivery = await self._writer.send(self._log_name, output.value, partition=output.shard)
                    window = self._window(output.shard)
                    window.sent(len(output.value))
                    delivery.add_done_callback(partial(_acknowledge, window, len(output.value)))
                    shards.add(output.shard)
                else:
                    await self._emit(output)
            cursor.move(records[-1].offset + 1, records)
        self._written_to[partition] = shards

    def _window(self, shard: int) -> Window:
        self._windows[shard].read_to(self._feedback(shard).offset, time.monotonic())
        return self._windows[shard]


def _acknowledge(window: Window, size: int, delivery: asyncio.Future[Any]) -> None:
    if not delivery.cancelled() and not delivery.exception():
        window.acknowledged(delivery.result().offset, size)


def _chunks(fetch: Fetch, start: int) -> Iterator[tuple[list[Any], int]]:
    """A fetch's records from an offset on, in lists of whole record batches, each with its estimated bytes.

    It uses the fetch up, so that only one chunk at a time is held decompressed.
    """
    records: list[Any] = []
    size = 0
    fetch.batches.reverse()
    while fetch.batches:
        batch = list(fetch.batches.pop())
        if batch and batch[0].offset < start:
            batch = [record for record in batch if record.offset >= start]
        if not batch:
            continue
        records += batch
        size += len(batch) * (each := len(batch[-1].value or b" "))
        if size >= CHUNK_BYTES and (len(records) >= CHUNK_RECORDS or size >= MAX_CHUNK_BYTES or each > 4096):
            yield records, size
            records, size = [], 0
    if records:
        yield records, size
