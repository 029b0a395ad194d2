"""The matrix of lowest rank that fits linear measurements.

Malek-Mohammadi, Babaie-Zadeh and Skoglund, "Iterative Concave Rank Approximation for Recovering Low-Rank Matrices".
"""

import math
import warnings
from collections.abc import Callable
from itertools import count
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from operators.batch import Floats
from operators.hindsight import Progress
from operators.lowrank.arguments import ConvergenceWarning, array, counts, observations
from operators.lowrank.measurements import Entries, Measurements, Projections
from operators.lowrank.spectral import spectral_norm
from operators.lowrank.weighted import Weight, WeightedSolver, both_sides

Method: TypeAlias = Literal["icra", "nuclear"]
Approximation: TypeAlias = Literal["exponential", "fraction"]
Slope: TypeAlias = Callable[[Floats], Floats]

SLOPES: dict[str, Slope] = {
    "exponential": lambda x: np.exp(-x),
    "fraction": lambda x: (1 + x) ** -2.0,
}
"""The derivatives of the two approximations of the unit step, 1 - exp(-x) and x / (1 + x)."""
LEAST_SLOPE = 1e-4
"""Keeps the weights invertible."""
SHARPENING = 0.2
"""c: the width delta of the approximation shrinks by this factor in each outer pass."""
SETTLED = 1e-2
"""epsilon_1 and epsilon_2: the relative change that ends the outer and the inner loop."""
ROUGH, FINE = 1e-4, 1e-7
"""The tolerances of the weighted solves on the way, and of those that give the answer."""
ITERATIONS_PER_WEIGHTING = 100
POLISHING = 15
"""The most steps after the paper's rule would stop. Only a matrix of exactly low rank settles within them."""


def complete(
    observed: ArrayLike,
    method: Method = "icra",
    *,
    noise: float = 0.0,
    approximation: Approximation = "exponential",
    max_iterations: int = 20_000,
    progress: Progress | None = None,
) -> Floats:
    """Fill the NaN entries of a low-rank matrix.

    "nuclear" minimises the nuclear norm. "icra" goes on from there through ever closer concave approximations of
    the rank, and needs far fewer entries: little more than the degrees of freedom, rank * (rows + columns - rank).
    `noise` is the standard deviation of the observed entries' errors; with it they are smoothed too (remark 5).
    Once ICRA knows the rank it tightens the paper's bound on the misfit, since any room left only shrinks the answer.
    `approximation` is how it approximates the rank: "exponential", 1 - exp(-x), or "fraction", x / (1 + x).
    A row or column with no entry comes back as zeros. An iteration costs the long side times the square of the
    short side. Warns with `ConvergenceWarning` if `max_iterations` were too few.
    """
    matrix = observations(observed)
    entries = Entries(matrix, _radius(noise, int(np.isfinite(matrix).sum())))
    return _minimise_rank(entries, noise, method, approximation, max_iterations, progress)


def recover(
    sensing: ArrayLike,
    values: ArrayLike,
    method: Method = "icra",
    *,
    noise: float = 0.0,
    approximation: Approximation = "exponential",
    max_iterations: int = 20_000,
    progress: Progress | None = None,
) -> Floats:
    """Find a low-rank matrix X from general measurements, `values[k] = (sensing[k] * X).sum()`. NaN is missing.

    The options are those of `complete`. `sensing` is dense and factored once, which suits a few thousand entries.
    """
    matrices, measured = array("sensing", sensing, 3), array("values", values, 1, missing=True)
    if len(matrices) != len(measured):
        raise ValueError(f"sensing has {len(matrices)} matrices for {len(measured)} values")
    seen = np.isfinite(measured)
    if not seen.any():
        raise ValueError("values has no entry that is not NaN")
    projections = Projections(matrices[seen], measured[seen], _radius(noise, int(seen.sum())))
    return _minimise_rank(projections, noise, method, approximation, max_iterations, progress)


