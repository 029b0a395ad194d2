"""Samples as columns. Everything after decoding works on whole arrays, never on one sample."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from operator import itemgetter
from struct import pack
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
State: TypeAlias = dict[str, Array]
"""Saved state: numeric, boolean or text arrays, never object arrays."""


def nest(prefix: str, state: State) -> State:
    """The state of a part, under the name that its owner gives it."""
    return {f"{prefix}/{key}": value for key, value in state.items()}


def part(prefix: str, state: State) -> State:
    """The inverse of `nest`; empty if there is no such part."""
    head = f"{prefix}/"
    return {key.removeprefix(head): value for key, value in state.items() if key.startswith(head)}


@dataclass(frozen=True, slots=True)
class Names:
    """A column of names. `labels` is sorted, so codes sort as the names do; it may hold unused ones."""

    codes: Array
    labels: Sequence[str]

    @classmethod
    def of(cls, values: Sequence[str | int | None]) -> "Names":
        """Encode values. Numbers become their digits, and None the empty name."""
        seen: defaultdict[str | int | None, int] = defaultdict(count().__next__)
        if values and values[0] == values[-1] and values.count(values[0]) == len(values):
            first_seen = np.full(len(values), seen[values[0]])
        else:
            # itemgetter and pack loop in C, at half the cost of numpy.fromiter.
            first_seen = np.frombuffer(pack(f"{len(values)}i", *itemgetter(*values)(seen)) if values else b"", np.intc)
        text = ["" if value is None else str(value) for value in seen]
        labels = sorted(set(text))
        at = {label: code for code, label in enumerate(labels)}
        return cls(np.array([at[label] for label in text], np.int32)[first_seen], labels)

    @classmethod
    def same(cls, name: str, rows: int) -> "Names":
        """One name in every row."""
        return cls(np.zeros(rows, np.int32), [name])

    @classmethod
    def join(cls, columns: Sequence["Names"]) -> "Names":
        """One column after the other."""
        labels = columns[0].labels
        if all(column.labels == labels for column in columns):
            return cls(np.concatenate([column.codes for column in columns]), labels)
        labels = sorted(set().union(*(column.used() for column in columns)))
        at = {label: code for code, label in enumerate(labels)}
        return cls(np.concatenate([column.lookup(at) for column in columns]).astype(np.int32), labels)

    def lookup(self, index: Mapping[str, int]) -> Array:
        """Each row's number in `index`, or -1."""
        found: Array = np.array([index.get(label, -1) for label in self.labels], np.intp)[self.codes]
        return found

    def rename(self, new: Callable[[str], str]) -> "Names":
        """The column with `new` applied to every name."""
        renamed = Names.of([new(label) for label in self.labels])
        return Names(renamed.codes[self.codes], renamed.labels)

    def used(self) -> list[str]:
        """The names that occur, sorted."""
        return [self.labels[code] for code in np.bincount(self.codes).nonzero()[0].tolist()]

    def compact(self) -> "Names":
        """The same column without unused labels."""
        used = np.bincount(self.codes) > 0
        return Names((used.cumsum(dtype=np.int32) - 1)[self.codes], self.used())

    def at(self, row: int) -> str:
        """The name in one row."""
        return self.labels[int(self.codes[row])]


