"""Feeds a cache from the output topics, so that every worker's page shows every site."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from kafka import TopicPartition
from kafka.errors import KafkaError, TopicAuthorizationFailedError

from streams.config import Config
from streams.errors import UserError
from streams.kafka import clients
from streams.kafka.access import explain
from streams.outputs.web.store.cache import PageCache
from streams.outputs.web.store.silences import watch_silences
from streams.records import Stream

log = logging.getLogger(__name__)

MAX_RECORDS_BACK = 500_000
MAX_BYTES_BACK = 2_000_000_000
_FIRST_STEP = 16
_LONGEST_STEP = 4_096
_RETRY_SECONDS = 2
_CHECK_SECONDS = 5
_TIMEOUT_MS = 10_000
_EXPLAINED = (UserError, TopicAuthorizationFailedError)


@contextmanager
def follow(config: Config, cache: PageCache) -> Iterator[None]:
    """Read in other threads, and only while someone is looking. A missing broker shows on the page."""
    stop = threading.Event()
    cache.loading.update(("alerts", "maps"))
    for reader in (_Alerts(config, cache, stop), _Maps(config, cache, stop)):
        threading.Thread(target=reader.run, name=f"page-{reader.stream}", daemon=True).start()
    try:
        with watch_silences(config.receivers, cache):
            yield
    finally:
        # Not joined: a thread may be waiting for a broker, and has nothing to save.
        stop.set()


class _Reader(ABC):
    """Reads one topic outside any group, and starts again after any fault."""

    stream: Stream

    def __init__(self, config: Config, cache: PageCache, stop: threading.Event) -> None:
        self._settings, self._cache, self._stop = config.kafka, cache, stop
        self._topic = config.kafka.topic(self.stream)
        self._read_to: dict[Any, int] = {}
        """By partition, the offset up to which all that is wanted has been read."""

    def run(self) -> None:
        while not self._stop.wait(0.1):
            if not self._cache.watched:
                continue
            try:
                options = {"request_timeout_ms": _TIMEOUT_MS, "max_poll_records": 2_000, "fetch_max_bytes": 8_000_000}
                with closing(clients.consumer(self._settings, **options)) as consumer:
                    self._read(consumer)
            except Exception as error:
                if not isinstance(error, UserError | KafkaError | OSError):
                    log.exception("the page could not read %s", self._topic)
                cause = explain(error) if isinstance(error, _EXPLAINED) else "no answer from the broker"
                self._cache.problems[self.stream] = f"Cannot read from Kafka, so this may be out of date: {cause}."
                self._stop.wait(_RETRY_SECONDS)
            self._cache.loading.add(self.stream)
            if not self._cache.watched:
                self._cache.problems.pop(self.stream, None)
                self._rest()

    def _read(self, consumer: Any) -> None:
        if not (numbers := consumer.partitions_for_topic(self._topic)):
            raise UserError(f"the topic {self._topic} does not exist yet")
        partitions = [TopicPartition(self._topic, number) for number in sorted(numbers)]
        consumer.assign(partitions)
        starts, ends = consumer.beginning_offsets(partitions), consumer.end_offsets(partitions)
        self._cache.problems.pop(self.stream, None)
        self._catch_up(consumer, starts, ends)
        if not self._wanted():
            return
        self._read_to = dict(ends)
        self._cache.loading.discard(self.stream)
        consumer.resume(*partitions)
        for partition in partitions:
            consumer.seek(partition, ends[partition])
        checked = time.monotonic()
        while self._wanted():
            for partition, records in consumer.poll(500).items():
                self._feed(records)
                self._read_to[partition] = records[-1].offset + 1
            if time.monotonic() > checked + _CHECK_SECONDS:
                # A poll says nothing of a broker that has gone; this raises.
                consumer.end_offsets(partitions)
                checked = time.monotonic()

    def _read_between(self, consumer: Any, starts: dict[Any, int], ends: dict[Any, int]) -> int:
        """Feed a range of each partition, and give its size in bytes."""
        unread = {partition for partition in starts if starts[partition] < ends[partition]}
        consumer.pause(*starts)
        for partition in unread:
            consumer.seek(partition, starts[partition])
            consumer.resume(partition)
        size, progress = 0, time.monotonic()
        while unread and self._wanted():
            for partition, records in consumer.poll(200).items():
                size += self._feed([record for record in records if record.offset < ends[partition]])
                progress = time.monotonic()
            for partition in [one for one in unread if (consumer.position(one, _TIMEOUT_MS) or 0) >= ends[one]]:
                unread.remove(partition)
                consumer.pause(partition)
            if time.monotonic() > progress + _TIMEOUT_MS / 1000:
                raise TimeoutError
        return size

    def _feed(self, records: list[Any]) -> int:
        values = [record.value for record in records if record.value]
        for value in values:
            self._cache.feed(self.stream, value)
        return sum(map(len, values))

    def _wanted(self) -> bool:
        return self._cache.watched and not self._stop.is_set()

    @abstractmethod
    def _catch_up(self, consumer: Any, starts: dict[Any, int], ends: dict[Any, int]) -> None:
        """Read what is needed of the records that were there already."""

    @abstractmethod
    def _rest(self) -> None:
        """Nobody is looking any longer."""


class _Alerts(_Reader):
    """Reads the whole topic, since an incident that fires now may have started at any time."""

    stream = "alerts"

    def _catch_up(self, consumer: Any, starts: dict[Any, int], ends: dict[Any, int]) -> None:
        self._read_between(consumer, starts, ends)

    def _rest(self) -> None:
        self._cache.incidents.clear()


class _Maps(_Reader):
    """Reads backwards from the end in growing steps, so the latest maps show first, until it meets what it has read."""

    stream = "maps"

    def _catch_up(self, consumer: Any, starts: dict[Any, int], ends: dict[Any, int]) -> None:
        starts = {one: max(start, self._read_to.get(one, 0)) for one, start in starts.items()}
        if any(starts[one] > ends[one] for one in ends):
            self._read_to = {}
            raise UserError(f"the topic {self._topic} was made anew")
        step, size, count = _FIRST_STEP, 0, 0
        while ends != starts and step and self._wanted():
            earlier = {partition: max(starts[partition], end - step) for partition, end in ends.items()}
            size += self._read_between(consumer, earlier, ends)
            count += sum(ends.values()) - sum(earlier.values())
            ends = earlier
            room = min(MAX_RECORDS_BACK - count, (MAX_BYTES_BACK - size) * count // max(size, 1))
            unfinished = sum(ends[partition] > starts[partition] for partition in ends)
            step = min(4 * step, _LONGEST_STEP, max(room, 0) // max(unfinished, 1))

    def _rest(self) -> None:
        """The history stays, since it takes long to read again."""
