"""A link that fails in the middle of a slot first reads as a fall, which the levels learn. This takes it back."""

import numpy as np

from operators.batch import Floats, State
from operators.traffic.renaming import Renaming

FAILING_SLOTS = 3
"""The slots that a failure can touch before its link reads zero, since a rate is spread between its two polls."""


class Recent:
    """For each of the last slots, the oldest first: the levels before it, and the tide that it followed."""

    def __init__(self, links: int) -> None:
        self._levels, self._site_shifts = np.full((FAILING_SLOTS, links), np.nan), np.ones(FAILING_SLOTS)

    def note(self, level: Floats, tide: float) -> None:
        """Call it in each slot, before the levels move."""
        self._levels[:-1], self._site_shifts[:-1] = self._levels[1:], self._site_shifts[1:]
        self._levels[-1], self._site_shifts[-1] = level, tide

    def rewind(self, level: Floats) -> float:
        """Set `level` back to the oldest that is known, and return the factor that undoes the tides since."""
        for past in self._levels[::-1]:
            np.copyto(level, past, where=past == past)
        factor = 1 / float(self._site_shifts.prod())
        self.forget()
        return factor

    def forget(self) -> None:
        """The earlier levels no longer apply."""
        self._levels.fill(np.nan)
        self._site_shifts.fill(1)

    def save(self) -> State:
        """All that is needed to go on."""
        return {"levels": self._levels, "tides": self._site_shifts}

    def load(self, state: State, links: Renaming) -> None:
        """The inverse of `save`."""
        self._levels, self._site_shifts = links.carry(state["levels"], np.nan), state["tides"].copy()