@dataclass(frozen=True, slots=True)
class Batch:
    """Samples of one kind for one site, a column for each field.

    `batch["time"]` is a numeric column: float64 with NaN for null, uint64 for a required integer, bool for a
    flag, and two-dimensional for a list. `batch.names["link"]` is a column of names. Treat both as read-only.

    A field whose type has the title `sparse`, `address` or `protocol` has no column unless some sample gives it. The
    others have zeros or empty names in it. Numbers are unsigned integers; for addresses see `operators.addresses`.
    """

    kind: str
    numbers: Mapping[str, Array]
    names: Mapping[str, Names]

    def __len__(self) -> int:
        return len(self.numbers["time"])

    def __getitem__(self, field: str) -> Array:
        return self.numbers[field]

    def select(self, rows: Array | slice) -> "Batch":
        """The rows chosen by a mask, indices or a slice."""
        if not isinstance(rows, slice) and rows.dtype == bool:
            rows = rows.nonzero()[0]
        return Batch(
            self.kind,
            {field: _rows(column, rows) for field, column in self.numbers.items()},
            {field: Names(_rows(column.codes, rows), column.labels) for field, column in self.names.items()},
        )

    def drop(self, rows: Sequence[int]) -> "Batch":
        """All but these rows."""
        return self.select(np.delete(np.arange(len(self)), rows)) if rows else self

    def without(self, *fields: str) -> "Batch":
        """The same rows without some columns."""
        return Batch(
            self.kind,
            {field: column for field, column in self.numbers.items() if field not in fields},
            {field: column for field, column in self.names.items() if field not in fields},
        )

    def compact(self) -> "Batch":
        """The same rows without unused labels, such as those of other sites."""
        return Batch(self.kind, self.numbers, {field: column.compact() for field, column in self.names.items()})

    @classmethod
    def join(cls, batches: Sequence["Batch"]) -> "Batch":
        """One batch after the other; all of one kind, and at least one."""
        if len(batches) == 1:
            return batches[0]
        numbers = {field: column for batch in batches for field, column in batch.numbers.items()}
        names = dict.fromkeys(field for batch in batches for field in batch.names)
        return cls(
            batches[0].kind,
            {field: np.concatenate([b._or_zeros(field, like) for b in batches]) for field, like in numbers.items()},
            {field: Names.join([b.names.get(field) or Names.same("", len(b)) for b in batches]) for field in names},
        )

    def _or_zeros(self, field: str, like: Array) -> Array:
        return self[field] if field in self.numbers else np.zeros((len(self), *like.shape[1:]), like.dtype)

    def sorted(self) -> "Batch":
        """By time, then by every other field, so that the order of arrival leaves no trace."""
        time = self["time"]
        if (time[1:] > time[:-1]).all():
            return self
        keys = [_sort_key(self[field]) for field in sorted(self.numbers) if field != "time"]
        keys += [self.names[field].codes for field in sorted(self.names)]
        return self.select(np.lexsort([*keys, time]))

    def save(self) -> State:
        """The columns as arrays."""
        state = nest("numbers", dict(self.numbers))
        for field, column in self.names.items():
            state[f"codes/{field}"] = column.codes
            state[f"labels/{field}"] = np.array(column.labels, dtype=str)
        return state

    @classmethod
    def load(cls, kind: str, state: State) -> "Batch":
        """The inverse of `save`."""
        names = {
            field: Names(codes, state[f"labels/{field}"].tolist()) for field, codes in part("codes", state).items()
        }
        return cls(kind, part("numbers", state), names)


def join_by_kind(batches: Iterable[Batch]) -> dict[str, Batch]:
    """Batches of any kinds, as one for each kind."""
    by_kind: dict[str, list[Batch]] = {}
    for batch in batches:
        by_kind.setdefault(batch.kind, []).append(batch)
    return {kind: Batch.join(some) for kind, some in by_kind.items()}


def save_batches(batches: Iterable[Batch]) -> State:
    """Batches of any kinds, joined by kind."""
    joined = join_by_kind(batches)
    return {key: value for kind in sorted(joined) for key, value in nest(kind, joined[kind].save()).items()}


def load_batches(state: State) -> list[Batch]:
    """The inverse of `save_batches`: one batch for each kind."""
    return [Batch.load(kind, part(kind, state)) for kind in sorted({key.partition("/")[0] for key in state})]


def _rows(column: Array, rows: Array | slice) -> Array:
    return column[rows] if isinstance(rows, slice) else column.take(rows, axis=0)  # far quicker in two dimensions


def _sort_key(column: Array) -> Array:
    """The column itself, or for lists a hash of each row's bits."""
    if column.ndim == 1:
        return column
    odd = np.arange(1, 2 * column.shape[1], 2, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = np.ascontiguousarray(column).view(np.uint64)
    hashed: Array = ((bits ^ (bits >> np.uint64(32))) * odd).sum(axis=1)
    return hashed
