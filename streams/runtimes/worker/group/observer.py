"""Asks the broker where partitions begin and end."""

import asyncio
import logging
import math
from collections.abc import Callable, Collection, Coroutine
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import LeaderNotAvailableError

from operators.words import some
from streams.config.kafka import KafkaSettings
from streams.core.samples.lines import Partition
from streams.kafka.access import options
from streams.kafka.mends import leaderless

log = logging.getLogger(__name__)

_RECHECK_SECONDS = 0.25


class Observer:
    """It has connections of its own, because in the group's consumer a question would queue behind a fetch.

    A partition that has no leader is logged and left out of the answers, so that it does not hold up the others.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        self._all, self._committed = (
            AIOKafkaConsumer(**options(settings), client_id="tomostream", isolation_level=level)
            for level in ("read_uncommitted", "read_committed")
        )
        self._leaderless: set[Partition] = set()

    async def start(self) -> None:
        await self._all.start()
        await self._committed.start()

    async def stop(self) -> None:
        await asyncio.gather(self._all.stop(), self._committed.stop())

    async def firsts(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        return self._noted(partitions, await _offsets(self._all, self._all.beginning_offsets, partitions))

    async def ends(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        """The high watermarks, which lie beyond the records of open transactions."""
        return self._noted(partitions, await _offsets(self._all, self._all.end_offsets, partitions))

    async def stable_ends(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        """The last stable offsets: where the first open transaction begins, and so where reading must stop."""
        return await _offsets(self._committed, self._committed.end_offsets, partitions)

    async def offset_at(self, partition: Partition, moment: float) -> int:
        """That of the first record with a Kafka timestamp at or after an epoch time, or else the partition's end.

        Raises KafkaError if the partition has no leader.
        """
        end, tp = (await self.ends([partition])).get(partition), TopicPartition(*partition)
        if end is None:
            raise LeaderNotAvailableError(tp)
        found = None if moment == math.inf else (await self._all.offsets_for_times({tp: round(moment * 1000)}))[tp]
        return int(found.offset) if found else end

    def _noted(self, asked: Collection[Partition], offsets: dict[Partition, int]) -> dict[Partition, int]:
        """Log the partitions that have lost a leader or regained one, and pass the offsets on."""
        lost, back = set(asked) - offsets.keys() - self._leaderless, self._leaderless & offsets.keys()
        self._leaderless = (self._leaderless | lost) - back
        if lost:
            log.warning("%s: no leader. The sites carried there wait until a broker with a replica is up", _named(lost))
        if back:
            log.info("%s: a leader is back", _named(back))
        return offsets


async def _offsets(
    consumer: Any, ask: Callable[[list[Any]], Coroutine[Any, Any, Any]], partitions: Collection[Partition]
) -> dict[Partition, int]:
    """aiokafka answers for all partitions or for none, so the question is put anew when one loses its leader."""
    wanted = {TopicPartition(*partition) for partition in partitions}
    while asked := wanted - leaderless(consumer, wanted):
        question = asyncio.create_task(ask(list(asked)))
        try:
            while not leaderless(consumer, asked):
                await asyncio.wait([question], timeout=_RECHECK_SECONDS)
                if question.done():
                    return {Partition(*tp): offset for tp, offset in question.result().items()}
        finally:
            question.cancel()
    return {}


def _named(partitions: Collection[Partition]) -> str:
    return some([f"partition {partition.number} of {partition.name}" for partition in sorted(partitions)], 10)
