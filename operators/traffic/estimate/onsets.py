"""Waits a slot before blaming a flow, where links are polled at different times (see `measure.stagger`)."""

import numpy as np

from operators.batch import Floats, State
from operators.traffic.estimate.noise import Errors
from operators.traffic.estimate.paths import Paths
from operators.traffic.estimate.pursuit import Fit
from operators.traffic.renaming import Renaming

FORESHADOWED = 2.0
"""The deviations by which a flow must have leaned the same way a slot earlier, for this not to be its first leak."""


class Onsets:
    """Holds a new excess back for a slot, since a leak on part of a path looks just like a surge of a shorter flow.

    If it was a leak, the whole path shows next. If not, it is judged again, so that it is late but not lost.
    """

    def __init__(self, paths: Paths) -> None:
        self._paths = paths
        self._before = np.zeros(paths.links)
        """The last slot's errors, or only its excess if that is `_held`."""
        self._held = False

    def join(self, error: Floats) -> Floats:
        """Each link's error, or what was held back if that is more."""
        return np.where(np.abs(self._before) > np.abs(error), self._before, error) if self._held else error

    def early(self, errors: Errors, fit: Fit, age: Floats) -> list[int]:
        """The chosen flows of which the last slot gave no sign. They are held back."""
        if early := [flow for flow in fit.chosen if not age[flow]]:
            before = self._paths.along(errors.precision.dot(self._before)) * np.sqrt(errors.flow_variance)
            early = [flow for flow in early if before[flow] * np.sign(fit.excess[flow]) < FORESHADOWED]
        self._held = bool(early)
        self._before = self._paths.loads(fit.excess) if early else errors.bps.copy()
        return early

    def forget(self) -> None:
        """The last slot no longer bears on the next."""
        self._before.fill(0)
        self._held = False

    def save(self) -> State:
        """All that is needed to go on."""
        return {"before": self._before, "held": np.array(self._held)}

    def load(self, state: State, links: Renaming) -> None:
        """The inverse of `save`."""
        self._before, self._held = links.carry(state["before"], 0), bool(state["held"])
