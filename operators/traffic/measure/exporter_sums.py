"""Hashes of flow records, and sums by key that stay bounded and do not depend on the order of the records."""

from collections.abc import Iterable

import numpy as np

from operators.batch import Array, Floats, State

_GOLDEN = 0x9E3779B97F4A7C15
_MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
"""With the shifts in `mixed`, the finaliser of SplitMix64."""


def mixed(columns: Iterable[Array | None]) -> Array:
    """A 64-bit hash of each row of some columns. None stands for a column of zeros; the first may not be None."""
    total = None
    for place, column in enumerate(columns):
        if column is None:
            continue
        if column.dtype == float:
            bits = (column + 0.0).view(np.uint64)  # the sum has no negative zero
            column = bits ^ bits >> 32
        factor = np.uint64(pow(_GOLDEN, place + 1, 2**64))
        term = np.multiply(column, factor, dtype=np.uint64, casting="unsafe")
        total = term if total is None else np.add(total, term, out=total)
    assert total is not None
    for shift, mixer in zip((30, 27), _MIXERS, strict=True):
        total ^= total >> shift
        total *= mixer
    hashed: Array = total ^ total >> 31
    return hashed


class KeyedSums:
    """Sums of whole numbers for the `limit` smallest keys that were ever added. Those are exact, in any order."""

    def __init__(self, limit: int) -> None:
        self._limit, self._waiting = limit, 0
        self._keys: list[Array] = [np.zeros(0, np.int64)]
        self._values: list[Floats] = [np.zeros(0)]
        self._largest: int | None = None
        """Of the keys that are kept, once there are too many."""

    def add(self, keys: Array, values: Floats) -> None:
        if self._largest is not None:
            rows = (keys <= self._largest).nonzero()[0]
            keys, values = keys.take(rows), values.take(rows)
        self._keys.append(keys)
        self._values.append(values)
        self._waiting += len(keys) + 16
        if self._waiting > max(4096, len(self._keys[0])):
            self.sums()

    def sums(self) -> tuple[Array, Floats]:
        """The keys in order, and their sums."""
        if self._waiting:
            keys, place = np.unique(np.concatenate(self._keys), return_inverse=True)
            sums = np.bincount(place, np.concatenate(self._values)).astype(float)
            self._keys, self._values, self._waiting = [keys[: self._limit].copy()], [sums[: self._limit].copy()], 0
            self._largest = int(keys[self._limit - 1]) if len(keys) >= self._limit else None
        return self._keys[0], self._values[0]

    def save(self) -> State:
        """Restore it with `add(**state)`."""
        return dict(zip(("keys", "values"), self.sums(), strict=True))
