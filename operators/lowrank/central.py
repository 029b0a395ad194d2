"""(P1) with all the data in one place."""

import math

import numpy as np
from numpy.typing import ArrayLike

from operators.batch import Floats
from operators.hindsight import Progress
from operators.lowrank.arguments import counts, observations, positive, routing_for
from operators.lowrank.penalties import Penalties, Schedule, Wishes
from operators.lowrank.problem import Decomposition, Problem, cost
from operators.lowrank.spectral import shrink, spectral_norm

CHECK_EVERY = 10
STAGE_GAP = 0.1
"""The duality gap, as a share of the cost, at which the penalties move on to their next stage."""


def decompose(
    observed: ArrayLike,
    routing: ArrayLike | None = None,
    *,
    nuclear: float | None = None,
    l1: float | None = None,
    group: float = 0.0,
    tolerance: float = 1e-4,
    max_iterations: int = 10_000,
    progress: Progress | None = None,
) -> Decomposition:
    """Split `observed` into a low-rank part, `routing` times a sparse part, and noise. NaN is missing.

    Works when the noise is of one size in all rows (scale them first if not), and the sparse part is spread
    thinly over rows and columns. Without `routing` it is robust PCA; with `l1=math.inf`, noisy matrix completion.
    `group` penalises the length of each row of the sparse part, so that few rows are used. Penalties left out are
    set from the noise that the fit leaves. Stops when the cost is provably within `tolerance` of the optimum.

    Accelerated proximal gradient on (P1) of Mardani, Mateos and Giannakis, "Decentralized Sparsity-Regularized
    Rank Minimization". An iteration costs the long side times the square of the short side.
    """
    matrix = observations(observed)
    problem = Problem(matrix, routing_for(matrix, routing))
    wishes = Wishes(nuclear, l1, group)
    positive(tolerance=tolerance)
    counts(max_iterations=max_iterations)
    reach = 1.0 if problem.routing is None else np.linalg.norm(problem.routing) / math.sqrt(problem.sparse_shape[0])
    size = float(np.linalg.norm(problem.values))
    schedule = Schedule(wishes, (len(matrix), matrix.shape[1]), float(problem.seen.sum()), size, float(reach))
    descent = _Descent(problem)
    converged = False
    for iteration in range(1, max_iterations + 1):
        penalties = schedule.penalties
        descent.step(penalties)
        if progress:
            progress(iteration)
        if iteration % CHECK_EVERY == 0:
            low_rank, nuclear_norm = descent.low_rank(penalties)
            residual = problem.residual(low_rank, descent.sparse)
            reached = cost(residual, nuclear_norm, descent.sparse, penalties)
            gap = reached - problem.lower_bound(residual, penalties)
            if converged := schedule.final and gap <= tolerance * reached:
                break
            if not schedule.final and gap <= STAGE_GAP * reached:
                schedule.advance(float(np.linalg.norm(residual)))
    low_rank, _ = descent.low_rank(penalties)
    return problem.judge(low_rank, descent.sparse, penalties, converged=converged, iterations=iteration)


class _Descent:
    """FISTA with restarts over the sparse part and the missing entries.

    Given those, the best low-rank part is one shrinkage away, and the cost that remains is smooth.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.sparse = self._sparse_ahead = np.zeros(problem.sparse_shape)
        self._fill = self._fill_ahead = np.zeros_like(problem.values)
        self._run = 0
        self._steps: float | Floats = 1.0
        if problem.routing is not None and problem.routing.any():
            lengths = np.linalg.norm(problem.routing, axis=0)
            lengths[lengths == 0] = lengths.max()
            self._steps = 1 / (lengths[:, None] * spectral_norm(problem.routing / lengths)) ** 2

    def low_rank(self, penalties: Penalties) -> tuple[Floats, float]:
        """The low-rank part and its nuclear norm."""
        return shrink(self._cleaned(self.sparse, self._fill), penalties.nuclear)

    def step(self, penalties: Penalties) -> None:
        problem = self._problem
        cleaned = self._cleaned(self._sparse_ahead, self._fill_ahead)
        low_rank, _ = shrink(cleaned, penalties.nuclear)
        pull = problem.pull((cleaned - low_rank) * problem.seen)
        sparse = penalties.threshold(self._sparse_ahead + self._steps * pull, self._steps)
        fill = low_rank * ~problem.seen
        sparse_move, fill_move = sparse - self.sparse, fill - self._fill
        overshoot = np.vdot((self._sparse_ahead - sparse) / self._steps, sparse_move)
        overshoot += np.vdot(self._fill_ahead - fill, fill_move)
        self._run = 0 if overshoot > 0 else self._run + 1
        momentum = self._run / (self._run + 3)
        self.sparse, self._sparse_ahead = sparse, sparse + momentum * sparse_move
        self._fill, self._fill_ahead = fill, fill + momentum * fill_move

    def _cleaned(self, sparse: Floats, fill: Floats) -> Floats:
        problem = self._problem
        return np.where(problem.seen, problem.values - problem.route(sparse), fill)
