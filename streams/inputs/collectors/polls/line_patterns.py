"""Reads polls as columns, from lines of line protocol or JSON that differ only in their numbers.

A poller writes the same line for an interface in every round, but for its values and its time. Taking those out leaves
the line's pattern. What a pattern means is learned once, by reading it with marker numbers in the ordinary way. From
then on its lines need no Python step, and still mean exactly what they would if they were read one by one.
`benchmarks.telegraf` compares the speed of the two ways.
"""

from collections.abc import Callable
from datetime import tzinfo
from itertools import compress, repeat
from typing import NamedTuple

import msgspec
import numpy as np

from operators.arrays import ranges
from operators.batch import Array, Batch
from operators.schema import Sample
from operators.traffic.measure.counters.octets import UPTIME_WRAP
from operators.traffic.samples import Counter, Status, Uptime
from streams.core.samples.columns import to_batch
from streams.core.samples.lines import Lines, Partition
from streams.core.samples.reading import Note
from streams.inputs.collectors.base import CollectorReading
from streams.inputs.collectors.polls.line_numbers import HOLE, Numbers
from streams.text.times import in_seconds

MAX_PATTERNS = 200_000
"""Beyond so many, all are forgotten."""
MAX_PATTERN_BYTES = 4_000
_MARKERS = 1_000_000, 2_000_000
"""The first numbers that are put into a pattern's holes, in each of two trials."""
_UNSEEN, _SEEN_ONCE, _IRREGULAR = -1, -2, -3
"""What stands for a pattern's number. One that does not recur is not worth learning."""


class _Template(NamedTuple):
    """One sample of a pattern, and which of its holes hold the time, the octets and the uptime, or -1."""

    sample: Sample
    time: int
    octets: int
    uptime: int
    per_second: int
    """Of the uptime's unit."""


class _Table(NamedTuple):
    """The templates of one kind of sample, as columns."""

    bounds: Array
    """Each pattern's first row, and the row after the last one's."""
    batch: Batch
    holes: Array
    """Rows by the numeric fields of `_Template`."""


