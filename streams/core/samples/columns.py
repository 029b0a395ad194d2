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

from operators.batch import Array, Batch, Floats, Names
from operators.schema import Refusal, Sample
from streams.core.samples.native import sample_types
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
        if field.title == "time":
            numbers[field.name] = _times(values, field, zone, refusals)
        elif field.holds(inspect.StrType):
            names[field.name] = _names(values)
        elif field.holds(inspect.BoolType):
            numbers[field.name] = np.array(values, bool)
        elif field.holds(inspect.ListType):
            numbers[field.name] = np.array(values, float)
        elif field.holds(inspect.IntType) and field.required:
            numbers[field.name] = _counts(values, field, refusals)
        else:
            numbers[field.name] = _floats(values)
            _bound(numbers[field.name], field, *field.bounds(), refusals)
    return Batch(str(samples[0].__struct_config__.tag), numbers, names), refusals


def render(site: str, batch: Batch, row: int) -> bytes:
    """One row as the JSON of a sample, for a reject whose original line is no longer at hand."""
    sample: dict[str, Any] = {"kind": batch.kind, "site": site}
    value: object
    for field in fields(sample_types()[batch.kind]):
        if field.name in batch.names:
            value = batch.names[field.name].at(row) or None
        elif field.name in batch.numbers:
            value = batch[field.name][row].tolist()
            if isinstance(value, float):
                value = (
                    None if math.isnan(value) else int(value) if value.is_integer() and abs(value) < 2**53 else value
                )
        else:
            continue
        if value is not None or field.required:
            sample[field.name] = value
    return to_json(sample)


@cache
def _getter(field: str) -> Callable[[Sequence[Sample]], list[Any]]:
    """Reads one declared field of every sample. The interpreter specialises this, at a third of attrgetter's cost."""
    getter: Callable[[Sequence[Sample]], list[Any]] = eval(f"lambda samples: [one.{field} for one in samples]")
    return getter


def _names(values: list[Any]) -> Names:
    """With accents composed, as they are in the config."""
    names = Names.of(values)
    return names if all(map(str.isascii, names.labels)) else names.rename(partial(unicodedata.normalize, "NFC"))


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
