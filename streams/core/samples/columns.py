"""From decoded samples to columns. This is the last place that touches each sample, so it is the hot one."""

import math
import struct
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from datetime import tzinfo
from functools import cache, partial
from typing import Any

import numpy as np
from msgspec import inspect

from operators.addresses import address_column, address_text
from operators.batch import Array, Batch, Floats, Names
from operators.protocols import protocol_number
from operators.schema import Refusal, Sample
from streams.core.samples.native import sample_types
from streams.core.samples.reading import Reading
from streams.core.samples.sparse import SPARSE
from streams.records import to_json
from streams.text.shapes import Field, fields
from streams.text.times import LAST_TIME, in_seconds, parse_time


def alike(samples: Sequence[Sample]) -> Iterator[tuple[Array, Sequence[Sample]]]:
    """Groups of samples that fit the same columns, each with its indices."""
    types = set(map(type, samples))
    lists = {one: [f.name for f in fields(one) if f.holds(inspect.ListType)] for one in types}
    if len(types) == 1 and not any(lists.values()):
        yield np.arange(len(samples)), samples
        return
    groups: dict[object, list[int]] = {}
    for index, sample in enumerate(samples):
        names = lists[one := type(sample)]
        shape = (one, *(len(getattr(sample, name)) for name in names)) if names else one
        groups.setdefault(shape, []).append(index)
    for indices in groups.values():
        yield np.array(indices), [samples[index] for index in indices]


def to_batch(samples: Sequence[Sample], zone: tzinfo | None) -> tuple[Batch, list[Refusal]]:
    """The columns of samples that are alike, `site` among them, and the rows whose values cannot be used."""
    numbers: dict[str, Array] = {}
    names: dict[str, Names] = {}
    refusals: list[Refusal] = []
    for field in fields(type(samples[0])):
        values = _getter(field.name)(samples)
        if field.title in SPARSE and not any(values):
            continue
        if field.title == "address":
            numbers[field.name] = address_column([value or "" for value in values])
        elif field.title in SPARSE and field.holds(inspect.IntType):
            numbers[field.name] = _sparse_integers(values, field)
        elif field.title == "time":
            numbers[field.name] = _times(values, field, zone, refusals)
        elif field.holds(inspect.StrType):
            names[field.name] = _names(values)
        elif field.holds(inspect.BoolType):
            numbers[field.name] = np.array(values, float if field.holds(inspect.NoneType) else bool)
        elif field.holds(inspect.ListType):
            numbers[field.name] = np.array(values, float)
        elif field.holds(inspect.IntType) and field.required:
            numbers[field.name] = _counts(values, field, refusals)
        else:
            numbers[field.name] = _floats(values)
            _bound(numbers[field.name], field, *field.bounds(), refusals)
    return Batch(str(samples[0].__struct_config__.tag), numbers, names), refusals


def out_of_bounds(batch: Batch) -> list[Refusal]:
    """The rows that `to_batch` would refuse for their numbers, in columns that a format made itself."""
    refusals: list[Refusal] = []
    for field in fields(sample_types()[batch.kind]):
        column = batch.numbers.get(field.name)
        if column is not None and column.ndim == 1 and column.dtype == float:
            low, high = (0, LAST_TIME) if field.title == "time" else field.bounds()
            _bound(column, field, low, high, refusals)
    return refusals


