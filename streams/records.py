"""What comes out: maps, alerts and rejects, and their JSON."""

import hashlib
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np
import orjson

from operators.base import Severity, Table

Stream = Literal["maps", "alerts", "rejects"]
STREAMS: tuple[Stream, ...] = ("maps", "alerts", "rejects")

MAX_PART_BYTES = 900_000
"""Under Kafka's default limit of 1 MB a record."""
_VALUE_BYTES = 18  # the longest float32, and its comma


class Record(NamedTuple):
    """One output, encoded. Records with the same `id` are identical."""

    stream: Stream
    site: str
    """Empty for a reject that belongs to no site."""
    label: str
    """A map's name, an alert's kind or a reject's reason."""
    data: bytes


class Map(msgspec.Struct, kw_only=True):
    """A labelled table, or one part of a table that was split by rows."""

    id: str
    site: str
    map: str
    time: float
    ready: bool
    part: int
    parts: int
    rows: list[str | float]
    columns: list[str | float]
    values: list[list[float | None]]


class Alert(msgspec.Struct, kw_only=True, frozen=True):
    """The start or the end of an incident."""

    id: str
    incident: str
    site: str
    kind: str
    status: Literal["firing", "resolved"]
    severity: Severity
    subject: str
    time: float
    started: float
    summary: str
    details: dict[str, Any]

    def record(self) -> Record:
        return Record("alerts", self.site, self.kind, to_json(msgspec.structs.asdict(self)))


class Reject(msgspec.Struct, kw_only=True, omit_defaults=True):
    """Input that could not be used. On Kafka, `line` counts within the record."""

    id: str
    reason: str
    detail: str
    site: str | None = None
    file: str | None = None
    topic: str | None = None
    partition: int | None = None
    offset: int | None = None
    line: int
    input: str | None
    truncated: bool = False

    def record(self) -> Record:
        return Record("rejects", self.site or "", self.reason, msgspec.json.encode(self))


def to_json(value: object) -> bytes:
    """JSON of plain and NumPy values; what is not finite becomes null."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def digest(*parts: object) -> str:
    """A short name that is the same on every run."""
    return hashlib.blake2b(to_json(parts), digest_size=10).hexdigest()


def stamp(time: float) -> float:
    """A slot's start as it is written: whole seconds as an integer, and otherwise to the microsecond."""
    time = round(time, 6)
    return int(time) if time == int(time) else time


@lru_cache(maxsize=4)
def _longest(labels: tuple[str, ...]) -> int:
    """The most bytes that one takes. A large map has the same labels slot after slot."""
    return max(len(to_json(label)) for label in labels)


def map_records(site: str, name: str, time: float, ready: bool, table: Table) -> Iterator[Record]:
    """The table as one record, or as several if one might be too large for Kafka."""
    values = table.values
    with np.errstate(over="ignore"):
        values = np.ascontiguousarray(values, np.float32 if values.dtype.kind == "f" else np.int32)
    rows, columns = orjson.Fragment(labels := to_json(table.rows)), to_json(table.columns)
    step = max(len(values), 1)
    if len(labels) + len(columns) + (values.size + len(values)) * _VALUE_BYTES > MAX_PART_BYTES:
        longest = _longest(tuple(table.rows))
        step = max(1, (MAX_PART_BYTES - len(columns)) // (longest + 4 + values.shape[1] * _VALUE_BYTES))
    starts = range(0, max(len(values), 1), step)
    for part, start in enumerate(starts):
        record = {
            "id": f"{site}/{name}/{time}/{part}",
            "site": site,
            "map": name,
            "time": time,
            "ready": ready,
            "part": part,
            "parts": len(starts),
            "rows": table.rows[start : start + step] if len(starts) > 1 else rows,
            "columns": orjson.Fragment(columns),
            "values": values[start : start + step],
        }
        yield Record("maps", site, name, to_json(record))
