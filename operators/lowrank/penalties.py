"""The penalties of (P1): their values, their proximal operator, and how they follow from the data."""

import math
from dataclasses import dataclass

import numpy as np

from operators.batch import Floats
from operators.lowrank.arguments import positive

FLOOR = 1e-5
"""The least default nuclear penalty, as a share of the data's norm. Data without noise ends here."""
DESCENT = 3.0
"""How much the penalties fall from one stage of a solve to the next."""


@dataclass(frozen=True, slots=True)
class Penalties:
    """`nuclear` (lambda_*) weighs the low-rank part, `l1` (lambda_1) each entry of the sparse part, and `group`
    the length of each of its rows (remark 4). An infinite `l1` rules a sparse part out."""

    nuclear: float
    l1: float
    group: float

    def times(self, factor: float) -> "Penalties":
        return Penalties(self.nuclear * factor, self.l1 * factor, self.group * factor)

    def of_sparse(self, sparse: Floats) -> float:
        """What the sparse part adds to the cost."""
        if not sparse.any():
            return 0.0
        return float(self.l1 * np.abs(sparse).sum() + self.group * np.linalg.norm(sparse, axis=1).sum())

    def threshold(self, sparse: Floats, step: float | Floats = 1.0) -> Floats:
        """The proximal operator of `step` times `of_sparse`, equation (15). A step per row comes as a column."""
        limit = step * self.l1
        kept: Floats = sparse - np.clip(sparse, -limit, limit)
        if self.group:
            lengths = np.linalg.norm(kept, axis=1, keepdims=True)
            kept *= 1 - step * self.group / np.maximum(lengths, step * self.group)
        return kept

    def strain(self, pull: Floats) -> float:
        """By what factor `pull` must shrink to be a subgradient of `of_sparse` at zero; at most 1 if it is one."""
        if not self.group:
            return float(np.abs(pull).max() / self.l1)
        return float(np.linalg.norm(pull - np.clip(pull, -self.l1, self.l1), axis=1).max() / self.group)


@dataclass(frozen=True, slots=True)
class Wishes:
    """The penalties that the caller gave. None is to be set from the data."""

    nuclear: float | None
    l1: float | None
    group: float

    def __post_init__(self) -> None:
        positive(nuclear=self.nuclear)
        if not 0 <= self.group < math.inf:
            raise ValueError(f"group must be a finite number from 0 up, not {self.group}")
        if self.l1 is not None and not (self.l1 > 0 or (self.l1 == 0 and self.group)):
            raise ValueError(f"l1 must be above 0, or 0 along with group, or inf for no sparse part, not {self.l1}")


class Schedule:
    """Lowers the penalties in stages, from so high that little is fitted down to their final values.

    Small penalties make a cold start slow, and each stage starts the next one warm. Where the caller gave none,
    the descent ends when they match the noise, as measured by the residual that they leave. It takes only sums
    over the data, so that agents can each hold one and stay in step.
    """

    def __init__(self, wishes: Wishes, shape: tuple[int, int], seen: float, size: float, reach: float) -> None:
        """`seen` counts the observed entries, `size` is their norm, and `reach` the routing's typical column norm."""
        # Noise of deviation s leaves a residual of s * sqrt(seen), and has a spectral norm near
        # s * sqrt(2 * seen / short side). An entry of the sparse part must stand out by 2 s along its column.
        self._per_residual = math.sqrt(2 / max(min(shape), 4))
        self._floor = FLOOR * size
        self._wishes = wishes
        self._l1_per_nuclear = 2 * (reach or 1.0) / math.sqrt(seen) / self._per_residual
        self._goal = wishes.nuclear
        if wishes.nuclear is None and wishes.l1 and wishes.l1 < math.inf:
            self._goal = wishes.l1 / self._l1_per_nuclear
        self._level = max(size / DESCENT, self._goal or 0) or 1.0
        self.final = not size or self._level == self._goal

    def far(self, residual: float) -> bool:
        """Whether the end is more than a stage away, so that this stage need only be solved roughly."""
        return self._aim(residual) < self._level / DESCENT

    def _aim(self, residual: float) -> float:
        return self._goal or max(self._per_residual * residual, self._floor)

    def advance(self, residual: float) -> None:
        """Go to the next stage, given the norm of the residual in this one."""
        goal, lowest = self._aim(residual), self._level / DESCENT
        self.final = goal >= (lowest if self._goal else 0.95 * self._level)
        self._level = max(goal, lowest)

    @property
    def penalties(self) -> Penalties:
        """Those of the present stage."""
        wishes = self._wishes
        factor = self._level / (self._goal or self._level)
        l1 = self._l1_per_nuclear * self._level if wishes.l1 is None else wishes.l1 * factor
        return Penalties(self._level, l1, wishes.group * factor)
