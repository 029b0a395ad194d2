"""One worker: keeps the stages in step with the group's assignment, and with the broker's ups and downs."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from streams.config import Config
from streams.core.samples.lines import Partition
from streams.core.summary import count
from streams.errors import UserError
from streams.kafka import topics
from streams.kafka.access import Unreachable, options, probe
from streams.kafka.writer import Writer
from streams.outputs.metrics import Metrics
from streams.runtimes.worker.engine import Engine, passing
from streams.runtimes.worker.fetch import Fetch
from streams.runtimes.worker.router import Cursor, EndOffset
from streams.runtimes.worker.stages import Stages
from streams.runtimes.worker.watchdog import Watchdog

log = logging.getLogger(__name__)

MARK_SECONDS = (0.25, 0.8)
"""Between marks when no samples come: a fortieth of the shortest slot, within these bounds. Else a fifth of that."""
COMMIT_SECONDS = 1.0
PATIENCE_SECONDS = 3.0
"""How long a partition may stand still, or the broker say nothing, before the worker looks into it."""


class Worker:
    """Make it inside the event loop, once the topics exist. Call `start`, at the end `save`, and in any case `stop`."""

    def __init__(self, config: Config, metrics: Metrics, watchdog: Watchdog) -> None:
        self._config, self._metrics, self._watchdog = config, metrics, watchdog
        self._log_name = config.kafka.topic("log")
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._writer = Writer(config.kafka, self.fail)
        self._observer = AIOKafkaConsumer(**options(config.kafka), client_id="tomostream")
        """Asks for offsets, which in the group's consumer would queue behind a fetch.

        Its ends include open transactions, so that a partition which has one does not pass for caught up.
        """
        agents = {"route": (topics.input_topics(config), self._route), "operate": ([self._log_name], self._operate)}
        self._engine = Engine(config.kafka, self, agents)
        self._assigned: set[Partition] | None = None
        self._stages: Stages | None = None
        self._misplaced, self._routed = asyncio.Event(), asyncio.Event()
        self._heard = time.monotonic()
        watchdog.work = self._slots_closed
        self._stopping = False
        self.lost = asyncio.Event()
        """Set while the broker is down."""

    async def start(self) -> list[Awaitable[None]]:
        """Connect, and give what must be run."""
        await self._writer.start()
        await self._observer.start()
        return [self._failure, self._engine.run(), self._place(), self._mark(), self._save(), self._watch_broker()]

    async def save(self) -> None:
        """Stop working, with a checkpoint."""
        self._stopping = True
        await self.revoked()

    async def stop(self) -> None:
        await asyncio.gather(self._engine.stop(), self._writer.stop(), self._observer.stop())

    # What the engine calls

    def assigned(self, partitions: set[Partition]) -> None:
        self._assigned = None if self._stopping else partitions
        self.misplaced()

    async def revoked(self) -> None:
        self._assigned = None
        if stages := self._stages:
            await stages.close()
            await self._engine.commit(await stages.settled())
            self._stages = None
            self._metrics.lag.clear()
            for site in stages.sites:
                self._metrics.forget(site.config.name)
        self._report()

    def misplaced(self) -> None:
        self._misplaced.set()

    def fail(self, error: BaseException) -> None:
        if not self._failure.done():
            self._failure.set_exception(error)

    async def _route(self, fetch: Fetch) -> None:
        if self._stages and not await self._stages.route(fetch):
            self.misplaced()
        self._routed.set()

    async def _operate(self, fetch: Fetch) -> None:
        if self._stages and not await self._stages.operate(fetch):
            self.misplaced()

    # What runs all the time

    async def _place(self) -> None:
        """Load what was assigned, and put the consumer where the stages are."""
        while True:
            await self._misplaced.wait()
            self._misplaced.clear()
            try:
                if (partitions := self._assigned) is not None and self._stages is None:
                    stages = await self._load(partitions)
                    if self._assigned is partitions:
                        self._take_over(stages)
                if self._stages:
                    await self._seek(self._stages)
            except (KafkaError, Unreachable) as error:
                if isinstance(error, KafkaError) and not passing(error):
                    raise
                await asyncio.sleep(0.5)
                self.misplaced()

    async def _mark(self) -> None:
        """Learn where each partition ends, and tell the log, the metrics and the watchdog."""
        still: dict[Partition, int] = {}
        since, shortest = time.monotonic(), min(site.settings.slot for site in self._config.sites.values())
        interval = min(max(shortest / 40, MARK_SECONDS[0]), MARK_SECONDS[1])
        while True:
            await asyncio.sleep(0.2 * interval)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._routed.wait(), 0.8 * interval)
            self._routed.clear()
            stages = self._stages
            offsets = {partition: reader.offset for partition, reader in stages.readers.items()} if stages else {}
            try:
                ends = await self._sight(stages)
            except KafkaError as error:
                if not passing(error):
                    raise
                continue
            if stages is None or stages is not self._stages:
                continue
            await stages.mark()
            for partition, offset in offsets.items():
                if ends[partition] < offset:
                    raise UserError(
                        f"partition {partition.number} of {partition.name} was deleted or cut short; start again"
                    )
                self._metrics.lag.labels(*partition).set(ends[partition] - offset)
            if not (still := {partition: at for partition, at in still.items() if offsets.get(partition) == at}):
                self._watchdog.beat()
                still, since = (
                    {partition: at for partition, at in offsets.items() if at < ends[partition]},
                    time.monotonic(),
                )
            elif time.monotonic() - since > PATIENCE_SECONDS and not stages.busy:
                since = time.monotonic()
                self.misplaced()

    async def _save(self) -> None:
        committed: dict[Partition, int] = {}
        while True:
            await asyncio.sleep(min(COMMIT_SECONDS, self._config.kafka.checkpoint_every))
            if stages := self._stages:
                await stages.checkpoint()
                if (offsets := await stages.settled()) != committed:
                    await self._engine.commit(committed := offsets)

    async def _watch_broker(self) -> None:
        """Tell a broker that is down, which is waited for, from a worker that is stuck."""
        while True:
            await asyncio.sleep(0.5)
            if not self.lost.is_set():
                self._writer.age(0.5)
            if time.monotonic() - self._heard > PATIENCE_SECONDS:
                try:
                    await asyncio.to_thread(probe, self._config.kafka)
                except Unreachable as error:
                    self._watchdog.beat()
                    if not self.lost.is_set():
                        log.warning("%s; waiting for it", error)
                    self.lost.set()
            elif self.lost.is_set():
                log.info("Kafka is back")
                self.lost.clear()
            self._report()

    # Steps of the above

    async def _load(self, partitions: set[Partition]) -> Stages:
        found, _ = await asyncio.to_thread(topics.ensure, self._config)
        stages = Stages(self._config, found, self._writer, self._metrics)
        firsts = await _offsets(self._observer.beginning_offsets, partitions)
        for partition in sorted(partitions):
            if partition.name == self._log_name:
                await stages.restore(partition)
            else:
                committed = await self._engine.committed(partition)
                stages.cursors[partition] = Cursor(firsts[partition] if committed is None else committed)
            self._watchdog.beat()
        ends = await self._sight(stages)
        for partition in partitions:
            await stages.rewind(partition, ends[partition])
        return stages

    def _take_over(self, stages: Stages) -> None:
        self._stages = stages
        for site in stages.sites:
            self._metrics.show(site)
        names = sorted(site.config.name for site in stages.sites)
        listed = ", ".join(names[:10]) + f" and {len(names) - 10} more" * (len(names) > 10)
        log.info("reading %s; sites here: %s", count(len(stages.cursors), "input partition"), listed or "none")
        self._report()

    async def _seek(self, stages: Stages) -> None:
        for partition, first in (await _offsets(self._observer.beginning_offsets, stages.readers)).items():
            await stages.skip_expired(partition, first)
        await self._engine.seek({partition: reader.offset for partition, reader in stages.readers.items()})

    async def _sight(self, stages: Stages | None) -> dict[Partition, int]:
        """The end of each partition, which the cursors are told. With no partition, this still hears the broker."""
        asked = time.time()
        ends = await _offsets(self._observer.end_offsets, (stages and stages.readers) or [Partition(self._log_name, 0)])
        self._heard = time.monotonic()
        for partition, cursor in stages.cursors.items() if stages else ():
            cursor.see(EndOffset(ends[partition], asked, time.time()))
        return ends

    def _slots_closed(self) -> int:
        """One entry can close slots for minutes, while no offset moves."""
        stages = self._stages
        return sum(site.model.updates for site in stages.sites) if stages else 0

    def _report(self) -> None:
        self._watchdog.waiting_for = "Kafka" if self.lost.is_set() else None if self._stages else "its partitions"


async def _offsets(ask: Callable[[list[Any]], Awaitable[Any]], partitions: Iterable[Partition]) -> dict[Partition, int]:
    answer = await ask([TopicPartition(*partition) for partition in partitions])
    return {Partition(*tp): offset for tp, offset in answer.items()}
