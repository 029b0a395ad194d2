"""Gets deferred entries back from the log."""

import asyncio

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from streams.config.kafka import KafkaSettings
from streams.kafka.access import is_transient, options

CACHE_BYTES = 32 << 20
"""For each partition of the log."""


class LogReader:
    """Random access to one partition of the log. It connects only once an entry is not in its cache."""

    def __init__(self, settings: KafkaSettings, number: int) -> None:
        self._settings, self._partition = settings, TopicPartition(settings.topic("log"), number)
        self._cache: dict[int, bytes] = {}
        self._cached_bytes = 0
        self._last_fetch: dict[int, bytes] = {}
        self._consumer: AIOKafkaConsumer | None = None

    def keep(self, offset: int, value: bytes) -> None:
        """Cache an entry until it is read, if there is room."""
        if self._cached_bytes + len(value) <= CACHE_BYTES:
            self._cache[offset] = value
            self._cached_bytes += len(value)

    async def read(self, offset: int) -> bytes | None:
        """An entry's value, or None if the log has lost it. Waits out an absent broker."""
        if value := self._cache.pop(offset, None):
            self._cached_bytes -= len(value)
            return value
        while offset not in self._last_fetch:
            try:
                if records := await self._fetch(offset):
                    self._last_fetch = records
                    break
            except OffsetOutOfRangeError:
                break
            except KafkaError as error:
                if not is_transient(error):
                    raise
                await self.close()
                await asyncio.sleep(0.5)
        return self._last_fetch.pop(offset, None)

    async def close(self) -> None:
        consumer, self._consumer = self._consumer, None
        if consumer:
            await consumer.stop()

    async def _fetch(self, offset: int) -> dict[int, bytes]:
        if self._consumer is None:
            self._consumer = AIOKafkaConsumer(
                **options(self._settings), client_id="tomostream", auto_offset_reset="none", fetch_max_wait_ms=10
            )
            await self._consumer.start()
            self._consumer.assign([self._partition])
        self._consumer.seek(self._partition, offset)
        self._consumer.resume(self._partition)
        found = await self._consumer.getmany(timeout_ms=5000)
        self._consumer.pause(self._partition)
        return {record.offset: record.value for record in found.get(self._partition, ())}