def _radius(noise: float, measurements: int) -> float:
    """epsilon: the expected norm of the errors."""
    if not 0 <= noise < math.inf:
        raise ValueError(f"noise must be a finite number from 0 up, not {noise}")
    return noise * math.sqrt(measurements)


def _minimise_rank(
    measurements: Measurements,
    noise: float,
    method: str,
    approximation: str,
    max_iterations: int,
    progress: Progress | None,
) -> Floats:
    if method not in ("icra", "nuclear"):
        raise ValueError(f"method must be 'icra' or 'nuclear', not {method!r}")
    if approximation not in SLOPES:
        raise ValueError(f"approximation must be 'exponential' or 'fraction', not {approximation!r}")
    counts(max_iterations=max_iterations)
    solver = WeightedSolver(measurements, max_iterations, progress)
    if solver.matrix.any():
        solver.solve(FINE if method == "nuclear" else ROUGH)
        if method == "icra":
            width = _sharpen(solver, SLOPES[approximation])
            if noise:
                _tighten(solver, measurements, noise)
            _polish(solver, SLOPES[approximation], width)
        if solver.exhausted:
            message = f"{method} did not converge in {max_iterations} iterations; give noise, or raise max_iterations"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return solver.matrix


def _sharpen(solver: WeightedSolver, slope: Slope) -> float:
    """The two loops of figure 2, from the nuclear norm's answer. Gives the last width."""
    width = 8 * spectral_norm(solver.matrix)
    for outer in count():
        start = solver.matrix
        while _improve(solver, slope, width, ROUGH) > SETTLED:
            pass
        # The first passes are still close to the nuclear norm, and barely move even when its answer is wrong.
        if outer >= 2 and _change(start, solver.matrix) <= SETTLED:
            break
        width *= SHARPENING
    return width


def _tighten(solver: WeightedSolver, measurements: Measurements, noise: float) -> None:
    """Now that the rank is known, take from epsilon the noise that a fit of that rank absorbs.

    Any room left in the constraint would be spent on shrinking the answer.
    """
    rank = int(np.linalg.matrix_rank(solver.matrix, rtol=10 * ROUGH))
    freedom = rank * (sum(measurements.shape) - rank)
    measurements.radius = math.sqrt(max(measurements.radius**2 - noise**2 * freedom, 0))
    solver.matrix = measurements.nearest(solver.matrix)


def _polish(solver: WeightedSolver, slope: Slope, width: float) -> None:
    """Go on at the last width, to full precision."""
    for _ in range(POLISHING):
        if _improve(solver, slope, width, FINE) <= 100 * FINE:
            break


def _improve(solver: WeightedSolver, slope: Slope, width: float, tolerance: float) -> float:
    """One step of the inner loop, and the relative change that it made."""
    before = solver.matrix
    _reweigh(solver, slope, width)
    solver.solve(tolerance, ITERATIONS_PER_WEIGHTING)
    return _change(before, solver.matrix)


def _reweigh(solver: WeightedSolver, slope: Slope, width: float) -> None:
    """Remark 4: the next weights are the roots of the approximation's gradients at Y and Z."""
    left, values, right = np.linalg.svd(both_sides(*solver.weights, 1)(solver.matrix), full_matrices=False)
    weights = []
    for weight, vectors in zip(solver.weights, (left, right.T), strict=True):
        basis, roots, _ = np.linalg.svd(weight.power(-1)(vectors * np.sqrt(values)), full_matrices=False)
        slopes = np.maximum(slope(roots**2 / width), LEAST_SLOPE)
        weights.append(Weight(basis[:, slopes < 1 - 1e-6], np.sqrt(slopes[slopes < 1 - 1e-6])))
    solver.weights = (weights[0], weights[1])


def _change(before: Floats, after: Floats) -> float:
    return float(np.linalg.norm(after - before) / np.linalg.norm(before))
