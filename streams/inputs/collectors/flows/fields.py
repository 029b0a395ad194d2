"""The fields of flow records as columns, and the decoding of JSON lines into them."""

import re
from collections.abc import Callable, Iterable, Mapping
from enum import IntEnum
from itertools import pairwise
from typing import Annotated, Any

import msgspec
import numpy as np

from operators.addresses import address_column
from operators.batch import Array, Floats
from streams.core.samples.lines import MAX_LINE_BYTES, Lines
from streams.inputs.collectors.base import Collector, CollectorReading
from streams.inputs.collectors.flows.compiled import json_kernel
from streams.inputs.collectors.tables.directory import MAX_ADDRESS_LENGTH

COMPILED_AFTER_BYTES = 6 << 20
"""The input after which the compiled loop takes over. A small file is not worth the seconds of compiling it."""
MAX_KEYS, MAX_TEXT = 256, 64
"""The most keys in a line and characters in a text that the compiled loop reads."""
_DECIMAL = re.compile(r"[0-9]+(?:\.[0-9]+)?")
_DATE = re.compile(r"([0-9].{15}:..)(\.[0-9]+)(.*)")


class FieldType(IntEnum):
    """What a field holds."""

    NUMBER = 0
    MIXED = 1
    """A number, even in quotes, or else text. A date's fraction of a second is taken out of its text, as the number."""
    NAME = 2
    ADDRESS = 3


class FieldTable:
    """A row for each line. An absent field is 0, the empty text or no address. Only the rows in `read` mean anything.

    Texts are few, so they are numbered, and whatever follows from one is worked out once.
    """

    def __init__(self, kinds: Mapping[str, FieldType], rows: int) -> None:
        self.columns = _columns(kinds)
        plain = sum(kind != FieldType.ADDRESS for kind in kinds.values())
        self.read = np.zeros(rows, bool)
        self.numbers, self.codes = np.zeros((plain, rows)), np.zeros((plain, rows), np.int32)
        self.addresses = np.zeros((len(kinds) - plain, rows, 2), np.uint64)
        self.texts = [""]

    def number(self, field: str) -> Floats:
        numbers: Floats = self.numbers[self.columns[field]]
        return numbers

    def code(self, field: str) -> Array:
        """Each row's place in `texts`."""
        codes: Array = self.codes[self.columns[field]]
        return codes

    def address(self, field: str) -> Array:
        """See `operators.addresses`."""
        addresses: Array = self.addresses[self.columns[field]]
        return addresses

    def meaning(self, field: str, of: Callable[[str], float]) -> Floats:
        """The field's number, plus what `of` makes of its text where it has one."""
        if not (codes := self.code(field)).any():
            return self.number(field)
        meanings = np.zeros(len(self.texts))
        for code in np.bincount(codes)[1:].nonzero()[0].tolist():
            meanings[code + 1] = of(self.texts[code + 1])
        total: Floats = self.number(field) + meanings.take(codes)
        return total


class TextStore:
    """Where the compiled loops number the texts that they meet."""

    def __init__(self, most: int) -> None:
        self._room = 1 << most.bit_length()
        self._index, self._store = np.zeros(2 + 3 * self._room, np.int64), np.empty(MAX_TEXT * self._room, np.uint8)
        self._index[:2] = 1, self._room

    def layout(self, fields: Array, table: FieldTable) -> Array:
        """The last argument of either loop: two counts, and the addresses of arrays that the caller must hold on to."""
        arrays = fields, table.read, table.numbers, table.codes, table.addresses, self._index, self._store
        return np.array([len(fields), len(table.read), *(one.ctypes.data for one in arrays)], np.int64)

    def texts(self) -> list[bytes]:
        """By number; the first is empty."""
        ends = [0, *self._index[2 : 2 + self._index[0]].tolist()]
        store = self._store[: ends[-1]].tobytes()
        return [store[start:end] for start, end in pairwise(ends)]


