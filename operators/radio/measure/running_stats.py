"""A table of running statistics with a limited number of rows, for links, paths and sensors."""

from itertools import repeat

import numpy as np

from operators.batch import Array, Floats, State
from operators.state import UNCHANGED, Axes

FORGOTTEN = 1e-3
"""The weight, in samples, below which a row may go."""
_NONE_FOUND = None, (np.zeros(0), np.zeros(0), np.zeros(0))


class RunningStats:
    """A table with a row of floats for each key, a key being a fixed number of integers.

    Every row has a `weight`, by which `trim` keeps the table within its limit.
    """

    def __init__(self, key_size: int, limit: int, **widths: int) -> None:
        columns = [(name, np.float64, (width,) if width > 1 else ()) for name, width in widths.items()]
        self._table = np.zeros(0, [("key", np.int64, (key_size,)), ("weight", np.float64), *columns])
        self._rows: dict[bytes, int] = {}
        self._limit = limit
        self._latest: tuple[bytes | None, tuple[Array, Array, Array]] = _NONE_FOUND

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, column: str) -> Array:
        """A column, to read or to write, until the next call that adds or drops rows."""
        return self._table[column][: len(self._rows)]

    def find(self, keys: Array) -> tuple[Array, Array, Array]:
        """The distinct rows of `keys`, where each first occurs, and for each key its place among them.

        A key that is new gets a row of zeros at the end. The results must not be changed.
        """
        packed = np.ascontiguousarray(keys, np.int64).tobytes()
        if packed == self._latest[0]:  # as in each slot of a site whose radios stay in their places
            return self._latest[1]
        known, listed = self._rows, _packed(keys)
        rows = np.fromiter(map(known.get, listed, repeat(-1)), np.intp, len(listed))
        if len(new := np.flatnonzero(rows < 0)):
            rows[new] = [known.setdefault(listed[at], len(known)) for at in new.tolist()]
            if len(known) > len(self._table):
                self._table = np.append(self._table, np.zeros(2 * len(known) - len(self._table), self._table.dtype))
            self._table["key"][rows[new]] = keys[new]
        distinct, first = firsts(rows, len(known))
        self._latest = packed, (distinct, first, distinct.searchsorted(rows))
        return self._latest[1]

    def rows(self, rows: Array) -> Array:
        """A copy of these rows, with all their columns."""
        return self._table.take(rows)

    def put(self, rows: Array, values: Array) -> None:
        """Write back what `rows` gave."""
        self._table.put(rows, values)

    def decay(self, forgetting: float) -> None:
        """Multiply every weight by `forgetting`, down to a floor, because tiny floats are slow and underflow."""
        weight = self["weight"]
        np.maximum(weight * forgetting, 1e-30, out=weight)

    def trim(self) -> bool:
        """Drop the lightest rows if there are too many, or if most are forgotten. Says whether it did."""
        remembered = int(np.count_nonzero(self["weight"] > FORGOTTEN))
        if len(self) <= min(self._limit, 2 * remembered):
            return False
        self.keep(min(remembered, self._limit * 9 // 10), self["weight"])
        return True

    def keep(self, count: int, worth: Floats) -> None:
        """Keep only so many rows, in their order: those worth most, and of equals the later ones."""
        self._adopt(self._table[np.sort(np.argsort(worth, kind="stable")[len(self) - count :])])

    def save(self) -> State:
        """The columns."""
        return {column: np.ascontiguousarray(self[column]) for column in self._table.dtype.names or ()}

    def load(self, state: State, axes: Axes = UNCHANGED) -> None:
        """The inverse of `save`. A column that was not saved is zero."""
        table = np.zeros(len(state["key"]), self._table.dtype)
        for column in table.dtype.names or ():
            table[column] = state.get(column, 0)
        self._adopt(table)

    def _adopt(self, table: Array) -> None:
        self._table, self._latest = table, _NONE_FOUND
        self._rows = {key: row for row, key in enumerate(_packed(table["key"]))}


def means(place: Array, values: Floats) -> Floats:
    """The mean of the values at each place."""
    return np.bincount(place, values) / np.bincount(place)


def firsts(numbers: Array, limit: int) -> tuple[Array, Array]:
    """The distinct `numbers`, which are below `limit`, and where each first occurs."""
    if limit > 20 * len(numbers) + 1_000:
        return np.unique(numbers, return_index=True)
    first = np.full(limit, -1)
    first[numbers[::-1]] = np.arange(len(numbers) - 1, -1, -1)
    distinct = np.flatnonzero(first >= 0)
    return distinct, first[distinct]


def _packed(keys: Array) -> list[bytes]:
    packed: list[bytes] = np.ascontiguousarray(keys, np.int64).view(f"V{8 * keys.shape[1]}").ravel().tolist()
    return packed
