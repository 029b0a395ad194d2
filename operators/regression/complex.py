"""The sums and the lasso for complex signals, such as a radio channel in baseband.

The model is still `value = row @ x + noise`, with no conjugate. `G` is Hermitian, and the penalty is on the modulus of
each coefficient, so the soft threshold shrinks the modulus and keeps the phase.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from operators.batch import Array, Floats
from operators.regression.lasso import Lasso
from operators.regression.least_squares import RIDGE, UNEXPLAINED
from operators.regression.sums import PROXIMAL, Sums

REWEIGHTINGS = 8


class ComplexSums(Sums):
    """The summed products `conj(a) a'` of `a = [row, value]`. No rows ever wait."""

    def __init__(self, real: Sums) -> None:
        """Go on from the real sums so far."""
        features = len(real.diagonal()) - 1
        super().__init__(features, real.forgetting)
        self.table = real.lines(np.arange(features + 1)).astype(complex)
        self.gain, self.count, self.count_squared = real.counts

    def diagonal(self) -> Floats:
        return self.table.diagonal().real + PROXIMAL

    def times(self, vector: Array) -> Array:
        product: Array = self.table @ vector
        return product

    def restart(self, feature: int, coefficient: complex, information: float) -> None:
        column = self.table[:, feature].copy()
        self.table -= np.outer(column, column.conj()) / (column[feature].real + PROXIMAL)
        self.table[feature], self.table[:, feature] = 0, 0
        np.fill_diagonal(self.table, np.maximum(self.table.diagonal().real, 0))
        self._add_matrix(np.eye(1, len(column) - 1, feature), [coefficient], [information])

    def _add_row(self, row: Array, value: ArrayLike, weight: float) -> int:
        return self._add_matrix(row[np.newaxis], value, weight)

    def _add_matrix(self, rows: Any, values: ArrayLike, weights: ArrayLike | None) -> int:
        values = self._checked(rows, values)
        lines = np.column_stack([rows if isinstance(rows, np.ndarray) else rows.toarray(), values])
        self.table += (lines.conj().T * (self.gain * np.ravel(1.0 if weights is None else weights))) @ lines
        return len(values)


class ComplexLasso(Lasso):
    """The same steps as `Lasso`, on `ComplexSums`."""

    def __init__(self, real: Lasso) -> None:
        """Go on from the real estimate so far."""
        if real.nonnegative:
            raise ValueError("complex rows or values cannot have nonnegative coefficients")
        super().__init__(len(real.point) - 1, False, real.norm_weighted, real.strength, real.fixed_penalty)
        self.point, self.noise = real.point.astype(complex), real.noise

    @staticmethod
    def inner(left: Array, right: Array) -> float:
        return float(np.vdot(left, right).real)

    def pilot(self, sums: Sums) -> Array:
        lines = sums.lines(np.arange(len(self.point) - 1))
        return np.append(np.linalg.solve(_ridged(lines[:, :-1]), lines[:, -1]), -1.0)

    def pivot(self, sums: Sums, pilot: Array | None = None) -> bool:
        """Let in the most promising feature, and solve for those that are in by reweighted least squares."""
        point, whole, gradient = self.point, sums.diagonal(), sums.times(self.point)
        active = point[:-1].nonzero()[0]
        diagonal, correlation = whole, whole * point - gradient
        if self.norm_weighted and pilot is None and len(active):
            diagonal, correlation = _given_others(sums, active, whole)
        self._assess(gradient, whole.item(-1), sums.counts)
        self._respond(diagonal, correlation, pilot)
        promise = abs(self._response[:-1]) * np.sqrt(diagonal[:-1]) * (point[:-1] == 0)
        newcomer = int(promise.argmax())
        if entered := bool(promise[newcomer] > 0 and self._room > 0):
            point[newcomer] = self._response[newcomer]
        for _ in range(REWEIGHTINGS):
            active = point[:-1].nonzero()[0]
            lines, penalty = sums.lines(active), self._penalty[active]
            point[active] = np.linalg.solve(_ridged(lines[:, active], penalty / abs(point[active])), lines[:, -1])
            point[active[abs(whole[active] * point[active] - lines @ point) <= penalty]] = 0
        return entered and bool(point[newcomer])

    def _shrink(self, correlation: Array, penalty: Floats) -> Array:
        shrunk: Array = correlation * (1 - penalty / np.maximum(abs(correlation), penalty + PROXIMAL))
        return shrunk


def _given_others(sums: Sums, active: Array, whole: Floats) -> tuple[Floats, Array]:
    """As `least_squares.given_others`."""
    lines = sums.lines(active)
    inverse = np.linalg.inv(_ridged(lines[:, active]))
    fitted = inverse @ lines
    squares = np.maximum(whole - np.vecdot(lines.T, fitted.T).real, UNEXPLAINED * whole)
    correlation = sums.lines(np.array([-1]))[0].conj() - fitted[:, -1] @ lines.conj()
    squares[active] = 1 / np.maximum(inverse.diagonal().real, 1 / whole[active])
    correlation[active] = squares[active] * fitted[:, -1]
    return squares, correlation


def _ridged(block: Array, more: Floats | float = 0.0) -> Array:
    ridged: Array = block + np.diag(RIDGE * block.diagonal().real + PROXIMAL + more)
    return ridged
