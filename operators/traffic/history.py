"""A fixed number of past slots, spread evenly over as much time as has passed."""

import numpy as np

from operators.batch import Floats
from operators.state import Declared, array, number

ROWS = 64
GOLDEN = (5**0.5 - 1) / 2


class History(Declared):
    """Keeps one slot in about every `stride`: the gaps vary, or an hourly job could always be missed. NaN is missing.

    Whenever it is full, every other row is dropped and the stride doubles, until the rows cover `span` slots. From
    then on the oldest row gives way. So a young site has many rows soon, and an old one remembers long.
    """

    _rows = array(ROWS, "series", fill=np.nan, dtype=np.float32)
    stride = number(1, key="place")
    _filled = number(0, key="place")
    _wait = number(0, key="place")
    _notes = number(0, key="place")

    def __init__(self, series: int, stride: int, span: float) -> None:
        super().__init__(series=series)
        self.stride, self._longest = stride, max(stride, round(span / ROWS))

    @property
    def rows(self) -> Floats:
        """A copy of the kept slots, oldest first."""
        return self._rows[: self._filled].astype(float)

    def __len__(self) -> int:
        return self._filled

    def note(self, values: Floats) -> bool:
        """Offer the next slot. Returns whether it was kept."""
        self._wait -= 1
        if self._wait > 0:
            return False
        if self._filled == ROWS:
            kept = (self._rows[::2] if self.stride < self._longest else self._rows[1:]).copy()
            self._filled, self.stride = len(kept), min(2 * self.stride, self._longest)
            self._rows[: self._filled] = kept
        self._rows[self._filled] = np.minimum(values, 1e30)
        self._filled, self._notes = self._filled + 1, self._notes + 1
        self._wait = round(self.stride * (0.5 + self._notes * GOLDEN % 1))
        return True

    def shift(self, change: Floats) -> None:
        """Rewrite the past as if this change had always been there."""
        self._rows[:] = np.maximum(self._rows + change, 0)


def quantiles(rows: Floats, *shares: float) -> Floats:
    """For each of these shares, every column's quantile without its NaNs. NaN for a column with no number."""
    if not len(rows):
        return np.full((len(shares), rows.shape[1]), np.nan)
    last = np.maximum(len(rows) - 1 - np.isnan(rows).sum(axis=0), 0)
    at = np.rint(np.multiply.outer(shares, last)).astype(np.intp)
    found: Floats = np.sort(rows, axis=0)[at, np.arange(rows.shape[1])]
    return found
