"""Sends records in order, and knows when the broker has them all."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaTimeoutError, UnknownTopicOrPartitionError

from streams.config.kafka import KafkaSettings
from streams.errors import UserError
from streams.kafka.access import explain, options
from streams.kafka.mends import set_private
from streams.kafka.topics import MAX_VALUE_BYTES

_TURN_SECONDS = 0.01
_ROUNDS = 8
"""A request to the broker and its answer take several rounds of the event loop, each of which may be a long turn."""


class Writer:
    """An idempotent producer that waits out an absent broker. A record that it cannot deliver goes to `fail`."""

    def __init__(self, settings: KafkaSettings, fail: Callable[[BaseException], None]) -> None:
        self._fail, self._timeout = fail, settings.stall_timeout
        self._producer = AIOKafkaProducer(
            **options(settings), client_id="tomostream", enable_idempotence=True, max_batch_size=MAX_VALUE_BYTES
        )
        # Otherwise a batch expires while its partition has no leader, and a later one could be written without it.
        set_private(self._producer, "_message_accumulator._batch_ttl", math.inf)
        self._pending: dict[asyncio.Future[Any], str] = {}
        self._error: UserError | None = None
        self._turn_ends = self._waited = 0.0
        self._oldest: asyncio.Future[Any] | None = None

    async def start(self) -> None:
        await self._producer.start()

    async def stop(self) -> None:
        await self._producer.stop()

    async def send(
        self, topic: str, value: bytes, key: bytes | None = None, partition: int | None = None
    ) -> asyncio.Future[Any]:
        """Queue a record behind those before it, waiting while the queue is full. Gives its delivery."""
        await self.share()
        while not self._error:
            try:
                delivery: asyncio.Future[Any] = await self._producer.send(topic, value, key, partition)
            except (KafkaTimeoutError, UnknownTopicOrPartitionError):  # both after a long wait, with nothing queued
                continue
            self._pending[delivery] = topic
            delivery.add_done_callback(self._settle)
            return delivery
        raise self._error

    async def share(self) -> None:
        """Let other tasks run, if they have not lately. Call it between steps of work that never wait."""
        if time.monotonic() >= self._turn_ends:
            for _ in range(_ROUNDS):
                await asyncio.sleep(0)
            self._turn_ends = time.monotonic() + _TURN_SECONDS

    async def flush(self) -> None:
        """Wait until the broker has acknowledged all that was sent before. Raises UserError if it refused any."""
        if self._pending:
            await asyncio.wait(list(self._pending))
        if self._error:
            raise self._error

    def age(self, seconds: float) -> None:
        """Count time in which the broker was up. Raises UserError once a record has waited `stall_timeout` of it."""
        oldest, self._oldest = self._oldest, next(iter(self._pending), None)
        self._waited = self._waited + seconds if oldest is self._oldest else 0.0
        if self._oldest and self._waited > self._timeout:
            topic = self._pending[self._oldest]
            raise UserError(f"Kafka takes no records for {topic}; was it deleted, or does it lack replicas?")

    def _settle(self, delivery: asyncio.Future[Any]) -> None:
        topic = self._pending.pop(delivery)
        if (error := delivery.exception()) and not self._error:
            self._error = UserError(f"Kafka refused a record for {topic}: {explain(error)}")
            self._fail(self._error)
