"""The paper's online algorithm."""

import math

import numpy as np

from operators.batch import Floats, State
from operators.radio.convex import Penalties, soft_threshold
from operators.radio.grid import Weights

DEFAULT_RANK = 13


class FieldSgd:
    """Table II of Lee, Kim and Giannakis, "Channel Gain Cartography for Cognitive Radios Leveraging Low Rank and
    Sparsity": stochastic gradient descent on a field P Q' + E.

    It keeps no samples, so a slot costs the same however many links there were before, but it needs thousands of
    slots to come near the batch answer. `step` is the table's lines 6 to 9. `update` chooses the steps and the
    penalties from the data, and unlike the paper's its steps stop shrinking at the age of the memory.
    """

    def __init__(self, shape: tuple[int, int], forgetting: float = 1.0, rank: int = DEFAULT_RANK) -> None:
        self.forgetting = forgetting
        rank = min(rank, *shape)
        self.left, self.right = np.zeros((shape[0], rank)), np.zeros((shape[1], rank))
        """The factors P and Q."""
        self.sparse = np.zeros(shape)
        self.field = np.zeros(shape)
        self._unshrunk = np.zeros(shape)
        """The paper's Z."""
        self._sums = np.zeros(3)
        """Decayed sums of slots, of the weights' energy, and of samples."""
        self._noise = 0.0

    def update(
        self, weights: Weights, shadowing: Floats, nuclear: float | None = None, l1: float | None = None
    ) -> None:
        """Learn from one slot's links and their shadowing in dB."""
        errors = weights.losses(self.field) - shadowing
        gradient = weights.spread(errors)
        energy = float(weights.sizes @ weights.scale**2)
        if energy == 0 or not errors.any():
            return
        self._sums = self.forgetting * self._sums + (1, energy, len(errors))
        slots, total_energy, _ = self._sums
        self._noise += (float(errors @ errors) / len(errors) - self._noise) / min(slots, 20)
        penalties = Penalties.of(math.sqrt(self._noise), total_energy, self.field.shape).unless(nuclear, l1)
        if not self.left.any():
            rng = np.random.default_rng(0)
            size = math.sqrt(0.01 * math.sqrt(errors @ errors / energy))
            self.left, self.right = size * rng.normal(size=self.left.shape), size * rng.normal(size=self.right.shape)
        curvature = 4 * energy
        factors = np.vdot(self.left, self.left) + np.vdot(self.right, self.right)
        self.step(gradient, 1 / (curvature * factors), 1 / curvature, Penalties(*(p / slots for p in penalties)))

    def step(self, gradient: Floats, factor_step: float, sparse_step: float, penalties: Penalties) -> None:
        """Lines 6 to 9."""
        left, right = self.left, self.right
        self.left = left - factor_step * (gradient @ right + penalties.nuclear * left)
        self.right = right - factor_step * (gradient.T @ left + penalties.nuclear * right)
        self.sparse = soft_threshold(self.sparse - sparse_step * gradient, sparse_step * penalties.l1)
        self.field = self.left @ self.right.T + self.sparse

    def save(self) -> State:
        """The factors and the running sums."""
        return {
            "left": self.left,
            "right": self.right,
            "sparse": self.sparse,
            "sums": self._sums,
            "noise": np.array(self._noise),
        }

    def load(self, state: State) -> None:
        """The inverse of `save`."""
        self.left, self.right, self.sparse, self._sums = (state[key] for key in ("left", "right", "sparse", "sums"))
        self._noise = float(state["noise"])
        self.field = self.left @ self.right.T + self.sparse
