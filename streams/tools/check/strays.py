"""Finds the fields that no sample has. They are ignored in silence, so a misspelt optional one would go unseen."""

from collections import Counter
from contextlib import suppress
from typing import Any

import msgspec

from streams.core.samples.lines import MAX_LINE_BYTES, Lines
from streams.core.samples.native import Csv, Json, sample_types
from streams.core.samples.reading import Format
from streams.inputs.collectors.base import UNREADABLE
from streams.text.shapes import fields

_OBJECT = msgspec.json.Decoder(dict[str, Any])


def own_fields(kind: str) -> set[str]:
    """The fields of one kind of sample, or of all if `kind` is empty."""
    types = [one for name, one in sample_types().items() if kind in ("", name)]
    return {"kind", *(field.name for one in types for field in fields(one))}


def stray_fields(format: Format, lines: Lines) -> Counter[tuple[str, str]]:
    """Counts by kind and field. A collector's records are expected to hold more than is read, so they have none."""
    if isinstance(format, Csv):
        return Counter(("", column) for column in format.columns if column and column not in own_fields(""))
    shapes: Counter[tuple[str, ...]] = Counter()
    for line in lines.split if isinstance(format, Json) else ():
        with suppress(*UNREADABLE):
            if len(line) <= MAX_LINE_BYTES and isinstance(kind := (sample := _OBJECT.decode(line)).get("kind"), str):
                shapes[kind, *sample] += 1
    strays: Counter[tuple[str, str]] = Counter()
    for (kind, *names), count in shapes.items():
        if kind in sample_types():
            strays.update({(kind, name[:60]): count for name in sorted(set(names) - own_fields(kind))})
    return strays
