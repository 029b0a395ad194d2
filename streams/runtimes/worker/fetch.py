"""What one fetch brought from one partition, and how it becomes lines without a Python step for each record."""

from dataclasses import dataclass
from itertools import chain
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from operators.arrays import ranges
from streams.core.samples.lines import Lines, Partition, newlines
from streams.core.samples.reading import Format
from streams.records import Record

_ONE_VALUE = msgspec.json.Decoder(msgspec.Raw)
_OFFSET, _VALUE = attrgetter("offset"), attrgetter("value")


@dataclass(frozen=True)
class Fetch:
    """Every record with an offset in `[start, end)`. Compaction and transactions leave holes."""

    partition: Partition
    start: int
    end: int
    batches: list[Any]
    """aiokafka's record batches, which can be read only once. The first may begin before `start`."""

    def records(self, start: int) -> list[Any]:
        """The records from an offset on, each with an `offset`, a `value` and a `timestamp` in milliseconds."""
        records = list(chain.from_iterable(self.batches))
        if records and records[0].offset < start:
            return [record for record in records if record.offset >= start]
        return records


def to_lines(
    partition: Partition, records: list[Any], format: Format | None = None
) -> tuple[Lines | None, list[Record]]:
    """The lines in some records, and the rejects for those that have no value. A binary record is one line."""
    values, rejects = list(map(_VALUE, records)), []
    if not all(values):
        rejects = [
            partition.reject(record.offset, 0, "tombstone", "the record has no value", None)
            for record in records
            if record.value is None
        ]
        records = [record for record in records if record.value]
        values = list(map(_VALUE, records))
    if not records:
        return None, rejects
    if records[-1].offset - records[0].offset == len(records) - 1:
        offsets = np.arange(records[0].offset, records[-1].offset + 1)
    else:
        offsets = np.fromiter(map(_OFFSET, records), np.int64, len(records))
    data = b"\n".join(values)
    if getattr(format, "binary", False):
        sizes = np.fromiter(map(len, values), np.int64, len(values))
        return Lines(partition, data, offsets, np.zeros(len(values), np.int64), sizes), rejects
    if newlines(data) == len(values) - 1:
        return Lines(partition, data, offsets, np.zeros(len(values), np.int64)), rejects
    values = list(map(_unfolded, values))
    counts = np.array([value.count(b"\n") + 1 for value in values])
    items = ranges(0, counts)
    return Lines(partition, b"\n".join(values), np.repeat(offsets, counts), items), rejects


def _unfolded(value: bytes) -> bytes:
    """A value without its last newline, and on one line if it is a single pretty-printed JSON value."""
    value = value.removesuffix(b"\n")
    if b"\n" not in value:
        return value
    try:
        _ONE_VALUE.decode(value)
    except (msgspec.DecodeError, RecursionError):
        return value
    return value.replace(b"\r", b"").replace(b"\n", b"")
