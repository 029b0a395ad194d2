"""Waits a slot before blaming a flow, where links are polled at different times (see `measure.stagger`)."""

import numpy as np

from operators.batch import Floats
from operators.state import Declared, array, number
from operators.traffic.estimate.noise import Errors
from operators.traffic.estimate.paths import Paths
from operators.traffic.estimate.pursuit import Fit

FORESHADOWED = 2.0
"""The deviations by which a flow must have leaned the same way a slot earlier, for this not to be its first leak."""
LEAK = 0.5
"""The most of a surge that part of its path can show apart from the rest."""


class Onsets(Declared):
    """Holds a new excess back for a slot, since a leak on part of a path looks just like a surge of a shorter flow.

    If it was a leak, the whole path shows next. If not, it is judged again, so that it is late but not lost.
    """

    _before = array("links")
    """The last slot's errors, or only its excess if that is `_held`."""
    _held = number(False)

    def join(self, error: Floats) -> Floats:
        """Each link's error, or what was held back if that is more."""
        return np.where(np.abs(self._before) > np.abs(error), self._before, error) if self._held else error

    def early(self, paths: Paths, errors: Errors, fit: Fit, age: Floats) -> list[int]:
        """The chosen flows that may be leaks.

        Those of which the last slot gave no sign are held back. The others are new, and small beside what one of
        their links carries or has just carried.
        """
        if early := [flow for flow in fit.chosen if not age[flow]]:
            before = paths.along(errors.precision.dot(self._before)) * np.sqrt(errors.flow_variance)
            early = [flow for flow in early if before[flow] * np.sign(fit.excess[flow]) < FORESHADOWED]
        beside, leaks = np.abs(self._before), []
        for flow, size, path in fit.parts:
            if age[flow] < 2 and abs(size) < LEAK * beside[path > 0].max():
                leaks.append(flow)
            beside = np.maximum(beside, abs(size) * path)
        self._held = bool(early)
        self._before = np.asarray(fit.loads(fit.chosen)) if early else errors.bps.copy()
        return [flow for flow in fit.chosen if flow in early or flow in leaks]

    def forget(self) -> None:
        """The last slot no longer bears on the next."""
        self._before.fill(0)
        self._held = False
