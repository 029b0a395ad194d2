"""Reads a large table of plain words, such as a full table of prefixes, without a Python step for each row."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec import inspect

from streams.errors import UserError
from streams.text.encoding import MAX_TEXT_BYTES, pieces
from streams.text.shapes import fields

MIN_BYTES = 100_000
_WORD = rb"[A-Za-z0-9:][A-Za-z0-9:./_-]*+"

RowT = TypeVar("RowT", bound=msgspec.Struct)


def read_large_table(path: Path, row: type[RowT]) -> list[RowT] | None:
    """What `read_table` would give, for a row of two names. None unless the file is large, and has exactly those two
    columns, with nothing in it that needs that reader's care or its messages."""
    names = [field.name for field in fields(row) if field.holds(inspect.StrType)]
    if len(names) != 2 or len(fields(row)) != 2:
        return None
    with suppress(OSError, UserError, msgspec.ValidationError):
        if not MIN_BYTES <= os.path.getsize(path) <= MAX_TEXT_BYTES or path.suffix == ".gz":
            return None
        header, _, body = b"".join(pieces(str(path))).replace(b"\r\n", b"\n").rstrip(b"\n").partition(b"\n")
        if sorted(header.split(b",")) != sorted(map(str.encode, names)) or header in body:
            return None
        if re.fullmatch(rb"%s,%s(?:\n%s,%s)*+" % ((_WORD,) * 4), body):
            first, second = (b'"%s":"' % name for name in header.split(b","))
            objects = body.replace(b",", b'",' + second).replace(b"\n", b'"},{' + first)
            return msgspec.json.decode(b'[{%s%s"}]' % (first, objects), type=list[row])  # type: ignore[valid-type]
    return None
