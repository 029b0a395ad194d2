"""The online solver of the loss field."""

import math

import numpy as np

from operators.batch import Floats, State
from operators.radio.estimate.field import kernels
from operators.radio.estimate.field.convex import FieldPenalties
from operators.radio.grid import Grid, axis_sizes
from operators.state import UNCHANGED, Axes, Declared, array, number

DEFAULT_RANK = 13
FACTOR_SHARE = 6.0
"""How much larger a step the leading direction of P Q' takes than E does."""
MIXING = 0.02
"""The weight of the latest slot in the paper's Z, whose slow mean decides which cells of E are not zero."""
FULL_STEP_SAMPLES = 2.0
"""Samples per cell up to which steps are whole. After that they shrink with the root of the samples remembered."""


class FieldSgd(Declared):
    """Stochastic gradient descent on a loss field P Q' + E.

    Table II of Lee, Kim and Giannakis, "Channel Gain Cartography for Cognitive Radios Leveraging Low Rank and
    Sparsity". It keeps no samples, so a slot costs the same however many links came before, but it needs
    thousands of slots to come near the batch answer. The paper's steps decay to nothing; those of `update` come
    from a line search and stop shrinking at the age of the memory, so the field keeps following its site.
    The first update on a machine takes a few seconds to compile its loops.

    Args:
        grid: the cells of the field.
        ellipse: as in `Grid.weights`.
        forgetting: the share of its weight that the past keeps at each update.
        rank: the columns of P and Q (`rho`).
    """

    left = array("rows", "rank")
    right = array("columns", "rank")
    sparse = array("rows", "columns")
    _unshrunk = array("rows", "columns")
    field = array("rows", "columns")
    _slots = number(0.0, key="sums")
    _samples = number(0.0, key="sums")
    _energy = number(0.0, key="sums")
    _variance = number(0.0, key="sums")

    def __init__(self, grid: Grid, ellipse: float, *, forgetting: float = 1.0, rank: int = DEFAULT_RANK) -> None:
        shape, self.forgetting = grid.shape, forgetting
        self._geometry = float(grid.area[0]), float(grid.area[1]), float(grid.cell), float(ellipse)
        super().__init__(rank=min(rank, *shape), **axis_sizes(shape))

    def update(self, ends: Floats, shadowing: Floats, nuclear: float | None = None, l1: float | None = None) -> None:
        """Learn from one slot's links, as rows of (tx_x, tx_y, rx_x, rx_y), and what each lost, in dB.

        The penalties are those of `fit_field`.
        """
        ends, shape = np.ascontiguousarray(ends, float), self.field.shape
        if ends.shape != (np.size(shadowing), 4):
            raise ValueError(f"expected {np.size(shadowing)} links of 4 coordinates, not {ends.shape}")
        runs, scale, errors, gradient, energy = kernels.compare(ends, shadowing, self.field, *self._geometry)
        misfit = float(errors.dot(errors))
        if energy == 0:
            return
        self._slots = self.forgetting * self._slots + 1
        self._samples = self.forgetting * self._samples + len(errors)
        self._energy = self.forgetting * self._energy + energy
        self._variance += (misfit / len(errors) - self._variance) / min(self._slots, 20)
        # Zero is a saddle for the factors, so they start off it, and again whenever the penalty has emptied them.
        least = 0.01 * math.sqrt(self._variance * self._samples / self._energy)
        size = float(np.vdot(self.left, self.left) + np.vdot(self.right, self.right))
        if size < 1e-3 * least:
            rng, spread = np.random.default_rng(0), math.sqrt(least / (self.left.size + self.right.size))
            self.left, self.right = (rng.normal(0, spread, factor.shape) for factor in (self.left, self.right))
            size = least
        if misfit < 1e-18:
            return
        by_left, by_right = gradient.dot(self.right), gradient.T.dot(self.left)
        share = FACTOR_SHARE / max(size, math.sqrt(misfit * len(errors) / energy))
        direction = kernels.add_product(gradient.copy(), share, by_left, self.right)
        direction = kernels.add_product(direction, share, self.left, by_right)
        change = kernels.losses(runs, scale, direction)
        step = float(errors.dot(change)) / (float(change.dot(change)) + 1e-6 * misfit * (energy / len(errors)) ** 2)
        step *= min(1, math.sqrt(FULL_STEP_SAMPLES * gradient.size / self._samples))
        total = FieldPenalties.of(math.sqrt(self._variance), self._energy, shape).unless(nuclear, l1)
        shrink = min(share * step * total.nuclear / self._slots, 0.5)
        self._move_factors(by_left, by_right, share * step, shrink)
        self._move_sparse(gradient, step, MIXING, step * total.l1 / self._slots / MIXING)

    def step(self, gradient: Floats, t: int, eta: float, sums: tuple[float, float], nuclear: float, l1: float) -> None:
        """Lines 6 to 9 of the table as printed, for a caller who chooses the steps.

        `gradient` is (28) in slot `t`, `eta` is that slot's eta_E, and `sums` are those of eta_P (which serves
        for Q too) and of eta_E so far. `nuclear` and `l1` are the paper's lambda and mu.
        """
        step = 1 / (sums[0] + nuclear * t)
        self._move_factors(gradient @ self.right, gradient.T @ self.left, step, step * nuclear)
        self._move_sparse(gradient, 1 / sums[1], eta / sums[1], l1 * t / sums[1])

    def load(self, state: State, axes: Axes = UNCHANGED) -> list[str]:
        """Take over what an estimator of the same shape saved."""
        if state["field"].shape != self.field.shape:
            raise ValueError(f"the saved field is {state['field'].shape}, but the grid is {self.field.shape}")
        return super().load(state, axes)

    def _move_factors(self, by_left: Floats, by_right: Floats, step: float, shrink: float) -> None:
        self.left = kernels.moved(self.left, by_left, step, shrink)
        self.right = kernels.moved(self.right, by_right, step, shrink)

    def _move_sparse(self, gradient: Floats, step: float, mixing: float, threshold: float) -> None:
        self.field = self.left.dot(self.right.T)
        kernels.move_sparse(self._unshrunk, self.sparse, self.field, gradient, step, mixing, threshold)
