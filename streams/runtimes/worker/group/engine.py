"""Faust, made to hand its agents whole fetches and to leave offsets to the worker.

Every use of a private name of Faust or of aiokafka's consumer is here.
"""

import asyncio
import logging
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Collection, Coroutine, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, Protocol

import faust
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.consumer.fetcher import FetchResult
from aiokafka.errors import (
    CommitFailedError,
    CorruptRecordException,
    IllegalStateError,
    InvalidSessionTimeoutError,
    KafkaError,
)
from faust.app.base import BootStrategy
from faust.tables.manager import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import ConsumerMessage
from mode.threads import WorkerThread

from streams.config.kafka import KafkaSettings
from streams.core.samples.lines import Partition
from streams.errors import UserError
from streams.kafka.access import is_transient, options
from streams.kafka.mends import set_private
from streams.runtimes.worker.fetch import Fetch

FETCH_BYTES, PARTITION_BYTES = 32 << 20, (256 << 10, 4 << 20)
"""A fetch's size is shared among the assigned partitions, each of which gets an amount within these bounds."""
WAIT_MS, PAUSED_WAIT_MS = 200, 30
"""How long the broker may hold a fetch that finds nothing. A partition that is resumed has to wait for its end."""
GATHER_SECONDS = 0.04
"""The pause once all is read. A fetch has a fixed cost, and a trickle would otherwise pay it for every record."""
REBALANCE_SECONDS = 60
"""How long the group waits for a worker to finish what it is doing, and save."""

Agent = tuple[Collection[str], Callable[[Fetch], Awaitable[None]]]
"""Some topics, and what to do with each fetch of theirs. While that waits, no partition is fetched."""

# Its errors reach us as exceptions. A service logs under the module of its class, so this one is among them.
for _library in ("faust", "mode", __name__):
    logging.getLogger(_library).setLevel(logging.CRITICAL + 1)


class Owner(Protocol):
    """What the engine calls, on the main event loop."""

    def assigned(self, partitions: set[Partition]) -> None:
        """These partitions are now the worker's. Each stays paused until `Engine.seek` names it."""

    async def revoked(self) -> None:
        """Every partition is about to be taken away; the group waits for this."""

    def is_full(self, partition: Partition) -> bool:
        """Whether to pause a partition until `Engine.resume`. Unlike the rest, the consumer's thread calls this."""

    def request_seek(self) -> None:
        """Faust has dropped fetches, as it does around a rebalance: seek again."""

    def fail(self, error: BaseException) -> None:
        """The worker cannot go on."""


