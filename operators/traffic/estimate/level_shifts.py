"""Lasting changes that became normal, remembered so that their end is no news."""

from collections.abc import Callable

import numpy as np

from operators.batch import State
from operators.traffic.renaming import Renaming

Beside = Callable[[int], tuple[float, float]]
"""For a flow, the usual rate where it is measured, and the usual rate of the rest of the site."""


class LevelShifts:
    """Each flow's last shift. A change undoes it only if it leads back to the old rate, and not beyond."""

    FIELDS = ("size", "slack", "odds", "until")

    def __init__(self, flows: int, beside: Beside) -> None:
        self._beside = beside
        self.size, self.slack = np.zeros(flows), np.zeros(flows)
        """In bit/s: what is left of the shift, and how far beyond the old rate is still ordinary."""
        self.odds = np.zeros(flows)
        """The old rate over that of the rest of the site, which takes the time of day out of it."""
        self.until = np.zeros(flows)
        """The slot in which the shift is forgotten."""

    def remember(self, flow: int, size: float, slack: float, until: float) -> None:
        """Call it before the level takes the shift over."""
        own, rest = self._beside(flow)
        self.size[flow], self.slack[flow], self.until[flow] = size, slack, until
        self.odds[flow] = own / rest if rest > 0 else 0.0

    def undo(self, flow: int, size: float, slot: int) -> bool:
        """Take this change off the flow's shift, if it undoes all or part of it."""
        shift = self.size.item(flow)
        if slot >= self.until.item(flow) or shift * size >= 0 or abs(size) > abs(shift) + self.slack.item(flow):
            return False
        own, rest = self._beside(flow)
        # A shift that has ebbed away by itself leaves nothing to undo.
        if (self.odds.item(flow) * rest - own) / size < 0.5:
            return False
        self.size[flow] = shift + size if abs(size) < abs(shift) else 0.0
        return True

    def save(self) -> State:
        """All that is needed to go on."""
        return {name: getattr(self, name) for name in self.FIELDS}

    def load(self, state: State, flows: Renaming) -> None:
        """The inverse of `save`."""
        for name in self.FIELDS:
            setattr(self, name, flows.carry(state[name], 0))
