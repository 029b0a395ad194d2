"""The loss field that best explains a whole set of links."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from operators.batch import Floats
from operators.hindsight import Progress
from operators.radio.estimate.field.bcd import BlockDescent
from operators.radio.estimate.field.convex import FieldPenalties, FieldProblem, ProximalGradient
from operators.radio.grid import Weights

ROUND = 10
"""Iterations between two looks at the optimality conditions."""
SETTLING_ROUNDS = 30
"""Default penalties follow the errors for at most this many rounds, and then stay."""
CERTIFICATE_SLACK = 0.01


@dataclass(frozen=True, kw_only=True)
class FieldFit:
    """A loss field in two parts, each indexed [y, x]."""

    low_rank: Floats
    sparse: Floats
    nuclear: float
    l1: float
    """The penalties that were used."""
    cost: float
    """The value of the convex problem."""
    iterations: int
    converged: bool
    """Whether the method's own conditions for a stationary point were met in time."""
    certified: bool
    """Whether that point is also the global optimum, by the paper's proposition 1, to within 1%."""

    @property
    def field(self) -> Floats:
        """The sum of the parts."""
        return self.low_rank + self.sparse


def fit_field(
    weights: Weights,
    shadowing: ArrayLike,
    *,
    method: Literal["apg", "bcd"] = "apg",
    nuclear: float | None = None,
    l1: float | None = None,
    slots: ArrayLike | None = None,
    forgetting: float = 1.0,
    rank: int | None = None,
    tolerance: float = 3e-3,
    max_iterations: int = 10_000,
    progress: Progress | None = None,
) -> FieldFit:
    """Minimise half the squared errors, plus `nuclear` times L's nuclear norm, plus `l1` times E's l1 norm.

    FieldProblem (P1) of Lee, Kim and Giannakis, "Channel Gain Cartography for Cognitive Radios Leveraging Low Rank and
    Sparsity". It suits fields of walls and blocks along the axes, with a few odd obstacles.

    Args:
        weights: the links, from `Grid.weights`.
        shadowing: what each link lost beyond its path loss, in dB. NaN is missing.
        method: `apg` is accelerated proximal gradient, with an SVD in each iteration. `bcd` is the paper's Table I.
        nuclear, l1: the paper's lambda and mu times the summed weights of its slots. By default they follow the
            size of the errors and the root of the number of links.
        slots, forgetting: a link counts `forgetting` (`beta`) times less for each slot before the last one.
        rank: for `bcd`, a bound on the rank of L (`rho`). If it is too low, the result is not certified.
        tolerance: how far the optimality conditions may be missed, as a share of the penalties.
        progress: called every few iterations with their number so far.
    """
    values = np.asarray(shadowing, float)
    ages = np.zeros(len(weights)) if slots is None else -np.asarray(slots, float)
    if values.shape != (len(weights),) or ages.shape != values.shape:
        raise ValueError(f"shadowing and slots must have one number for each of the {len(weights)} links")
    if np.isinf(values).any() or not np.isfinite(ages).all():
        raise ValueError("shadowing must be finite or NaN, and slots finite")
    if method not in ("apg", "bcd"):
        raise ValueError(f"method must be 'apg' or 'bcd', not {method!r}")
    if not 0 < forgetting <= 1 or any(value is not None and not value > 0 for value in (nuclear, l1, rank)):
        raise ValueError("nuclear, l1, rank and forgetting must be above 0, and forgetting at most 1")
    trust = np.where(np.isnan(values), 0, forgetting ** (ages - ages.min(initial=np.inf)))
    problem = FieldProblem(weights, np.nan_to_num(values), trust)
    return solve_problem(problem, method, nuclear, l1, rank, tolerance, max_iterations, progress)


def solve_problem(
    problem: FieldProblem,
    method: str,
    nuclear: float | None,
    l1: float | None,
    rank: int | None = None,
    tolerance: float = 3e-3,
    max_iterations: int = 10_000,
    progress: Progress | None = None,
) -> FieldFit:
    """`fit_field`, for a problem that is already checked."""
    shape, done = problem.weights.shape, 0
    gradient = ProximalGradient(shape)
    if problem.energy == 0:
        return outcome(problem, gradient.parts, FieldPenalties(nuclear or 0.0, l1 or 0.0), 0, tolerance)
    penalties = settle(lambda: gradient.descend(problem, ROUND if None in (nuclear, l1) else 0, nuclear, l1))
    solver = BlockDescent(problem, min(rank or 30, *shape)) if method == "bcd" else gradient
    while True:
        for _ in range(steps := min(ROUND, max_iterations - done)):
            if isinstance(solver, BlockDescent):
                solver.sweep(penalties)
            else:
                solver.descend(problem, 1, *penalties)
        done += steps
        fit = outcome(problem, solver.parts, penalties, done, tolerance)
        if progress:
            progress(done)
        if done >= max_iterations or (fit.certified if method == "apg" else fit.converged):
            return fit


def settle(one_round: Callable[[], FieldPenalties]) -> FieldPenalties:
    """Repeat a round of steps until the penalties that it chooses stop changing."""
    penalties = one_round()
    for _ in range(SETTLING_ROUNDS):
        before, penalties = penalties, one_round()
        if np.allclose(before, penalties, rtol=1e-3, atol=0):
            break
    return penalties


def outcome(
    problem: FieldProblem, parts: Floats, penalties: FieldPenalties, iterations: int, tolerance: float
) -> FieldFit:
    """Judge a point by the stationarity conditions (44) to (46), and by proposition 1."""
    low_rank, sparse = parts
    gradient = problem.weights.spread(problem.pull(problem.errors(low_rank + sparse)))
    left, values, right = np.linalg.svd(low_rank, full_matrices=False)
    # The factors' gradients, for P = U S^(1/2) and Q = V S^(1/2).
    roots = np.sqrt(values / max(values[0], 1e-300))
    by_left, by_right = gradient @ right.T + penalties.nuclear * left, gradient.T @ left + penalties.nuclear * right.T
    off_factors = max(np.linalg.norm(by * roots, axis=0).max() for by in (by_left, by_right))
    off_sparse = np.where(sparse, np.abs(gradient + penalties.l1 * np.sign(sparse)), np.abs(gradient) - penalties.l1)
    vanished = values[0] * problem.energy <= 1e-6 * penalties.nuclear
    converged = (vanished or off_factors <= tolerance * penalties.nuclear) and (
        off_sparse.max() <= 10 * tolerance * penalties.l1
    )
    return FieldFit(
        low_rank=low_rank,
        sparse=sparse,
        nuclear=penalties.nuclear,
        l1=penalties.l1,
        cost=problem.cost(low_rank, sparse, penalties),
        iterations=iterations,
        converged=bool(converged),
        certified=bool(converged and np.linalg.norm(gradient, 2) <= (1 + CERTIFICATE_SLACK) * penalties.nuclear),
    )
