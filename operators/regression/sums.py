"""The sufficient statistics of least squares, with forgetting."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import dsymv, dsyr, dsyrk

from operators.batch import Array, Floats, State

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Counts: TypeAlias = tuple[float, float, float]
"""The gain of the newest rows, the sum of all rows' gains, and the sum of their squares."""
MAX_GAIN = 1e8
PROXIMAL = 1e-100
"""The `c` of equation (7). It only keeps a feature that was always zero from dividing by zero."""


class Sums:
    """The summed products of `[row, value]`, which hold the paper's `G` and `b` of (21), not divided by time.

    Only the upper triangle is kept. The newest rows count `gain` times, which spares a pass over the table to make
    the older ones count less.
    """

    def __init__(self, features: int, forgetting: float) -> None:
        if features < 1 or not 0 < forgetting <= 1:
            raise ValueError("features must be at least 1, and forgetting above 0 and at most 1")
        self.forgetting = forgetting
        self.table = np.zeros((features + 1, features + 1), order="F")
        self.gain, self.count, self.count_squared = 1.0, 0.0, 0.0
        self._row = np.zeros(features + 1)
        self._features, self._diagonal = self._row[:-1], self.table.diagonal()

    def add(self, rows: "ArrayLike | csr_array[Any]", values: ArrayLike, weights: ArrayLike | None) -> int:
        """Forget once, then take one row or a matrix of them, dense or sparse. Returns how many."""
        self.gain /= self.forgetting
        if self.gain > MAX_GAIN:
            self.table /= self.gain
            self.count /= self.gain
            self.count_squared /= self.gain * self.gain
            self.gain = 1.0
        given: Any = rows if hasattr(rows, "shape") else np.asarray(rows, float)
        if given.shape == self._features.shape and weights is None:
            self._features[:], self._row[-1] = given, values
            dsyr(self.gain, self._row, 0, 1, 0, len(self._row), self.table, 1)
            count = 1
        else:
            count = self._add_matrix(given[np.newaxis] if given.ndim == 1 else given, np.ravel(values), weights)
        self.count += count * self.gain
        self.count_squared += count * self.gain * self.gain
        return count

    @property
    def counts(self) -> Counts:
        """How much the rows count."""
        return self.gain, self.count, self.count_squared

    def diagonal(self) -> Floats:
        """Each feature's summed squares, then the values'. Never zero."""
        return self._diagonal + PROXIMAL

    def times(self, vector: Floats) -> Floats:
        """The product with a vector. For `[x, -1]` it starts with the gradient `Gx - b`."""
        product: Floats = dsymv(1.0, self.table, vector)
        return product

    def block(self, features: Array) -> Floats:
        """The upper triangle of `G` for some features, given in rising order."""
        return self.table[features[:, np.newaxis], features]

    def rows(self, features: Array) -> Floats:
        """Whole rows of the table, both triangles."""
        above = np.arange(len(self.table)) < features[:, np.newaxis]
        return np.where(above, self.table.T[features], self.table[features])

    def restart(self, feature: int, coefficient: float, information: float) -> None:
        """Treat the feature's past as that of another one, and start from `coefficient` with so many summed squares."""
        column = self.rows(np.array([feature]))[0]
        if column[feature] > PROXIMAL:
            dsyr(-1 / column[feature], column, a=self.table, overwrite_a=True)
        self.table[feature], self.table[:, feature] = 0, 0
        np.fill_diagonal(self.table, np.maximum(self._diagonal, 0))
        self._row[:] = 0
        self._row[[feature, -1]] = 1, coefficient
        dsyr(self.gain * information, self._row, a=self.table, overwrite_a=True)

    def save(self) -> State:
        """The sums as arrays."""
        return {"sums": self.table.T, "counts": np.array(self.counts)}

    def load(self, state: State, places: Array) -> None:
        """Take over saved sums. `places` is each feature's number in them, or -1 for a new one."""
        new = np.append((places >= 0).nonzero()[0], len(places))
        old = np.append(places[places >= 0], len(state["sums"]) - 1)
        saved = np.tril(state["sums"])
        self.table[np.ix_(new, new)] = np.triu((saved + np.tril(saved, -1).T)[np.ix_(old, old)])
        self.gain, self.count, self.count_squared = state["counts"].tolist()

    def _add_matrix(self, rows: Any, values: Array, weights: ArrayLike | None) -> int:
        if rows.shape != (len(values), len(self._features)):
            raise ValueError(f"expected {len(values)} rows of {len(self._features)} features, not {rows.shape}")
        root = np.ones((len(values), 1)) if weights is None else np.sqrt(np.reshape(weights, (-1, 1)))
        if not len(values):
            return 0
        if isinstance(rows, np.ndarray):
            dsyrk(self.gain, (np.column_stack([rows, values]) * root).T, 1.0, self.table, overwrite_c=True)
        else:
            rows, values = rows.multiply(root).tocsr(), values * root[:, 0]
            self.table[:-1, :-1] += self.gain * np.triu((rows.T @ rows).toarray())
            self.table[:, -1] += self.gain * np.append(values @ rows, values @ values)
        return len(values)
