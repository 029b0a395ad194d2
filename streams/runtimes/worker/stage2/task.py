"""Runs stage 2 on a worker: for each partition of the log, its shard and its checkpoints."""

import logging
import time
from collections.abc import Awaitable, Callable, Iterable

from streams.config import Config
from streams.core.checkpoint.format import dumps
from streams.kafka.topics import Topic
from streams.kafka.writer import Writer
from streams.outputs.metrics import Metrics
from streams.records import Record
from streams.runtimes.worker.backpressure import PAUSE_AT_ENTRIES, Feedback
from streams.runtimes.worker.fetch import Fetch
from streams.runtimes.worker.inbox import Inbox
from streams.runtimes.worker.stage2 import checkpoints
from streams.runtimes.worker.stage2.log_reader import LogReader
from streams.runtimes.worker.stage2.shard import Shard

log = logging.getLogger(__name__)

_IDLE_CHECKPOINT_SECONDS = 300.0


class ShardTask:
    """Feeds one shard, writes its outputs with `emit`, and saves it. Call `restore` first."""

    def __init__(
        self,
        config: Config,
        number: int,
        topic: Topic,
        writer: Writer,
        metrics: Metrics,
        emit: Callable[[Record], Awaitable[None]],
    ) -> None:
        self._settings, self._number, self._log = config.kafka, number, topic
        self._writer, self._metrics, self._emit = writer, metrics, emit
        self.reader = LogReader(config.kafka, number)
        self.shard = Shard(config, number, topic.partitions, metrics, self.reader.keep)
        self._appended = 0.0
        """The broker's timestamp of the last entry taken."""
        self._saved_offset, self._saved_at, self._saving_seconds = 0, time.monotonic(), 0.0
        self._place: int | None = None
        self._resumed = self._within_entry = False

    @property
    def feedback(self) -> Feedback:
        return Feedback.of(self.shard.offset, self.shard.deferring(PAUSE_AT_ENTRIES))

    async def restore(self) -> None:
        """Load the latest checkpoint, if there is one."""
        if not (checkpoint := await checkpoints.read(self._settings, self._number, self._log.id)):
            return
        manifest, self._place = checkpoint.manifest, checkpoint.place
        await self._write([self.shard.load(checkpoint.state)])
        if await checkpoints.is_of_this_log(self._settings, self._number, manifest, self._log.id):
            self.shard.offset = self._saved_offset = manifest.offset
            self._appended = manifest.appended
        else:
            message = "%s was created anew; partition %d keeps its models, and reads it from the start"
            log.warning(message, *self.shard.partition)
            await self._write([self.shard.lose_deferred()])

    async def operate(self, inbox: Inbox, fetch: Fetch) -> None:
        """Take a fetch of the log. It can be cancelled whenever it does not hold the inbox's lock."""
        await self._resume_deferred(inbox)
        for record in fetch.records(self.shard.offset):
            async with inbox.lock:
                self._appended = record.timestamp / 1000
                await self._write(self.shard.take_in_steps(record.offset, self._appended, record.value))
            await self._resume_deferred(inbox)
            await self._writer.share()
        self.shard.offset = max(self.shard.offset, fetch.end)

    async def _resume_deferred(self, inbox: Inbox) -> None:
        while (offset := self.shard.due()) is not None:
            value = await self.reader.read(offset)
            async with inbox.lock:
                await self._write(self.shard.resume(value))
                self._resumed = True

    async def _write(self, steps: Iterable[Iterable[Record]]) -> None:
        self._within_entry = True
        for records in steps:
            for record in records:
                await self._emit(record)
            await self._writer.share()
        self._within_entry = False

    def checkpoint_due(self, closing: bool) -> bool:
        if not (moved := self.shard.offset != self._saved_offset or self._resumed) or closing:
            return moved
        # A large state must not spend more than a tenth of the time being saved.
        wait = max(self._settings.checkpoint_every, min(10 * self._saving_seconds, _IDLE_CHECKPOINT_SECONDS))
        if not self.shard.changed:
            wait = max(wait, min(_IDLE_CHECKPOINT_SECONDS, self._settings.retention / 4))
        return time.monotonic() >= self._saved_at + wait

    async def checkpoint(self, inbox: Inbox) -> int | None:
        """Save the shard. Returns the place of the checkpoint before, ahead of which all is obsolete."""
        async with inbox.lock:
            if self._within_entry:  # it raised there, and the worker is about to exit
                return None
            started, data, self._resumed = time.monotonic(), dumps(self.shard.save()), False
            offset, appended = self.shard.offset, self._appended
        place = await checkpoints.write(
            self._writer, self._settings, self._number, data, self._log.id, offset, appended
        )
        before, self._place, self._saved_offset, self._saved_at = self._place, place, offset, time.monotonic()
        self._saving_seconds = self._saved_at - started
        self._metrics.checkpoints.inc()
        return before
