"""Stage 1: from the records of input topics to entries of the log. It keeps nothing that a crash could lose."""

from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from msgspec.structs import replace

from streams.config import Config
from streams.core.samples.lines import Partition
from streams.core.samples.native import Json
from streams.core.samples.reading import Format
from streams.core.samples.route import SiteBatch, reject_row, route
from streams.core.sites.meter import Meter
from streams.inputs.collectors import format_of
from streams.kafka.topics import Topic, input_topics, shard_of, used_shards
from streams.records import Record
from streams.runtimes.worker.entries import (
    OUTAGE_SECONDS,
    InputTopic,
    Progress,
    ProgressReport,
    SamplesHead,
    encode,
    encode_samples,
    partition_key,
)
from streams.runtimes.worker.fetch import to_lines

MAX_AHEAD_SECONDS = 2 * 366 * 86_400
_AHEAD = "its time is more than two years from now; check the sender's clock"
_MAX_END_OFFSETS = 1000
_STAMPS_A_FETCH = 64


class LogEntry(NamedTuple):
    """A record for one partition of the log."""

    shard: int
    value: bytes


class EndOffset(NamedTuple):
    """A partition's end offset, asked for at one wall time and first known at another."""

    end: int
    asked: float
    known: float


class Cursor:
    """The position of stage 1 in one input partition, and the `Progress` that it amounts to."""

    def __init__(self, offset: int) -> None:
        self.offset = offset
        self._stamp = self._caught_up = self._stable = self._watched_since = self._last_asked = 0.0
        self._ahead: deque[EndOffset] = deque()

    @property
    def progress(self) -> Progress:
        while self._ahead and self._ahead[0].end <= self.offset:
            self._caught_up = self._ahead.popleft().asked
        return Progress(
            caught_up=self._caught_up, stamp=self._stamp, stable=self._stable, watched_since=self._watched_since
        )

    def see(self, end_offset: EndOffset) -> None:
        """Note where the partition ended. Once `offset` gets there, it counts as caught up as of `asked`."""
        if end_offset.asked - self._last_asked > OUTAGE_SECONDS:
            self._watched_since = end_offset.asked
        self._last_asked = end_offset.asked
        if self._ahead and self._ahead[-1].end == end_offset.end:
            end_offset = end_offset._replace(known=self._ahead.pop().known)
        elif len(self._ahead) == _MAX_END_OFFSETS:
            self._ahead.pop()
        self._ahead.append(end_offset)

    def stop_at_transaction(self, asked: float) -> None:
        """Note that at this wall time an open transaction began at `offset`, so that no more could be read."""
        self._stable = asked

    def existed(self, offset: int, now: float) -> float:
        """The earliest wall time at which the partition is known to have held this offset."""
        return next((end_offset.known for end_offset in self._ahead if end_offset.end > offset), now)

    def move(self, offset: int, records: list[Any]) -> None:
        """Call this only once the records' entries are on their way, so that no report overtakes them."""
        self.offset = offset
        self._stamp = min(_stamps(records), default=self._stamp)


class Repartitioner:
    """Decodes records, checks their samples and groups them by site. It does no I/O."""

    def __init__(self, config: Config, topics: Mapping[str, Topic], meter: Meter) -> None:
        self._config, self._topics, self._meter = config, topics, meter
        self._shards = topics[config.kafka.topic("log")].partitions
        self.used_shards = used_shards(config, self._shards)
        self._formats: dict[str, list[Format]] = {}
        self._sources = {}
        for name in input_topics(config):
            inputs, native = [one for one in config.inputs if one.topic == name], name == config.kafka.topic("samples")
            self._formats[name] = [Json()] if native else [format_of(config, one) for one in inputs]
            self._sources[name] = InputTopic(topics[name].partitions, None if native else tuple(o.site for o in inputs))

    def route(
        self, partition: Partition, cursor: Cursor, records: list[Any], now: float
    ) -> Iterator[LogEntry | Record]:
        """The entries and the rejects that consecutive records of a partition become."""
        lines, tombstones = to_lines(partition, records, self._formats[partition.name][0])
        yield from tombstones
        if lines is None:
            return
        stamps = [*_stamps(records), *_stamps(records[:1])]
        head = SamplesHead(
            site="",
            partition=partition,
            topic_id=self._topics[partition.name].id,
            existed=cursor.existed(records[-1].offset, now),
            stamp=max(stamps),
            first_stamp=min(stamps),
        )
        for format in self._formats[partition.name]:
            routed = route(self._config, lines, format)
            self._meter.notes(routed.notes)
            yield from routed.rejects
            for site_batch in routed.site_batches:
                site_batch, rejects = _without_future(site_batch, now + MAX_AHEAD_SECONDS)
                yield from rejects
                if site_batch.batches:
                    name = site_batch.site
                    shard, slot = shard_of(name, self._shards), self._config.sites[name].settings.slot
                    values = encode_samples(replace(head, site=name), site_batch.batches, slot=slot)
                    yield from (LogEntry(shard, value) for value in values)

    def reports(self, cursors: Mapping[Partition, Cursor]) -> list[LogEntry]:
        """One progress report for each partition of the log that has a site, however many it has."""
        if not cursors:
            return []
        report = ProgressReport(
            sources=self._sources,
            partitions=[(partition, cursor.progress) for partition, cursor in cursors.items()],
            offsets={partition_key(p, self._topics[p.name].id): cursor.offset for p, cursor in cursors.items()},
        )
        value = encode(report, [])
        return [LogEntry(shard, value) for shard in self.used_shards]

    def shard_of_only_site(self, topic: str) -> int | None:
        """If an input topic can carry just one site, that site's partition of the log."""
        sites = set(self._sources[topic].sites or self._config.sites)
        return shard_of(sites.pop(), self._shards) if len(sites) == 1 else None


def _stamps(records: list[Any]) -> list[float]:
    """Some Kafka timestamps, evenly spread back from the last record."""
    return [(record.timestamp or 0) / 1000 for record in records[:: -1 - len(records) // _STAMPS_A_FETCH]]


def _without_future(site_batch: SiteBatch, horizon: float) -> tuple[SiteBatch, list[Record]]:
    batches, rejects = [], []
    for batch in site_batch.batches:
        if (far := batch["time"] > horizon).any():
            rows = far.nonzero()[0].tolist()
            rejects += [reject_row(site_batch.site, site_batch.partition, batch, row, "ahead", _AHEAD) for row in rows]
            batch = batch.select(~far)
        if len(batch):
            batches.append(batch)
    return SiteBatch(site_batch.site, site_batch.partition, batches), rejects