def samples_of(reading: Reading) -> tuple[list[Sample], list[int]]:
    """All of a reading as samples, in the order of their lines, and the index of each one's line."""
    samples = list(reading.samples)
    lines = list(range(len(samples)) if reading.lines is None else reading.lines)
    for batch in reading.batches:
        struct, columns = sample_types()[batch.kind], _plain(batch)
        samples += [struct(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]
        lines += batch["line"].tolist()
    order = sorted(range(len(lines)), key=lines.__getitem__)
    return [samples[index] for index in order], sorted(lines)


def render(site: str, batch: Batch, row: int) -> bytes:
    """One row as the JSON of a sample, for a reject whose original line is no longer at hand."""
    sample: dict[str, Any] = {"kind": batch.kind, "site": site}
    values = _plain(batch.select(slice(row, row + 1)))
    for field in fields(sample_types()[batch.kind]):
        if field.name in values:
            (value,) = values[field.name]
            if field.required or value not in (None, ""):
                sample[field.name] = None if value == "" else value
    return to_json(sample)


def _plain(batch: Batch) -> dict[str, list[Any]]:
    """The columns of a batch's fields as Python values, with None for NaN and whole numbers as integers."""
    columns: dict[str, list[Any]] = {}
    for field in fields(sample_types()[batch.kind]):
        if names := batch.names.get(field.name):
            unnamed = None if field.holds(inspect.NoneType) else ""
            columns[field.name] = [names.labels[code] or unnamed for code in names.codes.tolist()]
        elif (column := batch.numbers.get(field.name)) is not None:
            convert = address_text if field.title == "address" else _plain_number
            values: Iterator[Any] = map(convert, column.tolist())
            if field.holds(inspect.BoolType):
                values = (None if value is None else bool(value) for value in values)
            columns[field.name] = [value or None for value in values] if field.title in SPARSE else list(values)
    return columns


def _plain_number(value: Any) -> Any:
    if not isinstance(value, float):
        return value
    return None if math.isnan(value) else int(value) if value.is_integer() and abs(value) < 2**53 else value


@cache
def _getter(field: str) -> Callable[[Sequence[Sample]], list[Any]]:
    """Reads one declared field of every sample. The interpreter specialises this, at a third of attrgetter's cost."""
    getter: Callable[[Sequence[Sample]], list[Any]] = eval(f"lambda samples: [one.{field} for one in samples]")
    return getter


def _names(values: list[Any]) -> Names:
    """With accents composed, as they are in the config."""
    names = Names.of(values)
    return names if all(map(str.isascii, names.labels)) else names.rename(partial(unicodedata.normalize, "NFC"))


def _sparse_integers(values: list[Any], field: Field) -> Array:
    """In the smallest unsigned type that holds the field, with 0 for None and for text that means nothing."""
    most = int(field.bounds()[1])

    def number(value: int | str | None) -> int:
        if not isinstance(value, str):
            return value or 0
        value = value.removesuffix(".0")  # pandas writes a column that has gaps as floats
        if value.isdecimal() and len(value) <= 10:
            return int(value) * (int(value) <= most)
        return protocol_number(value) if field.title == "protocol" else 0

    numbers = {value: number(value) for value in set(values)}
    return np.fromiter(map(numbers.__getitem__, values), np.min_scalar_type(most), len(values))


def _floats(values: list[Any]) -> Floats:
    """Numbers, with NaN for None. Raises ValueError for text that is no number."""
    if values[0] is None and values.count(None) == len(values):
        return np.full(len(values), np.nan)
    try:
        return np.frombuffer(struct.pack(f"{len(values)}d", *values))
    except struct.error:
        return np.fromiter(values, float, len(values))


def _times(values: list[Any], field: Field, zone: tzinfo | None, refusals: list[Refusal]) -> Floats:
    try:
        times = _floats(values)
    except ValueError:
        causes, parsed = {}, {}
        for text in {value for value in values if isinstance(value, str)}:
            try:
                parsed[text] = parse_time(text, zone)
            except ValueError as error:
                parsed[text], causes[text] = 0.0, f"{field.name}: {error}"
        times = _floats([parsed.get(value, value) for value in values])
        if causes:
            unread = np.array([value in causes for value in values])
            refusals.append(Refusal(unread, "bad_time", lambda row: causes[values[row]]))
    times = in_seconds(times)
    _bound(times, field, 0, LAST_TIME, refusals)
    return times


def _counts(values: list[int], field: Field, refusals: list[Refusal]) -> Array:
    try:
        return np.fromiter(values, np.uint64, len(values))
    except OverflowError:
        unfit = np.array([not 0 <= value < 2**64 for value in values])
        refusals.append(Refusal(unfit, "bad_value", lambda _: f"{field.name}: does not fit a 64-bit counter"))
        return np.array([value % 2**64 for value in values], np.uint64)


def _bound(column: Floats, field: Field, low: float, high: float, refusals: list[Refusal]) -> None:
    unfit = (column < low) | (column > high)
    if not field.holds(inspect.NoneType):
        unfit |= np.isnan(column)
    if not unfit.any():
        return
    if field.title == "time":
        refusals.append(Refusal(unfit, "bad_time", lambda row: f"{field.name}: {column[row]:g} is not an epoch time"))
    else:
        limits = f"is not between {low:g} and {high:g}"
        refusals.append(Refusal(unfit, "bad_value", lambda row: f"{field.name}: {column[row]:g} {limits}"))