class Engine:
    """One member of the consumer group."""

    def __init__(self, settings: KafkaSettings, owner: Owner, agents: Mapping[str, Agent]) -> None:
        app: Any = _App(
            settings.prefix,
            broker="kafka://",
            store="memory://",
            TableManager=_NoTables,
            web_enabled=False,
            topic_disable_leader=True,
            topic_allow_declare=False,
            table_standby_replicas=0,
            stream_wait_empty=False,
            stream_buffer_maxsize=2,
            stream_recovery_delay=0,
            loop=asyncio.get_running_loop(),
        )
        app.kafka, app.owner, self._app = settings, owner, app
        for name, (topics, handle) in agents.items():
            self._add_agent(name, topics, handle)

        async def assigned(_: object, tps: Iterable[Any], **__: object) -> None:
            owner.assigned({Partition(*tp) for tp in tps})

        async def revoked(*_: object, **__: object) -> None:
            await owner.revoked()

        app.on_partitions_assigned.connect(assigned)
        app.on_partitions_revoked.connect(revoked)

    def _add_agent(self, name: str, topics: Collection[str], handle: Callable[[Fetch], Awaitable[None]]) -> None:
        async def agent(fetches: Any) -> None:
            async for fetch in fetches:
                try:
                    await handle(fetch)
                except Exception as error:  # Faust would restart the agent, and lose the fetch
                    self._app.owner.fail(error)

        channel = self._app.topic(*topics, acks=False, schema=_AsItIs())
        self._app.agent(channel, name=name)(agent)

    async def run(self) -> None:
        """Join the group, and deliver fetches. Ends only by raising."""
        await asyncio.gather(self._app.start(), self._check())

    async def _check(self) -> None:
        """Faust never asks for the group's errors, so a worker that was turned away would stay alive and idle."""

        async def check(consumer: Any) -> None:
            consumer._coordinator.check_errors()

        while not self._app.should_stop:
            await asyncio.sleep(0.5)
            try:
                if self._app.consumer._thread.running:
                    await self._in_thread(check)
            except InvalidSessionTimeoutError:
                raise UserError("the broker forbids this kafka.session_timeout; most allow 6s to 30m") from None
            except KafkaError as error:
                if not is_transient(error):
                    raise
        raise self._app.crash_reason or RuntimeError("Faust has stopped")

    async def stop(self) -> None:
        """Leave the group, so that the others need not wait for this worker to time out."""
        await self._app.stop()

    async def seek(self, offsets: Mapping[Partition, int]) -> None:
        """Read on from these offsets, in those of the partitions that are still assigned."""

        async def seek(consumer: Any) -> None:
            for tp in consumer.assignment() & offsets.keys():
                consumer.seek(tp, offsets[Partition(*tp)])
                if not self._app.owner.is_full(Partition(*tp)):
                    consumer.resume(tp)

        await self._in_thread(seek)

    def resume(self, partition: Partition) -> None:
        """Go on fetching a partition, if it was paused for being full. It does not wait."""
        thread, tp = self._app.consumer._thread, TopicPartition(*partition)

        def resume() -> None:
            if tp in thread._consumer.assignment():
                thread._consumer.resume(tp)

        with suppress(RuntimeError):  # the thread has crashed, which `run` reports
            thread.thread_loop.call_soon_threadsafe(resume)

    async def committed(self, partitions: Iterable[Partition]) -> dict[Partition, tuple[int, str]]:
        """The group's offset and its metadata for those of any partitions that have one."""
        asked = [TopicPartition(*partition) for partition in partitions]
        found = await self._in_thread(lambda consumer: consumer._coordinator.fetch_committed_offsets(asked))
        return {Partition(*tp): (offset, metadata or "") for tp, (offset, metadata) in found.items()}

    async def commit(self, offsets: Mapping[Partition, int | tuple[int, str]]) -> None:
        """Commit offsets, each with metadata or without. Does nothing if the group has moved on without this worker."""

        async def commit(consumer: Any) -> None:
            if own := {tp: offsets[Partition(*tp)] for tp in consumer.assignment() & offsets.keys()}:
                with suppress(CommitFailedError, IllegalStateError):
                    await consumer.commit(own)

        await self._in_thread(commit)

    async def _in_thread(self, call: Callable[[Any], Coroutine[Any, Any, Any]]) -> Any:
        """Faust's own queue to the consumer's thread has two workers, and a fetch holds one of them."""
        thread = self._app.consumer._thread
        try:
            if not self._app.crash_reason:
                done = asyncio.run_coroutine_threadsafe(call(thread._consumer), thread.thread_loop)
                return await asyncio.wrap_future(done)
        except (Exception, asyncio.CancelledError):
            if not self._app.crash_reason:
                raise
        # A crash ends that thread, and whatever a call meets there then would hide the cause.
        raise self._app.crash_reason


class _Unopened(OrderedDict[Any, Any]):
    """aiokafka's store of fetch results. Each that is put here yields one `Fetch`, not an object a record."""

    def __setitem__(self, tp: Any, result: Any) -> None:
        if isinstance(result, FetchResult):
            records = result._partition_records
            records._records_iterator = self._whole(Partition(*tp), records)
        super().__setitem__(tp, result)

    @staticmethod
    def _whole(partition: Partition, records: Any) -> Iterator[Fetch]:
        start, batches = records.next_fetch_offset, []
        while records._records.has_next():
            batch = records._records.next_batch()
            if not batch.validate_crc():
                raise CorruptRecordException(f"partition {partition.number} of {partition.name}, after offset {start}")
            if batch.is_transactional:
                records._consume_aborted_up_to(batch.base_offset)
            if batch.is_control_batch:  # it ends its producer's transaction
                records._aborted_producers.discard(batch.producer_id)
            elif not (batch.is_transactional and batch.producer_id in records._aborted_producers):
                batches.append(batch)
            records.next_fetch_offset = batch.next_offset
        yield Fetch(partition, start, records.next_fetch_offset, batches)


