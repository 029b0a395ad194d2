"""The load that each link is expected to carry now, and the ways in which that may change."""

import numpy as np

from operators.arrays import or_zero
from operators.batch import Array, Floats
from operators.state import Declared, array, number
from operators.traffic.estimate.baselines import STEP
from operators.traffic.estimate.link_tracker import STALE
from operators.traffic.estimate.pace import Pace
from operators.traffic.estimate.tides import median_ratio


class Levels(Declared):
    """A level follows its link's ordinary loads slowly. It takes a step at once only where it was given *slack*, for a
    reason that is known, such as a cut elsewhere."""

    level = array("links", fill=np.nan)
    doubt = array("links")
    """How stale each level is, from 0 to 1, for not having followed its own link."""
    slack = array(2, "links")
    """How far each level may step down, and how far up."""
    detoured = number(False)
    """Whether traffic is routed round any dead link."""
    rerouted = array("links")
    """The steps that each level has taken since then, which the link's history does not hold."""
    calm = array("lasting", "links", fill=np.nan)
    """The ordinary loads of the last slots, oldest first."""

    def __init__(self, links: int, lasting: int, pace: Pace) -> None:
        super().__init__(links=links, lasting=lasting)
        self._pace = pace

    def skip(self, slots: float) -> None:
        """Let slots pass unobserved."""
        self.doubt = self._pace.doubt(self.doubt, slots)

    def discount(self, links: Array) -> None:
        """Learn nothing of the latest slot on these links, which carry a change that has driven others away."""
        self.calm[-1, links] = np.nan

    def allow(self, less: Floats | float, more: Floats | float) -> None:
        """Give each level at least so much slack."""
        for slack, bps in zip(self.slack, (less, more), strict=True):
            np.fmax(slack, bps, out=slack)

    def move(self, step: Floats) -> None:
        """Move the levels, as far as the slack allows. What they have moved, they may then move back."""
        step = or_zero(np.clip(step, -np.minimum(self.slack[0], self.level), self.slack[1]))
        self.level += step
        self.rerouted = (self.rerouted + step) * self.detoured
        self.calm[:, step != 0] = np.nan
        self.slack += [step, -step]

    def note(self, calm: Floats, outdated: Array) -> None:
        """Keep a slot's ordinary loads, with NaN for the others. They replace the stale levels and the `outdated`."""
        unknown = np.isnan(calm)
        if (stale := ((self.doubt > STALE) | outdated) & ~unknown).any():
            self.rerouted += np.where(stale & self.detoured, calm - self.level, 0)
            self.level[stale], self.calm[:, stale] = calm[stale], np.nan
        self.doubt = self._pace.doubt(self.doubt, 1.0) * unknown
        self.calm = np.concatenate([self.calm[1:], [calm]])

    def follow(self, held: Array) -> None:
        """Move towards the oldest loads, so that a change is still whole when it has lasted.

        No lone slot moves a level, or a spike would be followed by a fall. A level that is `held`, or has no ordinary
        loads, goes through the day as the others do.
        """
        first, second = self.calm[:2] - self.level
        step = np.minimum(np.maximum(np.minimum(first, second), 0), np.maximum(first, second))
        if not (free := ~(held | np.isnan(step))).all():
            step = np.where(free, step, self.level * (median_ratio(self.level + step, self.level * free) - 1))
        self.level += STEP * step
