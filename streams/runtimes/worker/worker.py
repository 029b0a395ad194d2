"""One worker: keeps the stages in step with the group's assignment, and with the broker's ups and downs."""

import asyncio
import logging
import time
from collections.abc import Awaitable
from contextlib import suppress

from aiokafka.errors import KafkaError

from operators.words import count, some
from streams.config import Config
from streams.core.samples.lines import Partition
from streams.kafka import topics
from streams.kafka.access import is_transient, probe
from streams.kafka.errors import Unreachable
from streams.kafka.writer import Writer
from streams.outputs.metrics import Metrics
from streams.runtimes.worker.backpressure import Feedback
from streams.runtimes.worker.fetch import Fetch
from streams.runtimes.worker.group.engine import Engine
from streams.runtimes.worker.group.observer import Observer
from streams.runtimes.worker.group.start import start_offsets
from streams.runtimes.worker.health.monitor import SUSPECT_SECONDS, Monitor
from streams.runtimes.worker.health.watchdog import Watchdog
from streams.runtimes.worker.inbox import MAX_FETCHES
from streams.runtimes.worker.stages import Stages

log = logging.getLogger(__name__)

REPORT_SECONDS = (0.25, 0.8)
"""Between progress reports: a fortieth of the shortest slot, within these bounds. A fifth of it while samples come."""
COMMIT_SECONDS = 1.0
FEEDBACK_SECONDS = 0.1
"""Between exchanges of feedback while there is a backlog. Otherwise it is `COMMIT_SECONDS`."""


