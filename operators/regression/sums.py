"""The sufficient statistics of least squares, with forgetting."""

import math
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import dgemm, dger, dsymv

from operators.batch import Array, Floats, State

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Counts: TypeAlias = tuple[float, float, float]
"""The gain of the newest rows, the sum of all rows' gains, and the sum of their squares."""
MAX_GAIN = 1e8
PROXIMAL = 1e-100
"""The `c` of equation (7). It only keeps a feature that was always zero from dividing by zero."""
LARGE = 300
"""From so many features on, a pass over the table costs more than avoiding it does."""
MAX_WAITING = 32


class Sums:
    """The summed products of `[row, value]`, which hold the paper's `G` and `b` of (21), not divided by time.

    Forgetting would take a pass over the table to scale it down, so new rows are scaled up by a growing `gain` instead.
    If the table is large, new rows are buffered and added together, and a product reads only the lines that it needs.
    So the sums are always `table + waiting.T @ waiting`.
    """

    def __init__(self, features: int, forgetting: float) -> None:
        if features < 1 or not 0 < forgetting <= 1:
            raise ValueError("features must be at least 1, and forgetting above 0 and at most 1")
        self.forgetting = forgetting
        self.gain, self.count, self.count_squared = 1.0, 0.0, 0.0
        self.table, self.waiting = np.zeros((features + 1, features + 1)), np.zeros((0, features + 1))
        self.large = features >= LARGE
        self._row = np.zeros(features + 1)

    def add(self, rows: "ArrayLike | csr_array[Any]", values: ArrayLike, weights: ArrayLike | None) -> int:
        """Forget once, then take one row or a matrix of them, dense or sparse. Returns how many."""
        self.gain /= self.forgetting
        if self.gain > MAX_GAIN:
            self.flush()
            self.table /= self.gain
            self.count /= self.gain
            self.count_squared /= self.gain * self.gain
            self.gain = 1.0
        given: Any = rows if hasattr(rows, "shape") else np.asarray(rows, self.table.dtype)
        if given.shape == (len(self.table) - 1,) and weights is None:
            count = self._add_row(given, values, 1.0)
        else:
            count = self._add_matrix(given[np.newaxis] if given.ndim == 1 else given, values, weights)
        self.count += count * self.gain
        self.count_squared += count * self.gain * self.gain
        return count

    @property
    def counts(self) -> Counts:
        """How much the rows count."""
        return self.gain, self.count, self.count_squared

    def diagonal(self) -> Floats:
        """Each feature's summed squares, then the values'. Never zero."""
        diagonal = self.table.diagonal() + PROXIMAL
        if len(self.waiting):
            diagonal += np.einsum("ij,ij->j", self.waiting, self.waiting)
        return diagonal

    def times(self, vector: Floats) -> Floats:
        """The product with a vector. For `[x, -1]` it starts with the gradient `Gx - b`."""
        product: Floats
        if self.large and 8 * len(used := vector.nonzero()[0]) < len(vector):
            product = vector[used] @ self.table[used]
        else:
            product = dsymv(1.0, self.table.T, vector)
        if len(self.waiting):
            product += self.waiting @ vector @ self.waiting
        return product

    def times_again(self, vector: Floats, product: Floats | None, fresh: int) -> Floats:
        """The same as `times`, given its `product` from before the latest `fresh` rows came, if that is known.

        It starts afresh whenever the table has changed, so rounding errors cannot pile up.
        """
        if product is None or len(self.waiting) <= fresh:
            return self.times(vector)
        rows = self.waiting[-fresh:]
        return product + rows @ vector @ rows

    def block(self, features: Array) -> Floats:
        """A copy of `G` for some features."""
        block = self.table[features[:, np.newaxis], features]
        if len(self.waiting):
            waiting = self.waiting[:, features]
            _add_products(block, waiting, waiting)
        return block

    def lines(self, features: Array) -> Floats:
        """A copy of some features' sums with all features and the values. The values count as the last feature."""
        lines = self.table.take(features, axis=0)
        if len(self.waiting):
            _add_products(lines, self.waiting[:, features], self.waiting)
        return lines

    def restart(self, feature: int, coefficient: float, information: float) -> None:
        """Treat the feature's past as that of another one, and start from `coefficient` with so many summed squares."""
        self.flush()
        line = self.table[feature].copy()
        if line[feature] > PROXIMAL:
            self._add_outer(-1 / line[feature], line)
        self.table[feature], self.table[:, feature] = 0, 0
        np.fill_diagonal(self.table, np.maximum(self.table.diagonal(), 0))
        self._row[:] = 0
        self._row[[feature, -1]] = 1, coefficient
        self._add_outer(self.gain * information, self._row)

    def flush(self) -> None:
        """Add the waiting rows to the table."""
        if len(self.waiting):
            _add_products(self.table, self.waiting, self.waiting)
            self.waiting = np.zeros((0, len(self.table)))

    def save(self) -> State:
        """The sums as arrays."""
        return {"sums": self.table, "waiting": self.waiting, "counts": np.array(self.counts)}

    def load(self, state: State, places: Array) -> None:
        """Take over saved sums. `places` is each feature's number in them, or -1 for a new one."""
        new = np.append((places >= 0).nonzero()[0], len(places))
        old = np.append(places[places >= 0], len(state["sums"]) - 1)
        self.table[np.ix_(new, new)] = state["sums"][np.ix_(old, old)]
        self.waiting = np.zeros((len(state["waiting"]), len(self.table)))
        self.waiting[:, new] = state["waiting"][:, old]
        self.gain, self.count, self.count_squared = state["counts"].tolist()

    def _add_row(self, row: Floats, value: ArrayLike, weight: float) -> int:
        self._row[:-1], self._row[-1] = row, value
        if self.large:
            self._queue(math.sqrt(self.gain * weight) * self._row[np.newaxis])
        else:
            self._add_outer(self.gain * weight, self._row)
        return 1

    def _add_matrix(self, rows: Any, values: ArrayLike, weights: ArrayLike | None) -> int:
        values = self._checked(rows, values)
        if not len(values):
            return 0
        if len(values) == 1 and isinstance(rows, np.ndarray):
            return self._add_row(rows[0], values[0], 1.0 if weights is None else np.asarray(weights).item())
        root = np.sqrt(self.gain * np.reshape(np.ones(len(values)) if weights is None else weights, (-1, 1)))
        if isinstance(rows, np.ndarray):
            self._queue(np.column_stack([rows, values]) * root)
        else:
            self.flush()
            rows, values = rows.multiply(root).tocsr(), values * root[:, 0]
            self.table[:-1, :-1] += (rows.T @ rows).toarray()
            self.table[-1] += np.append(values @ rows, values @ values)
            self.table[:, -1] = self.table[-1]
        return len(values)

    def _checked(self, rows: Any, values: ArrayLike) -> Array:
        """The values as a vector. Raises ValueError unless there is one for each row, and each row has the width."""
        values = np.asarray(values).ravel()
        if rows.shape != (len(values), len(self.table) - 1):
            raise ValueError(f"expected {len(values)} rows of {len(self.table) - 1} features, not {rows.shape}")
        return values

    def _add_outer(self, factor: float, line: Floats) -> None:
        dger(factor, line, line, 1, 1, self.table.T, 1, 1, 1)

    def _queue(self, rows: Floats) -> None:
        self.waiting = np.concatenate([self.waiting, rows]) if len(self.waiting) else np.ascontiguousarray(rows)
        if not self.large or len(self.waiting) >= MAX_WAITING:
            self.flush()


def _add_products(total: Floats, left: Floats, right: Floats) -> None:
    """`total += left.T @ right` without a temporary. `total` must be C-contiguous."""
    dgemm(1.0, right.T, left.T, 1.0, total.T, trans_b=True, overwrite_c=True)