class LinePatterns:
    """`read` is the ordinary way. What it gives for a line must not depend on the other lines."""

    def __init__(self, read: Callable[[Lines], CollectorReading], zone: tzinfo | None) -> None:
        self._read, self._zone = read, zone
        self._forget()

    def read(self, lines: Lines) -> CollectorReading:
        if HOLE in lines.data:
            return self._read(lines)
        numbers = Numbers(lines.data)
        pattern = np.where(numbers.sound, self._numbered(numbers.patterns), _IRREGULAR)
        filled = [self._fill(table, pattern, numbers) for table in self._tables]
        for batch, exact in filled:
            pattern[batch["line"][~exact]] = _IRREGULAR
        reading = self._read_some(lines, (pattern < 0).nonzero()[0])
        for batch, _ in filled:
            if (regular := pattern[batch["line"]] >= 0).any():
                self._join(reading, batch.select(regular))
        noted = self._note_of[pattern[pattern >= 0]]
        notes, counts = np.unique(noted[noted >= 0], return_counts=True)
        reading.notes.update(dict(zip(map(self._notes.__getitem__, notes.tolist()), counts.tolist(), strict=True)))
        return reading

    def _forget(self) -> None:
        self._numbers: dict[bytes, int] = {}
        self._notes: list[Note] = []
        self._note_of = np.zeros(0, np.intp)
        """By pattern, its place in `_notes`, or -1."""
        self._tables: list[_Table] = []

    def _numbered(self, patterns: list[bytes]) -> Array:
        """Each line's pattern's number, after learning those that have recurred."""
        if len(self._numbers) > MAX_PATTERNS:
            self._forget()
        found = np.fromiter(map(self._numbers.get, patterns, repeat(_UNSEEN)), np.intp, len(patterns))
        learned: list[tuple[list[_Template], Note | None]] = []
        for line in ((found == _UNSEEN) | (found == _SEEN_ONCE)).nonzero()[0].tolist():
            if len(pattern := patterns[line]) > MAX_PATTERN_BYTES:
                continue
            if pattern not in self._numbers:
                self._numbers[pattern] = _SEEN_ONCE
            elif self._numbers[pattern] == _SEEN_ONCE:
                meaning = self._try(pattern)
                self._numbers[pattern] = len(self._note_of) + len(learned) if meaning else _IRREGULAR
                learned += [meaning] if meaning else []
            found[line] = self._numbers[pattern]
        if learned:
            self._add(learned)
        return found

    def _try(self, pattern: bytes) -> tuple[list[_Template], Note | None] | None:
        """A pattern's samples and its note, unless it has faults, or its numbers are more than values to it."""
        *parts, rest = pattern.split(HOLE)
        trials = []
        for first in _MARKERS:
            line = b"".join(b"%s%d" % (part, first + hole) for hole, part in enumerate(parts)) + rest
            reading = self._read(Lines.numbered(Partition(""), line))
            templates = [template for sample in reading.samples if (template := _template(sample, first, len(parts)))]
            if reading.faults or len(templates) < len(reading.samples) or reading.notes.total() > 1:
                return None
            trials.append((templates, next(iter(reading.notes), None)))
        # A marker is no status, so a hole that holds one shows only with a number that is.
        ones = self._read(Lines.numbered(Partition(""), pattern.replace(HOLE, b"1"))).samples
        same_statuses = _statuses(ones) == _statuses(reading.samples)
        return trials[0] if trials[0] == trials[1] and same_statuses else None

    def _add(self, learned: list[tuple[list[_Template], Note | None]]) -> None:
        known, places = len(self._note_of), {note: place for place, note in enumerate(self._notes)}
        noted = [places.setdefault(note, len(places)) if note else -1 for _, note in learned]
        self._notes, self._note_of = list(places), np.append(self._note_of, noted)
        tables = {table.batch.kind: table for table in self._tables}
        for struct, kind in ((Counter, "counter"), (Uptime, "uptime"), (Status, "status")):
            own = [
                [template for template in templates if isinstance(template.sample, struct)] for templates, _ in learned
            ]
            rows, old = [template for templates in own for template in templates], tables.get(kind)
            if rows or old:
                bounds = old.bounds if old else np.zeros(known + 1, np.intp)
                batches = [
                    *([old.batch] if old else []),
                    *([to_batch([m.sample for m in rows], None)[0]] if rows else []),
                ]
                holes = np.array([template[1:] for template in rows], np.intp).reshape(-1, len(_Template._fields) - 1)
                holes = np.concatenate([old.holes, holes]) if old else holes
                tables[kind] = _Table(
                    np.append(bounds, bounds[-1] + np.cumsum([*map(len, own)])), Batch.join(batches), holes
                )
        self._tables = list(tables.values())

    def _fill(self, table: _Table, pattern: Array, numbers: Numbers) -> tuple[Batch, Array]:
        """The samples of one kind, and the mask of those whose numbers could be read exactly."""
        lines = (pattern >= 0).nonzero()[0]
        first, count = table.bounds[pattern[lines]], np.diff(table.bounds)[pattern[lines]]
        line = lines.repeat(count)
        rows = ranges(first, count)
        batch, (time, octets, uptime, per_second) = table.batch.select(rows), table.holes[rows].T
        stamps, exact = numbers.whole(line, time)
        columns = {"line": line, "time": in_seconds(stamps.astype(float))}
        if batch.kind == "counter":
            columns["octets"], also = numbers.whole(line, octets)
            exact &= also
        if (given := uptime >= 0).any():
            ticks, also = numbers.whole(line, np.maximum(uptime, 0))
            columns["uptime"] = np.where(given, ticks / per_second, np.nan)
            # A larger uptime is in hundredths, whatever its pattern says.
            exact &= ~given | (also & (columns["uptime"] <= UPTIME_WRAP))
        return Batch(batch.kind, {**batch.numbers, **columns}, batch.names), exact

    def _join(self, reading: CollectorReading, batch: Batch) -> None:
        """Add a batch, and move the reading's usable samples of that kind into it, so that they stay in order."""
        moved = np.array([sample.__struct_config__.tag == batch.kind for sample in reading.samples], bool)
        if moved.any():
            own, refusals = to_batch(list(compress(reading.samples, moved)), self._zone)
            own = Batch(own.kind, {**own.numbers, "line": np.array(reading.lines)[moved]}, own.names)
            usable = ~np.any([np.zeros(len(own), bool), *(refusal.rows for refusal in refusals)], axis=0)
            moved[moved] = usable
            reading.samples, reading.lines = [*compress(reading.samples, ~moved)], [*compress(reading.lines, ~moved)]
            batch = Batch.join([batch, own.select(usable)])
            batch = batch.select(batch["line"].argsort(kind="stable"))
        reading.batches.append(batch.compact())

    def _read_some(self, lines: Lines, some: Array) -> CollectorReading:
        """Read these lines in the ordinary way."""
        if not len(some):
            return CollectorReading()
        at = some.tolist()
        data = b"\n".join([lines.split[line] for line in at])
        reading = self._read(Lines(lines.partition, data, lines.positions[some], lines.items[some]))
        reading.lines = [at[line] for line in reading.lines]
        reading.faults = [fault._replace(line=at[fault.line]) for fault in reading.faults]
        return reading


def _statuses(samples: list[Sample]) -> list[tuple[bool | None, bool | None]]:
    return [(sample.up, sample.admin_up) for sample in samples if isinstance(sample, Status)]


def _template(sample: Sample, first: int, holes: int) -> _Template | None:
    """From a sample that was read with the markers from `first` on. None unless its values are all markers."""

    def hole(value: object) -> int | None:
        return round(value) - first if isinstance(value, int | float) and 0 <= round(value) - first < holes else None

    if not isinstance(sample, Counter | Uptime | Status) or (time := hole(sample.time)) is None:
        return None
    if isinstance(sample, Status):
        return _Template(msgspec.structs.replace(sample, time=0.0), time, -1, -1, 1)
    octets = hole(sample.octets) if isinstance(sample, Counter) else -1
    per_second = 1 if sample.uptime is None or sample.uptime >= first else 100
    uptime = -1 if sample.uptime is None else hole(sample.uptime * per_second)
    if octets is None or uptime is None:
        return None
    blank = {"time": 0.0, "uptime": None if uptime < 0 else 0.0} | ({"octets": 0} if octets >= 0 else {})
    return _Template(msgspec.structs.replace(sample, **blank), time, octets, uptime, per_second)
