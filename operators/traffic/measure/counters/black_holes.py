"""Tells a link that delivers nothing from a far end whose counter is stuck.

Both show as a far end that stands still while the near end sends. But traffic that no longer arrives at a router no
longer leaves it either, neither onward nor as replies. And an agent that has frozen also stops counting what its
neighbours still receive from it.
"""

import numpy as np

from operators.batch import Array, Floats, State
from operators.state import Renaming

KNOCK_ON = 0.1
"""The share of the missing traffic by which the far router's output must fall for the loss to be real."""


class BlackHoles:
    """A verdict is reached in the first slot in which a far end stands still, and holds until it moves."""

    def __init__(self, link_ends: Array) -> None:
        self._source, self._target = link_ends.T
        self._earlier = np.full((2, len(link_ends)), np.nan)
        """The rates of the last two slots. The first of them is from before a change that began within the second."""
        self._still, self._stuck = np.zeros((2, len(link_ends)), bool)

    def stuck(self, bps: Floats, near: Floats, far: Floats) -> Array:
        """Take a slot's rates, and give the mask of the links whose far end is stuck."""
        still = np.where(np.isnan(far), self._still, far == 0)
        for link in (still & ~self._still & (near > 0)).nonzero()[0].tolist():
            fall = self._earlier[0] - bps
            leaving = (self._source == self._target[link]) & (self._source != self._target) & ~np.isnan(fall)
            # A router with no other link may be where all of the traffic ends.
            onward = (leaving & (self._target != self._source[link])).any()
            frozen = (leaving & (near == 0) & (far > 0)).any()
            self._stuck[link] = frozen or (onward and fall[leaving].sum() < KNOCK_ON * near[link])
        self._earlier, self._still, self._stuck = np.array([self._earlier[1], bps]), still, self._stuck & still
        return self._stuck

    def save(self) -> State:
        return {"earlier": self._earlier, "still": self._still, "stuck": self._stuck}

    def load(self, state: State, links: Renaming) -> None:
        """An empty state leaves it as new."""
        if state:
            self._earlier = links.carry(state["earlier"], np.nan)
            self._still, self._stuck = links.carry(state["still"], False), links.carry(state["stuck"], False)
