"""Reads as little of a map's records as each question needs. A frame is all the parts of one map at one time."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, TypeAlias

import msgspec
import numpy as np
from msgspec import Meta, Raw, Struct

from operators.base import Table
from streams.records import stamp

Frame: TypeAlias = Sequence[bytes]
Label: TypeAlias = str | float
Cells: TypeAlias = list[float | None]


class Head(Struct, gc=False):
    """The fields of a map record that come before its table."""

    site: str
    map: str
    time: Annotated[float, Meta(ge=-1e11, le=1e11)]
    ready: bool
    part: Annotated[int, Meta(ge=0)]
    parts: Annotated[int, Meta(ge=1, le=10_000)]


class _Unparsed(Struct):
    rows: Raw
    columns: Raw
    values: list[Raw]


class _Pieces(Struct):
    rows: Raw
    columns: Raw
    values: Raw


_PIECES = msgspec.json.Decoder(_Pieces)
_HEAD, _UNPARSED = msgspec.json.Decoder(Head), msgspec.json.Decoder(_Unparsed)
_LABELS, _CELLS = msgspec.json.Decoder(list[str | int | float]), msgspec.json.Decoder(Cells)


def head_of(data: bytes) -> Head | None:
    """None if this is no map record. The time taken does not depend on the size of a table that tomostream wrote."""
    end = data.find(b',"rows":')
    for text in (data[:end] + b"}", data) if end > 0 else (data,):
        try:
            head = _HEAD.decode(text)
        except ValueError:
            continue
        return head if head.part < head.parts else None
    return None


def joined(frame: Frame) -> dict[str, Any]:
    """The whole map, for `msgspec.json.encode`. Its numbers are copied as text."""
    head, parts = _HEAD.decode(frame[0]), [_UNPARSED.decode(part) for part in frame]
    return {
        "site": head.site,
        "map": head.map,
        "time": stamp(head.time),
        "ready": head.ready,
        "rows": [row for part in parts for row in _LABELS.decode(part.rows)],
        "columns": parts[0].columns,
        "values": [row for part in parts for row in part.values],
    }


def table_of(frame: Frame) -> Table:
    """The whole map as an array."""
    parts = [_UNPARSED.decode(part) for part in frame]
    rows: list[Any] = [row for part in parts for row in _LABELS.decode(part.rows)]
    columns: list[Any] = _LABELS.decode(parts[0].columns)
    # One flat list is several times quicker to parse than a list for each row.
    cells = _CELLS.decode(b"[%s]" % b",".join([row for part in parts for row in part.values]).translate(None, b"[]"))
    if len(cells) != len(rows) * len(columns):
        raise msgspec.DecodeError("its values do not fit its rows and columns")
    return Table(rows, columns, np.array(cells, float).reshape(len(rows), len(columns)))


def cut_up(data: bytes) -> tuple[tuple[bytes, bytes], bytes] | None:
    """The JSON of a record's rows and columns, and that of its values. None if it is damaged."""
    try:
        part = _PIECES.decode(data)
    except ValueError:
        return None
    return (bytes(part.rows), bytes(part.columns)), bytes(part.values)


def columns_of(frame: Frame) -> list[str]:
    """The columns' labels, as text."""
    return list(_places(bytes(_UNPARSED.decode(frame[0]).columns)))


def pick(frame: Frame, rows: Sequence[str], columns: Sequence[str]) -> dict[str, Cells]:
    """Some cells of each of `rows` that the map has. A column that it lacks gives None."""
    found: dict[str, Cells] = {}
    for data in frame:
        part = _UNPARSED.decode(data)
        row_at, column_at = _places(bytes(part.rows)), _places(bytes(part.columns))
        for row in rows:
            if row in row_at:
                cells = _CELLS.decode(part.values[row_at[row]])
                found[row] = [cells[column_at[column]] if column in column_at else None for column in columns]
        if len(found) == len(rows):
            break
    return found


@lru_cache(maxsize=32)
def _places(labels: bytes) -> dict[str, int]:
    return {str(label): place for place, label in enumerate(_LABELS.decode(labels))}
