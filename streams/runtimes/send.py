"""Publishes files to the samples topic, as tomostream's own JSON whatever their format."""

import heapq
import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np
from kafka.errors import KafkaError, KafkaTimeoutError

from operators.schema import Sample
from operators.words import count
from streams.config import Config
from streams.core.samples.columns import alike, samples_of, to_batch
from streams.core.samples.lines import Lines
from streams.core.samples.reading import Format
from streams.core.sites.meter import Tally
from streams.core.summary import breakdown
from streams.errors import UserError
from streams.inputs.formats import Hints
from streams.inputs.sources import Source, open_sources
from streams.kafka import clients, topics
from streams.kafka.access import explain
from streams.records import Record

log = logging.getLogger(__name__)

_QUIET_SECONDS = 10.0
_RECORD_BYTES = 100_000
_MERGED_AT_ONCE = 10_000
_ENCODER = msgspec.json.Encoder()


def send(config: Config, names: Sequence[str], hints: Hints, tally: Tally) -> None:
    """Publish files, merged by time. `tally` counts what the broker has acknowledged. Raises UserError.

    Records are keyed by site, which keeps each site's samples in order. Lines that cannot be read go to the
    rejects topic; names and ranges are left for the workers to check.
    """
    with publishing(config, tally) as publisher:
        for samples in publisher.merged(open_sources(config, names, hints, [])):
            publisher.publish(samples)
        publisher.publish([])


@contextmanager
def publishing(config: Config, tally: Tally) -> Iterator["Publisher"]:
    """Make sure of the topics, and connect. Raises UserError."""
    topics.ensure(config)
    # Whoever pipes a collector into this would rather wait for the broker than lose what was read.
    patience = {"delivery_timeout_ms": 2**31 - 1, "max_block_ms": 2**31 - 1}
    producer = clients.producer(config.kafka, batch_size=topics.MAX_VALUE_BYTES, **patience)
    try:
        yield Publisher(config, producer, tally)
    finally:
        producer.close(timeout=0)


def summary(config: Config, tally: Tally) -> Iterator[str]:
    """What was sent: a line for each site, and one for the rejects."""
    sites = sorted({site for what, site, _ in tally.counts if what == "samples"}, key=lambda s: s not in config.sites)
    for site in sites[: len(config.sites) + 5]:
        samples = breakdown(tally.by_label("samples", site), "sample")
        yield f"{site}: {samples}" if site in config.sites else f"{site!r}: {samples}, but the config has no such site"
    if notes := tally.by_label("notes"):
        yield f"Ignored or repaired: {breakdown(notes, 'item')}"
    if rejects := tally.by_label("rejects"):
        yield f"Sent {breakdown(rejects, 'reject')} to {config.kafka.topic('rejects')}."
    yield f"Sent {count(tally.by_label('samples').total(), 'sample')} to {config.kafka.topic('samples')}."


class Publisher:
    """Writes samples and rejects to their topics, and counts them once the broker has them."""

    def __init__(self, config: Config, producer: Any, tally: Tally) -> None:
        self._config, self._settings, self._producer, self._tally = config, config.kafka, producer, tally
        self._rejects: list[Record] = []

    def merged(self, files: Sequence[Source]) -> Iterator[list[Sample]]:
        """The samples of some files, a part at a time, merged by time."""
        if len(files) == 1:
            return self.read(files[0])
        return _merged(_timed(self._config, file.time, self.read(file)) for file in files)

    def read(self, file: Source) -> Iterator[list[Sample]]:
        """The samples of each block of a file."""
        while (lines := file.read()) is not None:
            yield self.take(file.format, lines)

    def take(self, format: Format, lines: Lines) -> list[Sample]:
        """The samples in some lines. Their rejects wait for the next `publish`."""
        reading = format.read(lines)
        self._tally.notes(reading.notes)
        self._rejects += [lines.reject(*fault) for fault in reading.faults]
        samples, at = samples_of(reading)
        for index in reversed(_too_long(samples)):
            self._rejects.append(lines.reject(at[index], "too_long", "the sample does not fit a Kafka record"))
            del samples[index]
        return samples

    def publish(self, samples: list[Sample]) -> None:
        """Send samples and the rejects so far, and wait for the broker."""
        by_site: dict[str, list[Sample]] = defaultdict(list)
        for sample in samples:
            by_site[str(sample.site)].append(sample)
        records = [("samples", site, value) for site, own in by_site.items() for value in _values(own)]
        records += [(reject.stream, reject.site, reject.data) for reject in self._rejects]
        try:
            sent = [
                self._producer.send(self._settings.topic(t), v, key=site.encode() or None) for t, site, v in records
            ]
            self._await(sent)
        except KafkaError as error:
            raise UserError(f"Kafka refused a record: {explain(error)}") from None
        for site, own in by_site.items():
            for kind, number in Counter(type(sample) for sample in own).items():
                self._tally.samples(site, str(kind.__struct_config__.tag), number)
        for reject in self._rejects:
            self._tally.record(reject)
        self._rejects.clear()

    def _await(self, sent: list[Any]) -> None:
        try:
            self._producer.flush(_QUIET_SECONDS)
        except KafkaTimeoutError:
            log.warning("Kafka at %s does not answer; waiting for it", ", ".join(self._settings.addresses))
            self._producer.flush()
            log.warning("Kafka is back")
        for delivery in sent:
            delivery.get()


def _too_long(samples: list[Sample]) -> list[int]:
    if len(_ENCODER.encode_lines(samples)) < topics.MAX_VALUE_BYTES:
        return []
    return [index for index, data in enumerate(map(_ENCODER.encode, samples)) if len(data) > topics.MAX_VALUE_BYTES]


def _values(samples: list[Sample]) -> Iterator[bytes]:
    """Runs of whole lines, each within `_RECORD_BYTES` unless it is a single line."""
    data, start = _ENCODER.encode_lines(samples), 0
    while start < len(data):
        end = data.rfind(b"\n", start, start + _RECORD_BYTES)
        end = data.index(b"\n", start) if end < 0 else end
        yield data[start:end]
        start = end + 1


def _merged(files: Iterable[Iterable[tuple[float, Sample | None]]]) -> Iterator[list[Sample]]:
    merged = (sample for _, sample in heapq.merge(*files, key=itemgetter(0)) if sample is not None)
    while samples := list(islice(merged, _MERGED_AT_ONCE)):
        yield samples


def _timed(config: Config, start: float, blocks: Iterable[list[Sample]]) -> Iterator[tuple[float, Sample | None]]:
    """Each sample with the earliest time among it and its neighbours, so that one wrong clock holds no file back.

    First comes `start` without a sample, so that the file is not read before the merge gets that far.
    """
    yield start, None
    for samples in filter(None, blocks):
        times = np.full(len(samples) + 2, np.inf)
        for indices, some in alike(samples):
            times[indices + 1] = to_batch(some, config.timezone)[0]["time"]
        yield from zip(np.fmin(np.fmin(times[:-2], times[1:-1]), times[2:]).tolist(), samples, strict=True)
