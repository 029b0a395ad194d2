"""The convex problem behind the loss field, and accelerated proximal gradient on it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from operators.batch import Floats
from operators.lowrank.spectral import shrink
from operators.radio.grid import Weights, axis_sizes
from operators.state import Declared, array, number

NUCLEAR = 0.6
L1 = 1.1
"""The default penalties, as multiples of the size of the noise's gradient in the dual of each norm."""
LEAST_NOISE_DB = 0.05


class FieldPenalties(NamedTuple):
    """The factors of the two norms in the cost: the paper's lambda and mu, times the sum of its slots' weights."""

    nuclear: float
    l1: float

    @classmethod
    def of(cls, noise_db: float, energy: float, shape: tuple[int, int]) -> "FieldPenalties":
        """Penalties in proportion to what noise alone would put into the gradient.

        `energy` is the sum over samples of the squared weights, so these grow with the root of the sample count.
        """
        per_cell = max(noise_db, LEAST_NOISE_DB) * math.sqrt(energy / math.prod(shape))
        return cls(NUCLEAR * per_cell * (math.sqrt(shape[0]) + math.sqrt(shape[1])), L1 * per_cell)

    def unless(self, nuclear: float | None, l1: float | None) -> "FieldPenalties":
        """These, except where the user chose."""
        return FieldPenalties(self.nuclear if nuclear is None else nuclear, self.l1 if l1 is None else l1)


@dataclass(frozen=True)
class FieldProblem:
    """The paper's (P1): weighted least squares on the links' `shadowing` in dB, over fields L + E."""

    weights: Weights
    shadowing: Floats
    trust: Floats
    trends: Floats | None = None
    """Rows B such that the misfit of errors r is r' (diag(trust) - B'B) r / 2: what a path loss would absorb."""

    @cached_property
    def energy(self) -> float:
        """The trace of the misfit's Hessian, not counting `trends`."""
        return float(self.trust @ (self.weights.sizes * self.weights.scale**2))

    def pull(self, errors: Floats) -> Floats:
        """The gradient of the misfit with respect to the links' losses."""
        pull = self.trust * errors
        return pull if self.trends is None else pull - (self.trends @ errors) @ self.trends

    def errors(self, field: Floats) -> Floats:
        """How much more each link loses to `field` than it was measured to."""
        return self.weights.losses(field) - self.shadowing

    def penalties(self, errors: Floats) -> FieldPenalties:
        """The default penalties, if `errors` are the noise."""
        noise = math.sqrt(max(errors @ self.pull(errors), 0) / np.minimum(self.trust, 1).sum())
        return FieldPenalties.of(noise, self.energy, self.weights.shape)

    def cost(self, low_rank: Floats, sparse: Floats, penalties: FieldPenalties) -> float:
        """The value of (P1)."""
        errors = self.errors(low_rank + sparse)
        norms = penalties.nuclear * np.linalg.norm(low_rank, "nuc") + penalties.l1 * np.abs(sparse).sum()
        return float(errors @ self.pull(errors) / 2 + norms)


class ProximalGradient(Declared):
    """FISTA with backtracking and restarts, which stays warm while its problem changes.

    A step costs one product with the weights, one with their adjoint, and the singular values of the field.
    """

    parts = array(2, "rows", "columns")
    """The low-rank part L, and the sparse part E."""
    _previous = array(2, "rows", "columns")
    _run = number(0)
    """Steps since the last restart, which set the momentum."""
    _curvature = number(0.0)

    def __init__(self, shape: tuple[int, int]) -> None:
        super().__init__(**axis_sizes(shape))

    @property
    def field(self) -> Floats:
        """L + E."""
        field: Floats = self.parts[0] + self.parts[1]
        return field

    def descend(self, problem: FieldProblem, steps: int, nuclear: float | None, l1: float | None) -> FieldPenalties:
        """Take steps, and return the penalties used: those given, or the defaults for the present errors."""
        errors, previous_errors = problem.errors(self.field), problem.errors(self._previous.sum(axis=0))
        penalties = problem.penalties(errors).unless(nuclear, l1)
        least_curvature = problem.energy / self.parts[0].size
        for _ in range(steps if least_curvature > 0 else 0):
            momentum = self._run / (self._run + 3)
            ahead = self.parts + momentum * (self.parts - self._previous)
            errors_ahead = errors + momentum * (errors - previous_errors)
            self._curvature = max(0.95 * self._curvature, least_curvature)
            parts, new_errors = self._step(problem, ahead, errors_ahead, penalties)
            self._run = 0 if np.vdot(ahead - parts, parts - self.parts) > 0 else self._run + 1
            self._previous, self.parts, previous_errors, errors = self.parts, parts, errors, new_errors
        return penalties

    def _step(
        self, problem: FieldProblem, start: Floats, errors: Floats, penalties: FieldPenalties
    ) -> tuple[Floats, Floats]:
        gradient = problem.weights.spread(problem.pull(errors))
        while True:
            low_rank, sparse = start - gradient / self._curvature
            low_rank = shrink(low_rank, penalties.nuclear / self._curvature)[0]
            parts = np.stack([low_rank, soft_threshold(sparse, penalties.l1 / self._curvature)])
            new_errors = problem.errors(parts[0] + parts[1])
            moved, change = parts - start, new_errors - errors
            # The slack covers rounding at the optimum; twice the trace is safe whatever rounding does.
            slack = 1e-20 * (problem.trust @ problem.shadowing**2)
            safe = change @ problem.pull(change) <= self._curvature * np.vdot(moved, moved) + slack
            if safe or self._curvature >= 2 * problem.energy:
                return parts, new_errors
            self._curvature *= 2


def soft_threshold(values: Floats, by: float) -> Floats:
    """The proximal map of the l1 norm, the paper's (16)."""
    shrunk: Floats = values - values.clip(-by, by)
    return shrunk