class JsonFields:
    """Decodes JSON lines. A compiled loop reads the plain ones, and msgspec, the reference, reads or refuses the rest.

    `bytes` is NaN where it is absent.
    """

    def __init__(self, kinds: Mapping[str, FieldType]) -> None:
        self._kinds, self._bytes_seen = kinds, 0
        text = Annotated[str, msgspec.Meta(max_length=MAX_ADDRESS_LENGTH)]
        types: list[Any] = [float, float | str | bool | None, text, text | None]
        absent = [0.0, 0.0, "", ""]
        members = [(name, types[kind], np.nan if name == "bytes" else absent[kind]) for name, kind in kinds.items()]
        self._decoder = msgspec.json.Decoder(msgspec.defstruct("Record", members, gc=False), strict=False)
        self._keys, columns = [f'"{name}"'.encode().ljust(len(name) + 10) for name in kinds], _columns(kinds)
        rows = zip(self._keys, kinds.items(), strict=True)
        self._fields = np.array([(address_of(key), len(name) + 2, kind, columns[name]) for key, (name, kind) in rows])

    def decode(self, collector: Collector, lines: Lines, reading: CollectorReading) -> FieldTable:
        """Lines that are not JSON of the right types become faults of `reading`."""
        table = FieldTable(self._kinds, len(lines))
        table.number("bytes")[:] = np.nan
        self._bytes_seen += len(lines.data)
        if self._bytes_seen >= COMPILED_AFTER_BYTES and len(lines.data) <= MAX_LINE_BYTES and (scan := json_kernel()):
            self._scan(scan, lines.data, table)
        if len(left := (~table.read).nonzero()[0]):
            if len(left) < len(lines):
                data = b"\n".join([lines.split[row] for row in left.tolist()])
                lines = Lines(lines.partition, data, lines.positions[left], lines.items[left])
            if records := list(collector.records(lines, reading, self._decoder)):
                self._fill(table, left[[index for index, _ in records]], [record for _, record in records])
            reading.faults = [fault._replace(line=int(left[fault.line])) for fault in reading.faults]
        return table

    def _scan(self, scan: Callable[..., int], data: bytes, table: FieldTable) -> None:
        # The loop reads a little past a line, and so gets a padded copy of the last ones.
        cut, row, store = data.rfind(b"\n", 0, max(len(data) - 16, 0)) + 1, 0, TextStore(len(table.read) + 64)
        tail, leads = data[cut:] + b"\n" + bytes(16), np.zeros((MAX_KEYS, 3), np.int64)
        for part, size in ((data, cut), (tail, len(data) - cut + 1)):
            at = address_of(part)
            row = scan(at, at + size, row, leads, store.layout(self._fields, table))
        table.texts = [text.decode() for text in store.texts()]

    def _fill(self, table: FieldTable, rows: Array, records: list[Any]) -> None:
        table.read[rows] = True
        codes = {text: code for code, text in enumerate(table.texts)}
        columns = zip(*map(msgspec.structs.astuple, records), strict=True)
        for (name, kind), values in zip(self._kinds.items(), columns, strict=True):
            if kind == FieldType.ADDRESS:
                table.address(name)[rows] = address_column([value or "" for value in values])
            elif kind == FieldType.NUMBER or set(map(type, values)) == {float}:
                table.number(name)[rows], table.code(name)[rows] = values, 0
            else:
                parts = {value: _mixed(value) if kind == FieldType.MIXED else (0.0, value) for value in set(values)}
                cells = {value: (one, codes.setdefault(text, len(codes))) for value, (one, text) in parts.items()}
                table.number(name)[rows], table.code(name)[rows] = zip(*map(cells.__getitem__, values), strict=True)
        table.texts = list(codes)


def address_of(data: bytes) -> int:
    """Where the bytes lie in memory, for as long as the caller holds them."""
    return int(np.frombuffer(data, np.uint8).__array_interface__["data"][0])


def _columns(kinds: Mapping[str, FieldType]) -> dict[str, int]:
    """Each field's place among the addresses, or among the other fields."""
    groups: Iterable[list[str]] = (
        [n for n in kinds if (kinds[n] == FieldType.ADDRESS) == wide] for wide in (False, True)
    )
    return {name: column for names in groups for column, name in enumerate(names)}


def _mixed(value: float | str | None) -> tuple[float, str]:
    if not isinstance(value, str):
        return float(value or 0), ""
    if _DECIMAL.fullmatch(value):
        return float(value), ""
    return (float(date[2]), date[1] + date[3]) if (date := _DATE.fullmatch(value)) else (0.0, value)
