"""Asks the broker where partitions begin and end."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterable
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition

from streams.config.kafka import KafkaSettings
from streams.core.samples.lines import Partition
from streams.kafka.access import options


class Observer:
    """It has connections of its own, because in the group's consumer a question would queue behind a fetch."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._all, self._committed = (
            AIOKafkaConsumer(**options(settings), client_id="tomostream", isolation_level=level)
            for level in ("read_uncommitted", "read_committed")
        )

    async def start(self) -> None:
        await self._all.start()
        await self._committed.start()

    async def stop(self) -> None:
        await asyncio.gather(self._all.stop(), self._committed.stop())

    async def firsts(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        return await _offsets(self._all.beginning_offsets, partitions)

    async def ends(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """The high watermarks, which lie beyond the records of open transactions."""
        return await _offsets(self._all.end_offsets, partitions)

    async def stable_ends(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """The last stable offsets: where the first open transaction begins, and so where reading must stop."""
        return await _offsets(self._committed.end_offsets, partitions)

    async def offset_at(self, partition: Partition, moment: float) -> int:
        """That of the first record with a Kafka timestamp at or after an epoch time, or else the partition's end."""
        end, tp = (await self.ends([partition]))[partition], TopicPartition(*partition)
        found = None if moment == math.inf else (await self._all.offsets_for_times({tp: round(moment * 1000)}))[tp]
        return int(found.offset) if found else end


async def _offsets(ask: Callable[[list[Any]], Awaitable[Any]], partitions: Iterable[Partition]) -> dict[Partition, int]:
    asked = [TopicPartition(*partition) for partition in partitions]
    return {Partition(*tp): offset for tp, offset in (await ask(asked)).items()} if asked else {}
