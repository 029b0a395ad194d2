"""Small tools for NumPy arrays."""

from collections.abc import Iterable

import numpy as np

from operators.batch import Array, Floats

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


def or_zero(values: Floats) -> Floats:
    """The values with 0 for NaN. On a small site's arrays, `np.nan_to_num` takes several times as long."""
    return np.where(np.isnan(values), 0.0, values)


def median_of(values: Floats) -> float:
    """The median of one or more numbers, none of them NaN, without the overhead of `np.median`.

    >>> median_of(np.array([4.0, 1.0, 2.0])), median_of(np.array([4.0, 1.0]))
    (2.0, 2.5)
    """
    ordered = np.sort(values)
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def ranges(first: Array | int, counts: Array) -> Array:
    """The ranges that begin at `first` and have `counts` numbers each, one after the other.

    >>> ranges(np.array([10, 20, 30]), np.array([2, 0, 3]))
    array([10, 11, 30, 31, 32])
    """
    numbers: Array = (first - counts.cumsum() + counts).repeat(counts)
    numbers += np.arange(len(numbers))
    return numbers


class Groups:
    """The places in an array of keys, by key. The keys are below `size`."""

    def __init__(self, keys: Array, size: int) -> None:
        self._counts = np.bincount(keys, minlength=size)
        self._order, self._first = keys.argsort(kind="stable"), self._counts.cumsum() - self._counts

    def members(self, keys: Array) -> tuple[Array, Array]:
        """For every member of each of these groups: its group's place in `keys`, and its own place.

        >>> Groups(np.array([2, 0, 2]), 3).members(np.array([2, 1, 0]))
        (array([0, 0, 2]), array([0, 2, 1]))
        """
        counts = self._counts[keys]
        return np.arange(len(keys)).repeat(counts), self._order[ranges(self._first[keys], counts)]
