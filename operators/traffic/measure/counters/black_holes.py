"""Tells a link that delivers nothing from a far end whose counter is stuck.

Both show as a far end that stands still while the near end sends. But traffic that no longer arrives at a router no
longer leaves it either, neither onward nor as replies. And an agent that has frozen also stops counting what its
neighbours still receive from it.
"""

import numpy as np

from operators.batch import Array, Floats
from operators.state import Declared, array

KNOCK_ON = 0.1
"""The share of the missing traffic by which the far router's output must fall for the loss to be real."""


class BlackHoles(Declared):
    """A verdict is reached in the first slot in which a far end stands still, and holds until it moves."""

    _earlier = array(2, "links", fill=np.nan)
    """The rates of the last two slots. The first of them is from before a change that began within the second."""
    _still = array("links", fill=False)
    _stuck = array("links", fill=False)

    def __init__(self, link_ends: Array) -> None:
        super().__init__(links=len(link_ends))
        self._source, self._target = link_ends.T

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
