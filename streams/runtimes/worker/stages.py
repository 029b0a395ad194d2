"""The two stages as a worker runs them, for one assignment of partitions. A rebalance makes new ones."""

import asyncio
import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass

from aiokafka.errors import KafkaError

from streams.config import Config
from streams.core.checkpoint.format import dumps
from streams.core.samples.lines import Partition
from streams.core.sites.site import Site
from streams.kafka.access import explain
from streams.kafka.topics import Topic
from streams.kafka.writer import Writer
from streams.outputs.metrics import Metrics
from streams.records import Record
from streams.runtimes.worker import checkpoints
from streams.runtimes.worker.fetch import Fetch
from streams.runtimes.worker.router import Cursor, Entry, Router
from streams.runtimes.worker.shard import Shard

log = logging.getLogger(__name__)

_IDLE_CHECKPOINT_SECONDS = 300.0


@dataclass
class _Saving:
    """A shard's last checkpoint."""

    offset: int
    place: int | None
    time: float
    seconds: float = 0.0


class Stages:
    """A fetch is taken only if it continues its partition, so repeated and dropped fetches do no harm."""

    def __init__(self, config: Config, topics: Mapping[str, Topic], writer: Writer, metrics: Metrics) -> None:
        self._config, self._writer, self._metrics = config, writer, metrics
        self._settings, self._log_name = config.kafka, config.kafka.topic("log")
        self._log = topics[self._log_name]
        self._router = Router(config, topics, metrics)
        self.cursors: dict[Partition, Cursor] = {}
        self.shards: dict[Partition, Shard] = {}
        self._savings: dict[Partition, _Saving] = {}
        # Held for a fetch of stage 1, a fetch of stage 2, one entry of that fetch, and a round of checkpoints.
        self._routing, self._operating, self._entry, self._saving = (asyncio.Lock() for _ in range(4))
        self._open, self._could_delete = True, True

    @property
    def readers(self) -> dict[Partition, Cursor | Shard]:
        """For each partition, what holds the next `offset` to read."""
        return {**self.cursors, **self.shards}

    @property
    def sites(self) -> list[Site]:
        return [site for shard in self.shards.values() for site in shard.sites]

    @property
    def busy(self) -> bool:
        return self._routing.locked() or self._operating.locked()

    async def restore(self, partition: Partition) -> None:
        """Take on a partition of the log, from its checkpoint."""
        assert partition.number is not None
        checkpoint = await checkpoints.read(self._settings, partition.number, self._log.id)
        shard = Shard(self._config, partition.number, self._log.partitions, self._metrics)
        if checkpoint:
            for alert in shard.load(checkpoint.state):
                await self._emit(alert)
            if checkpoint.manifest.log_id == self._log.id:
                shard.offset = checkpoint.manifest.offset
            else:
                log.warning(
                    "%s was created anew; partition %d keeps its models, and reads it from the start", *partition
                )
        self._savings[partition] = _Saving(shard.offset, checkpoint.place if checkpoint else None, time.monotonic())
        self.shards[partition] = shard

    async def route(self, fetch: Fetch) -> bool:
        """Stage 1. False if records before the fetch are missing."""
        async with self._routing:
            cursor = self.cursors.get(fetch.partition)
            if not self._open or cursor is None or fetch.end <= cursor.offset:
                return True
            if fetch.start > cursor.offset:
                return False
            records = fetch.records(cursor.offset)
            for output in self._router.route(fetch.partition, cursor, records, time.time()):
                await self._emit(output)
            cursor.move(fetch.end, records)
        return True

    async def operate(self, fetch: Fetch) -> bool:
        """Stage 2. False if records before the fetch are missing."""
        async with self._operating:
            shard = self.shards.get(fetch.partition)
            if shard is None or fetch.start > shard.offset:
                return shard is None
            for record in fetch.records(shard.offset):
                async with self._entry:
                    if not self._open:
                        return True
                    for output in shard.take(record.offset, record.timestamp / 1000, record.value):
                        await self._emit(output)
                await self._writer.share()
            shard.offset = max(shard.offset, fetch.end)
        return True

    async def skip_expired(self, partition: Partition, first: int) -> None:
        """Move on to a partition's first offset, if the next one to read is gone."""
        if (reader := self.readers[partition]).offset < first:
            async with self._operating if partition in self.shards else self._routing:
                if self._open and reader.offset < first:
                    await self._lose(partition, f"offsets {reader.offset} to {first - 1} expired before they were read")
                    reader.offset = first

    async def rewind(self, partition: Partition, end: int) -> None:
        """Before the first fetch, move back to a partition's end, if the broker has less than it once had."""
        if (reader := self.readers[partition]).offset > end:
            await self._lose(partition, f"Kafka has lost offsets {end} to {reader.offset - 1}")
            reader.offset = end

    async def _lose(self, partition: Partition, what: str) -> None:
        log.error("partition %d of %s: %s; going on without them", partition.number, partition.name, what)
        await self._emit(partition.reject(self.readers[partition].offset, 0, "expired", what, None))

    async def mark(self) -> None:
        for entry in self._router.marks(self.cursors):
            await self._emit(entry)

    async def _emit(self, output: Entry | Record) -> None:
        if isinstance(output, Entry):
            await self._writer.send(self._log_name, output.value, partition=output.shard)
        else:
            await self._writer.send(self._settings.topic(output.stream), output.data, output.site.encode() or None)
            self._metrics.record(output)

    async def settled(self) -> dict[Partition, int]:
        """The offsets that are safe to commit. Those of the log are only for outside tools that watch lag."""
        offsets = {partition: cursor.offset for partition, cursor in self.cursors.items()}
        await self._writer.flush()
        return offsets | {partition: saving.offset for partition, saving in self._savings.items()}

    async def close(self) -> None:
        """Finish the fetch and the entry in hand, take no more, and save."""
        self._open = False
        async with self._routing:
            await self.checkpoint()

    async def checkpoint(self) -> None:
        """Save the shards that are due."""
        async with self._saving:
            obsolete = {}
            for partition, shard in list(self.shards.items()):
                if self._due(shard, last := self._savings[partition]):
                    assert partition.number is not None
                    async with self._entry:
                        started, offset, data = time.monotonic(), shard.offset, dumps(shard.save())
                    place = await checkpoints.write(
                        self._writer, self._settings, partition.number, data, self._log.id, offset
                    )
                    self._savings[partition] = _Saving(offset, place, now := time.monotonic(), now - started)
                    self._metrics.checkpoints.inc()
                    if last.place is not None:
                        obsolete[partition.number] = last.place
            if obsolete:
                await self._delete(obsolete)

    def _due(self, shard: Shard, last: _Saving) -> bool:
        if shard.offset == last.offset or not self._open:
            return shard.offset != last.offset
        # A large state must not spend more than a tenth of the time being saved.
        wait = max(self._settings.checkpoint_every, min(10 * last.seconds, _IDLE_CHECKPOINT_SECONDS))
        if not shard.changed:
            wait = max(wait, min(_IDLE_CHECKPOINT_SECONDS, self._settings.retention / 4))
        return time.monotonic() >= last.time + wait

    async def _delete(self, places: dict[int, int]) -> None:
        try:
            await checkpoints.delete_before(self._settings, places)
        except KafkaError as error:
            if self._could_delete and not error.retriable:
                self._could_delete = False
                log.warning("old checkpoints pile up in %s: %s", self._settings.topic("checkpoints"), explain(error))
