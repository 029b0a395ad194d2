"""How far a site's ordinary bursts go, so that they do not wake anyone."""

import math

import numpy as np

from operators.batch import Floats, State
from operators.traffic.estimate.pace import DAY

FLOOR = 4.5
"""The score from which a change is counted."""
RARE = 28 * DAY
"""How seldom bursts should pass the bar on a quiet site, and about how long they are remembered."""
SHARE = 0.2
"""How many more may pass for each clear change. Where much happens, a burst is more likely to be real too."""
LIGHT_TAIL, PRIOR_BURSTS = 0.2, 3.0
"""The tail index that is assumed at first, and how many bursts that assumption is worth."""


class Bursts:
    """Fits a Pareto tail to the scores with which all flows' bursts begin, and extrapolates it.

    Hill, "A simple general approach to inference about the tail of a distribution", and Weissman, "Estimation of
    parameters and large quantiles based on the k largest observations". Bursts are counted per unit of time, so more
    flows, shorter slots and heavier tails all raise the bar. Times are the seconds that the site has been watched.
    """

    def __init__(self) -> None:
        self._time = 0.0
        self._sums = np.zeros(3)
        """The clear changes, the bursts, and the logarithms of the bursts' scores over `FLOOR`, as of `_time`."""

    def note(self, time: float, score: float, clear: bool) -> None:
        """Learn from the first slot of a change, which is a burst unless it is `clear`."""
        if score > FLOOR:
            self._sums = self._faded(time) + ((1, 0, 0) if clear else (0, 1, math.log(score / FLOOR)))
            self._time = time

    def bar(self, time: float) -> float:
        """The score that few enough bursts pass."""
        clear, bursts, logarithms = self._faded(time).tolist()
        if bursts <= 1:
            return 0.0
        allowed = SHARE * clear - math.expm1(-time / RARE)
        index = (logarithms + PRIOR_BURSTS * LIGHT_TAIL) / (bursts + PRIOR_BURSTS)
        # One burst does not count, so that a single incident raises no bar.
        return FLOOR * math.pow((bursts - 1) / allowed, min(index, 1.0))

    def save(self) -> State:
        """All that is needed to go on."""
        return {"time": np.array(self._time), "sums": self._sums}

    def load(self, state: State) -> None:
        """The inverse of `save`."""
        self._time, self._sums = float(state["time"]), state["sums"].copy()

    def _faded(self, time: float) -> Floats:
        return self._sums * math.exp((self._time - time) / RARE)
