"""Steps on the lasso, shared by the central and the distributed estimator.

Equations are those of Yang, Zhang, Pesavento and Palomar. The cost is `x'Gx / 2 - b'x + sum(penalty * |x|)`, which
is (5) times the count of slots. Vectors have one more element than there are features, as the sums do.
"""

import math

import numpy as np
from scipy.linalg.blas import ddot, dscal

from operators.batch import Array, Floats
from operators.regression.least_squares import given_others, solve, unpenalised
from operators.regression.sums import Counts, Sums

REACH = 3.0
"""The `a` of section IV-C: a coefficient this many times its penalty goes unpenalised."""
ROUNDING = 1e-14


class Lasso:
    """The estimate and its penalty. A step is either `aim` and `advance`, or `pivot`."""

    def __init__(
        self, features: int, nonnegative: bool, norm_weighted: bool, strength: float | None, penalty: float | None
    ) -> None:
        self.nonnegative, self.norm_weighted, self.fixed_penalty = nonnegative, norm_weighted, penalty
        # A share of the level that noise alone hardly ever reaches. The plain form takes less, since it is biased.
        universal = math.sqrt(2 * math.log(features + 1))
        self.strength = universal * (0.65 if norm_weighted else 0.43) if strength is None else strength
        self.point: Array = np.append(np.zeros(features), -1.0)
        self.noise = math.nan

    @staticmethod
    def inner(left: Array, right: Array) -> float:
        """The inner product."""
        return float(ddot(left, right))

    def pilot(self, sums: Sums) -> Array:
        """The plain RLS estimate, by which the paper judges which coefficients are large."""
        return unpenalised(sums, len(self.point) - 1)

    def aim(self, diagonal: Floats, gradient: Floats, counts: Counts, pilot: Floats | None = None) -> Floats:
        """Set the penalty, and return the way to each coefficient's best response, equation (8)."""
        self._assess(gradient, diagonal.item(-1), counts)
        correlation = diagonal * self.point
        correlation -= gradient
        self._respond(diagonal, correlation, pilot)
        direction: Floats = self._response - self.point
        self._direction = direction
        return direction

    def advance(self, curvature: float) -> float | None:
        """Move all coefficients by the step of (16), or reset them by (19). `curvature` is `d'Gd` for the way `d`.

        Returns the step, which is zero if nothing is left to gain, or None after a reset.
        """
        along = self.inner(self._gradient, self._direction)
        before, after = ddot(self._penalty, abs(self.point)), ddot(self._penalty, abs(self._response))
        slope = along + after - before
        step = 0.0 if slope >= 0 else 1.0 if -slope >= curvature else -slope / curvature
        self.point += step * self._direction
        gained = (self._total - self._error) / 2 - step * (along + step * curvature / 2)
        if gained < max(before, after) and gained < ddot(self._penalty, abs(self.point)):
            self.point[:-1] = 0
            return None
        return step

    def pivot(self, sums: Sums, pilot: Floats | None = None) -> bool:
        """Let in the most promising feature, and solve exactly for those that are in, dropping any that reach zero.

        Returns whether one came in and stayed. No more come in once they are half as many as the rows remembered.
        """
        point, diagonal, signs = self.point, sums.diagonal(), np.sign(self.point[:-1])
        active, total = signs.nonzero()[0], diagonal.item(-1)
        if self.norm_weighted and pilot is None and len(active):
            used = point.nonzero()[0]
            lines = sums.lines(used)
            gradient = point[used].dot(lines)
            diagonal, correlation = given_others(lines, active, diagonal)
        else:
            gradient = sums.times(point)
            correlation = diagonal * point - gradient
        self._assess(gradient, total, sums.counts)
        self._respond(diagonal, correlation, pilot)
        promise = np.abs(self._response[:-1]) * np.sqrt(diagonal[:-1])
        promise[active] = 0
        newcomer = int(promise.argmax())
        if entered := bool(promise[newcomer] > 0 and self._room > 0):
            signs[newcomer] = np.sign(self._response[newcomer])
        while len(active := signs.nonzero()[0]):
            sides = signs[active]
            direction = -solve(sums.block(active), gradient[active] + self._penalty[active] * sides)
            target = point[active] + direction
            crossing = (target * sides < 0).nonzero()[0]
            if not len(crossing):
                point[active] = target
                break
            reach = -point[active[crossing]] / direction[crossing]
            point[active] += reach.min() * direction
            leaving = [*(point[:-1] * signs < 0).nonzero()[0], active[crossing[reach.argmin()]]]
            point[leaving] = signs[leaving] = 0
            gradient = sums.times(point)
        return entered and bool(signs[newcomer])

    def _assess(self, gradient: Floats, total: float, counts: Counts) -> None:
        """Estimate the noise from the squared error, allowing for what the coefficients in use have fitted."""
        self._gain, count, count_squared = counts
        self._gradient, self._error, self._total = gradient, self.inner(gradient, self.point), total
        self._spread = count_squared / count
        self._room = count / self._spread / 2 - (int(np.count_nonzero(self.point)) - 1)
        free = max(count / 2 + self._spread * self._room, count / 4)
        self.noise = math.sqrt(max(min(self._error / free, total / count), ROUNDING * total / count))

    def _respond(self, diagonal: Floats, correlation: Floats, pilot: Floats | None) -> None:
        """The weighted penalty of (23), and the soft threshold of (8). `correlation` is the `r` of (9)."""
        if self.fixed_penalty is None:
            penalty = dscal(self.strength * self.noise * math.sqrt(self._spread), np.sqrt(diagonal))
        else:
            penalty = np.full(len(diagonal), self.fixed_penalty * self._gain)
        if self.norm_weighted:
            size = np.abs(correlation if pilot is None else diagonal * pilot)
            penalty = np.maximum(np.minimum((REACH * penalty - size) / (REACH - 1), penalty), 0.0)
        response = self._shrink(correlation, penalty)
        response /= diagonal
        response[-1], penalty[-1] = -1.0, 0.0
        self._penalty, self._response = penalty, response

    def _shrink(self, correlation: Array, penalty: Floats) -> Array:
        taken = np.minimum(correlation, penalty)
        shrunk: Array = correlation - (taken if self.nonnegative else np.maximum(taken, -penalty))
        return shrunk