class _Daemon(WorkerThread):
    """A consumer that hangs must not keep a failed worker alive."""

    def start(self) -> None:
        self.daemon = True
        super().start()


class _ConsumerThread(driver.AIOKafkaConsumerThread):
    app: Any
    _consumer: Any
    Worker = _Daemon
    running = False
    _not_before = 0.0

    def _create_consumer(self, loop: Any) -> Any:
        settings = self.app.kafka
        return AIOKafkaConsumer(
            **options(settings),
            client_id="tomostream",
            group_id=settings.prefix,
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            fetch_max_bytes=FETCH_BYTES,
            fetch_max_wait_ms=WAIT_MS,
            metadata_max_age_ms=30_000,
            session_timeout_ms=round(settings.session_timeout * 1000),
            heartbeat_interval_ms=round(min(settings.session_timeout / 4, 1) * 1000),
            rebalance_timeout_ms=REBALANCE_SECONDS * 1000,
            request_timeout_ms=(REBALANCE_SECONDS + 5) * 1000,
            max_poll_interval_ms=2**31 - 1,  # the watchdog detects stalls instead
        )

    async def on_start(self) -> None:
        await super().on_start()
        set_private(self._consumer, "_fetcher._records", _Unopened())
        # These two change as the worker runs. Setting them here shows at the start that they still exist.
        set_private(self._consumer, "_fetcher._max_partition_fetch_bytes", PARTITION_BYTES[0])
        set_private(self._consumer, "_fetcher._fetch_max_wait_ms", WAIT_MS)
        self.running = True

    async def on_partitions_assigned(self, assigned: Any, generation_id: int = 0) -> None:
        self._consumer.pause(*self._consumer.assignment())
        share, (least, most) = FETCH_BYTES // max(len(assigned), 1), PARTITION_BYTES
        self._consumer._fetcher._max_partition_fetch_bytes = min(max(share, least), most)
        await super().on_partitions_assigned(assigned, generation_id)

    async def _fetch_records(self, *arguments: Any, **keywords: Any) -> Any:
        await asyncio.sleep(self._not_before - time.monotonic())
        try:
            found: Any = await super()._fetch_records(*arguments, **keywords)
        except KafkaError as error:
            if not is_transient(error):
                raise
            return {}
        # The next request has not gone out yet, so a pause here wastes no fetch.
        self._consumer.pause(*(tp for tp in found if self.app.owner.is_full(Partition(*tp))))
        self._consumer._fetcher._fetch_max_wait_ms = PAUSED_WAIT_MS if self._consumer.paused() else WAIT_MS
        if found and all(fetch.end >= self._consumer.highwater(tp) for tp, (fetch,) in found.items()):
            self._not_before = time.monotonic() + GATHER_SECONDS
        return found


class _Consumer(driver.Consumer):
    app: Any

    def _new_consumer_thread(self) -> Any:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    def _to_message(self, tp: Any, fetch: Any) -> Any:
        # With the same offset in all, Faust takes none for a repeat after a seek.
        (topic, number), generation = tp, self.app.consumer_generation_id
        return ConsumerMessage(topic, number, 0, 0.0, 0, [], None, fetch, None, 0, 0, tp, generation_id=generation)

    async def perform_seek(self) -> None:
        self.app.owner.request_seek()

    def on_buffer_full(self, tp: Any) -> None:
        """A full queue makes the fetcher wait. Faust would also stop asking for the partition, for a second."""

    async def verify_all_partitions_active(self) -> None:
        """The watchdog does this."""


class _Transport(driver.Transport):
    Consumer = _Consumer


class _NoTables(TableManager):
    async def on_start(self) -> None:
        """Without the second that Faust allows for tables to be declared."""
        await self._update_channels()
        await self.recovery.start()


class _AsItIs(faust.Schema[Any, Any]):
    def loads_value(self, app: Any, message: Any, **_: Any) -> Any:
        return message.value


class _NoProducer(BootStrategy):
    enable_kafka_producer = False


class _App(faust.App):
    kafka: KafkaSettings
    owner: Owner
    BootStrategy = _NoProducer

    def _new_transport(self) -> Any:
        return _Transport(self.conf.broker_consumer, self)

    async def on_first_start(self) -> None:
        """Faust would make folders for its tables."""
