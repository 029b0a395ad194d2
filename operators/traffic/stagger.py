"""Routers that are polled at different times show one surge differently.

A slot's rate is cut from the two poll intervals that it overlaps, so up to a quarter of a surge leaks into the slot
before it and as much into the slot after it. How much depends on when each link is polled.
"""

import cmath
import math

import numpy as np

from operators.batch import Array, Floats, State
from operators.traffic.noise import Errors
from operators.traffic.paths import Paths
from operators.traffic.pursuit import Fit
from operators.traffic.renaming import Renaming

NEGLIGIBLE = 0.05
"""A smaller stagger is ignored: polls that are spread over less than about a tenth of the slot."""
FORESHADOWED = 2.0
"""The deviations by which a flow must have leaned the same way a slot earlier, for this not to be its first leak."""


def leak(overhang: float, interval: float, slot: float) -> complex:
    """How a link leaks if its polls come every `interval` seconds, and one of them `overhang` seconds after the slot.

    A point on a circle through 0. The distance of two links' points is about the share of a surge by which they differ.
    """
    return min(interval / slot, 1.0) * (1 - cmath.exp(2j * math.pi * overhang / interval)) / (2 * math.pi)


def stagger(leaks: Array, observed: Array) -> Floats | None:
    """Each link's root-mean-square distance from the observed links, or None if all leak alike."""
    if not np.count_nonzero(known := leaks[observed]):
        return None
    apart: Floats = np.sqrt(np.abs(leaks - known.mean()) ** 2 + known.var()) * observed
    return apart if apart.max() > NEGLIGIBLE else None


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