class Worker:
    """Make it inside the event loop, once the topics exist. Call `start`, at the end `save`, and in any case `stop`."""

    def __init__(self, config: Config, metrics: Metrics, watchdog: Watchdog) -> None:
        self._config, self._metrics, self._watchdog = config, metrics, watchdog
        self._log_name = config.kafka.topic("log")
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._writer, self._observer = Writer(config.kafka, self.fail), Observer(config.kafka)
        self._monitor = Monitor(config.kafka, self._observer, metrics, watchdog)
        agents = {"route": (topics.input_topics(config), self._receive), "operate": ([self._log_name], self._receive)}
        self._engine = Engine(config.kafka, self, agents)
        self._assigned: set[Partition] | None = None
        self._stages: Stages | None = None
        self._seek_wanted, self._routed = asyncio.Event(), asyncio.Event()
        watchdog.work = self._slots_closed
        self._stopping = False
        self.lost = asyncio.Event()
        """Set while the broker is down."""

    async def start(self) -> list[Awaitable[None]]:
        """Connect, and return what must be awaited for as long as the worker runs."""
        await self._writer.start()
        await self._observer.start()
        loops = [self._position(), self._report_progress(), self._save(), self._exchange(), self._watch_broker()]
        return [self._failure, self._engine.run(), *loops]

    async def save(self) -> None:
        """Stop working, with a checkpoint."""
        self._stopping = True
        await self.revoked()

    async def stop(self) -> None:
        await asyncio.gather(self._engine.stop(), self._writer.stop(), self._observer.stop())

    # What the engine and the stages call

    def assigned(self, partitions: set[Partition]) -> None:
        self._assigned = None if self._stopping else partitions
        self.request_seek()

    async def revoked(self) -> None:
        self._assigned = None
        if stages := self._stages:
            await stages.close()
            await self._engine.commit({**await stages.committable(), **stages.feedback})
            self._stages = None
            self._metrics.lag.clear()
            for site in stages.sites:
                self._metrics.forget(site.config.name)
        self._show_readiness()

    def is_full(self, partition: Partition) -> bool:
        stages = self._stages
        return stages is None or len(stages.inboxes.get(partition, ())) >= MAX_FETCHES

    def finished(self, partition: Partition) -> None:
        if not self.is_full(partition):
            self._engine.resume(partition)
        if partition.name != self._log_name:
            self._routed.set()

    def request_seek(self) -> None:
        self._seek_wanted.set()

    def fail(self, error: BaseException) -> None:
        if not self._failure.done():
            self._failure.set_exception(error)

    async def _receive(self, fetch: Fetch) -> None:
        if self._stages and not self._stages.put(fetch):
            self.request_seek()

    # What runs all the time

    async def _position(self) -> None:
        """Load what was assigned, and seek the consumer to where the stages are."""
        while True:
            await self._seek_wanted.wait()
            self._seek_wanted.clear()
            try:
                if (partitions := self._assigned) is not None and self._stages is None:
                    stages = await self._load(partitions)
                    if self._assigned is partitions:
                        self._take_over(stages)
                if self._stages:
                    await self._seek(self._stages)
            except (KafkaError, Unreachable) as error:
                if isinstance(error, KafkaError) and not is_transient(error):
                    raise
                await asyncio.sleep(0.5)
                self.request_seek()

    async def _report_progress(self) -> None:
        """Learn where each partition ends, and write to the log how far each has been routed."""
        shortest = min(site.settings.slot for site in self._config.sites.values())
        interval = min(max(shortest / 40, REPORT_SECONDS[0]), REPORT_SECONDS[1])
        while True:
            await asyncio.sleep(0.2 * interval)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._routed.wait(), 0.8 * interval)
            self._routed.clear()
            stages = self._stages
            try:
                await self._monitor.look(stages)
            except KafkaError as error:
                if not is_transient(error):
                    raise
                continue
            if stages and stages is self._stages:
                await stages.inputs.report()
                if self._monitor.judge(stages):
                    self.request_seek()

    async def _save(self) -> None:
        """Write the checkpoints that are due, and commit the input's offsets."""
        committed: dict[Partition, int] = {}
        while True:
            await asyncio.sleep(min(COMMIT_SECONDS, self._config.kafka.checkpoint_every))
            if stages := self._stages:
                await stages.checkpoint()
                if (offsets := await stages.committable()) != committed:
                    await self._engine.commit(committed := offsets)

    async def _exchange(self) -> None:
        """Publish the feedback of this worker's shards, and get that of the others'."""
        last = 0.0
        while True:
            await asyncio.sleep(FEEDBACK_SECONDS)
            stages = self._stages
            if stages and (stages.needs_feedback or time.monotonic() - last >= COMMIT_SECONDS):
                last = time.monotonic()
                await self._engine.commit(stages.feedback)
                found = await self._engine.committed(stages.remote_shards)
                stages.remote_feedback = {partition: Feedback(*pair) for partition, pair in found.items()}

    async def _watch_broker(self) -> None:
        """Tell a broker that is down, which is waited for, from a worker that is stuck."""
        while True:
            await asyncio.sleep(0.5)
            if not self.lost.is_set():
                self._writer.age(0.5)
            if time.monotonic() - self._monitor.last_answer > SUSPECT_SECONDS:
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
            self._show_readiness()

    # Steps of the above

    async def _load(self, partitions: set[Partition]) -> Stages:
        found, _ = await asyncio.to_thread(topics.ensure, self._config)
        stages = Stages(self._config, found, self._writer, self._metrics)
        inputs = sorted(partition for partition in partitions if partition.name != self._log_name)
        offsets = {partition: offset for partition, (offset, _) in (await self._engine.committed(inputs)).items()}
        offsets |= await start_offsets(self._config, found, set(inputs) - offsets.keys(), self._observer)
        for partition in sorted(partitions - set(inputs)):
            await stages.add_shard(partition)
            self._watchdog.beat()
        for partition in inputs:
            stages.add_input(partition, offsets[partition])
        await stages.open(await self._monitor.ask_ends(stages))
        return stages

    def _take_over(self, stages: Stages) -> None:
        self._stages = stages
        stages.start(self)
        for task in stages.shards.values():
            task.shard.show(self._metrics)
        names = sorted(site.config.name for site in stages.sites)
        listed = some(names, 10)
        log.info("reading %s; sites here: %s", count(len(stages.inputs.cursors), "input partition"), listed or "none")
        self._show_readiness()

    async def _seek(self, stages: Stages) -> None:
        for partition, first in (await self._observer.firsts(stages.inboxes)).items():
            await stages.skip_expired(partition, first)
        await self._engine.seek({partition: inbox.offset for partition, inbox in stages.inboxes.items()})

    def _slots_closed(self) -> int:
        """A shard can close slots for minutes while no offset moves."""
        stages = self._stages
        return sum(site.model.updates for site in stages.sites) if stages else 0

    def _show_readiness(self) -> None:
        self._watchdog.waiting_for = "Kafka" if self.lost.is_set() else None if self._stages else "its partitions"
