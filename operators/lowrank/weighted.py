"""The smallest weighted nuclear norm |left X right|_* among the matrices that fit the measurements."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from operators.batch import Floats
from operators.hindsight import Progress
from operators.lowrank.measurements import Measurements
from operators.lowrank.spectral import shrink, spectral_norm

RELAXATION = 1.6
INNER_STEPS = 30
INNER_REDUCTION = 0.3
THRESHOLD = 0.1
"""1 / rho of ADMM, as a share of the largest weighted singular value."""


@dataclass(frozen=True, slots=True)
class Weight:
    """A symmetric matrix with `values` along the orthonormal columns of `basis`, and 1 in every other direction."""

    basis: Floats
    values: Floats

    @classmethod
    def identity(cls, size: int) -> "Weight":
        return cls(np.zeros((size, 0)), np.zeros(0))

    def power(self, exponent: float) -> Callable[[Floats], Floats]:
        """Multiplication from the left by a power of this matrix."""
        scaled = self.basis * (self.values**exponent - 1)
        if 2 * len(self.values) < len(self.basis):
            return lambda matrix: matrix + scaled @ (self.basis.T @ matrix)
        dense = np.eye(len(self.basis)) + scaled @ self.basis.T
        return lambda matrix: dense @ matrix


def both_sides(left: Weight, right: Weight, exponent: float) -> Callable[[Floats], Floats]:
    """The map from X to left^exponent X right^exponent."""
    on_left, on_right = left.power(exponent), right.power(exponent)
    return lambda matrix: on_left(on_right(matrix.T).T)


class WeightedSolver:
    """ADMM in the weighted variable. Each solve starts from the one before, and `matrix` always fits.

    The step back onto the measurements is a least-squares problem, which a few warm iterations solve well enough.
    So nothing larger than the matrix is ever formed.
    """

    def __init__(self, measurements: Measurements, max_iterations: int, progress: Progress | None) -> None:
        rows, columns = measurements.shape
        self.matrix = measurements.nearest(np.zeros((rows, columns)))
        self.weights = (Weight.identity(rows), Weight.identity(columns))
        self.exhausted = False
        """Whether a solve was cut short because all solves together had taken `max_iterations`."""
        self._measurements = measurements
        self._dual = np.zeros((rows, columns))
        self._iterations, self._max_iterations, self._progress = 0, max_iterations, progress

    def solve(self, tolerance: float, limit: float = math.inf) -> None:
        """Iterate until `matrix` settles to within `tolerance` of its size, but at most `limit` times."""
        weigh, weigh_twice = both_sides(*self.weights, 1), both_sides(*self.weights, 2)
        descend = self._projected_gradient if self._measurements.radius else self._conjugate_gradient
        weighted = weigh(self.matrix)
        threshold = THRESHOLD * spectral_norm(weighted)
        last = self._iterations + limit
        while self._iterations < last:
            if self._iterations == self._max_iterations:
                self.exhausted = True
                return
            self._iterations += 1
            if self._progress:
                self._progress(self._iterations)
            shrunk, _ = shrink(weighted + threshold * self._dual, threshold)
            relaxed = weighted + RELAXATION * (shrunk - weighted)
            before = self.matrix
            self.matrix = descend(weigh_twice, weigh(relaxed - threshold * self._dual - weighted))
            weighted = weigh(self.matrix)
            self._dual += (weighted - relaxed) / threshold
            unsettled = max(np.linalg.norm(self.matrix - before), np.linalg.norm(weighted - shrunk))
            if unsettled <= tolerance * np.linalg.norm(self.matrix):
                return

    def _conjugate_gradient(self, curvature: Callable[[Floats], Floats], downhill: Floats) -> Floats:
        """Lower the quadratic with this `curvature` and negative gradient, keeping the measurements as they are."""
        unmeasured = self._measurements.unmeasured
        matrix = self.matrix
        direction = residual = unmeasured(downhill)
        energy = np.vdot(residual, residual)
        enough = max(INNER_REDUCTION**2 * energy, 1e-24 * np.vdot(downhill, downhill))
        for _ in range(INNER_STEPS):
            if energy <= enough:
                break
            bent = unmeasured(curvature(direction))
            step = energy / np.vdot(direction, bent)
            matrix, residual = matrix + step * direction, residual - step * bent
            energy, previous = np.vdot(residual, residual), energy
            direction = residual + energy / previous * direction
        return matrix

    def _projected_gradient(self, curvature: Callable[[Floats], Floats], downhill: Floats) -> Floats:
        """The same within a ball around the measurements. No weight is above 1, so a step of 1 is safe."""
        matrix = ahead = self.matrix
        for run in range(INNER_STEPS // 3):
            moved = self._measurements.nearest(ahead + downhill - curvature(ahead - self.matrix))
            matrix, ahead = moved, moved + run / (run + 3) * (moved - matrix)
        return matrix
