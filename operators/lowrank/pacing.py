"""How the agents of a network set ADMM's coupling (c), and know that they are done, from sums that all share."""

import math
from typing import NamedTuple

PATIENCE = 6
"""Periods without a new low of unrest, after which the agents are taken to be oscillating."""
CALM = 0.01
"""Below this unrest, a rise is a weak component coming in, not an oscillation."""


class Motion(NamedTuple):
    """Norms over the whole network in one round, in the data's units."""

    moved: float
    """How far the low-rank part and its factor moved."""
    discord: float
    """How far neighbours disagree about the low-rank part."""
    sparse: float
    """Both of these for the sparse part."""


class Pacing:
    """A weak coupling is quick but can oscillate, as the problem is not convex; a strong one is safe but slow."""

    def __init__(self) -> None:
        self.stiffness = 2.0
        """c for the factor Q, in units of the nuclear penalty's share for one agent."""
        self._least = 1.0
        self.restart()

    def restart(self) -> None:
        """The penalties have changed, so unrest is about to rise."""
        self._lowest, self._waited = math.inf, 0

    def observe(self, motion: Motion, nuclear: float) -> float:
        """Adapt the stiffness, and give the unrest: all motion, as a share of the nuclear penalty."""
        unrest = math.hypot(*motion) / nuclear
        if unrest == math.inf:
            return unrest
        if unrest < 0.99 * self._lowest or unrest < CALM:
            self._lowest, self._waited = unrest, 0
        else:
            self._waited += 1
        if self._waited == PATIENCE:
            self._least *= 2
            self.restart()
        if motion.discord > 3 * motion.moved:
            self.stiffness *= 1.3
        elif motion.discord < 1.2 * motion.moved:
            self.stiffness /= 1.3
        self.stiffness = max(self.stiffness, self._least)
        return unrest
