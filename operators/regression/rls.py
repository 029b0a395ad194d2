"""Sparse recursive least squares."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import ddot, dsymv, dsyr, dsyrk

from operators.batch import Floats, State
from operators.regression.steps import PROXIMAL, best_response, norm_weighted, step_size

MAX_GAIN = 1e8


class SparseRls:
    """Tracks a sparse `x` from rows `g` and values `g @ x + noise`, by one parallel step on the lasso per update.

    Algorithm 1 of Yang, Zhang, Pesavento and Palomar, "An Online Parallel and Distributed Algorithm for Recursive
    Estimation of Sparse Signals". Memory, and time per row and per step, grow with the square of `features`.
    Coherent columns need more `steps`.

    Args:
        forgetting: the share of its weight that the past keeps at each update (`beta`, section IV-D).
        nonnegative: keep the coefficients at or above zero (section IV-A).
        norm_weighted: lift the penalty from large coefficients, which removes their bias (section IV-C).
        steps: parallel steps per update.
        strength: the penalty, in deviations of a feature's correlation with the noise. By default it suits the
            number of features. The noise is estimated, so units and the scale of each feature do not matter.
        penalty: a fixed penalty on the summed squares instead: the paper's `mu` times the count of slots.
    """

    def __init__(
        self,
        features: int,
        *,
        forgetting: float = 1.0,
        nonnegative: bool = False,
        norm_weighted: bool = False,
        steps: int = 1,
        strength: float | None = None,
        penalty: float | None = None,
    ) -> None:
        if features < 1 or steps < 1 or not 0 < forgetting <= 1:
            raise ValueError("features and steps must be at least 1, and forgetting above 0 and at most 1")
        self.forgetting, self.nonnegative, self.norm_weighted = forgetting, nonnegative, norm_weighted
        self.steps, self.penalty = steps, penalty
        universal = math.sqrt(2 * math.log(features + 1))
        self.strength = universal * (0.65 if norm_weighted else 0.43) if strength is None else strength
        self.noise = math.nan
        # The upper triangle of the summed products of [row, value]. With -1 after the coefficients, one product
        # gives the gradient and the squared error.
        self._sums = np.zeros((features + 1, features + 1), order="F")
        self._point = np.zeros(features + 1)
        self._point[-1] = -1
        self._row = np.zeros(features + 1)
        # New rows count `_gain` times, which spares a pass over the sums to make the old ones count less.
        self._gain, self._count, self._count_squared = 1.0, 0.0, 0.0

    @property
    def coefficients(self) -> Floats:
        """A copy of the current estimate."""
        return self._point[:-1].copy()

    def update(self, rows: ArrayLike, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        """Forget once, take one row or a matrix of any number of rows, and step. All numbers must be finite.

        A weight is the inverse of its row's noise variance, up to a factor common to all rows.
        """
        self._forget()
        rows = np.asarray(rows, float)
        if rows.ndim == 1 and weights is None:
            self._row[:-1], self._row[-1] = rows, values
            dsyr(self._gain, self._row, 0, 1, 0, len(self._row), self._sums, 1)
            count = 1
        else:
            block = np.column_stack([np.atleast_2d(rows), np.atleast_1d(values)])
            if weights is not None:
                block *= np.sqrt(np.atleast_1d(weights))[:, None]
            if not (count := len(block)):
                return
            dsyrk(self._gain, block.T, 1.0, self._sums, overwrite_c=True)
        self._count += count * self._gain
        self._count_squared += count * self._gain**2
        for _ in range(self.steps):
            if not self._step():
                break

    def save(self) -> State:
        """All that is needed to go on, bit for bit."""
        scalars = np.array([self._gain, self._count, self._count_squared, self.noise])
        return {"sums": self._sums.T, "coefficients": self.coefficients, "scalars": scalars}

    def load(self, state: State) -> None:
        """Take over what an estimator with as many features saved."""
        self._sums[:] = state["sums"].T
        self._point[:-1] = state["coefficients"]
        self._gain, self._count, self._count_squared, self.noise = state["scalars"].tolist()

    def _forget(self) -> None:
        self._gain /= self.forgetting
        if self._gain > MAX_GAIN:
            self._sums /= self._gain
            self._count /= self._gain
            self._count_squared /= self._gain**2
            self._gain = 1.0

    def _step(self) -> bool:
        point = self._point
        diagonal = self._sums.diagonal() + PROXIMAL
        gradient = dsymv(1.0, self._sums, point)
        error, total = ddot(gradient, point), float(diagonal[-1])
        spread = self._count_squared / self._count
        free = max(self._count - spread * (np.count_nonzero(point) - 1), 0.25 * self._count)
        self.noise = math.sqrt(max(min(error / free, total / self._count), 1e-14 * total / self._count))
        if self.penalty is None:
            penalty = np.sqrt(diagonal) * (self.strength * self.noise * math.sqrt(spread))
        else:
            penalty = np.full(len(point), self.penalty * self._gain)
        correlation = diagonal * point - gradient
        if self.norm_weighted:
            penalty = norm_weighted(penalty, correlation)
        response = best_response(correlation, diagonal, penalty, self.nonnegative)
        response[-1], penalty[-1] = -1, 0
        direction = response - point
        held = ddot(penalty, np.abs(point))
        along, curvature = ddot(gradient, direction), ddot(direction, dsymv(1.0, self._sums, direction))
        step = step_size(along + ddot(penalty, np.abs(response)) - held, curvature)
        point += step * direction
        if error + step * (2 * along + step * curvature) + 2 * ddot(penalty, np.abs(point)) > total:
            point[:-1] = 0
            return True
        return step > 0
