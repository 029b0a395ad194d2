"""Links that are usually busy and carry nothing."""

import numpy as np

from operators.batch import Array, Floats
from operators.state import Axes, Declared, array, child
from operators.traffic.estimate.pace import DAY
from operators.traffic.history import History, quantiles
from operators.traffic.settings import TrafficSettings

SPAN = 7 * DAY
FEWEST_ROWS = 24
NOTHING, SOMETHING = 0.01, 0.05
"""The shares of its usual load up to which a link carries nothing but keepalives, and from which it is back."""
SELDOM = 0.05
"""A link that is idle for more than this share of the time is not dead when it is idle again."""
BUSY_BPS, BUSY_SHARE = 1e5, 1e-3
"""A rate is more than routing protocols' chatter if it is either this much, or this share of the site's mean load."""
SETTLING = 3
"""The slots for which traffic may still be changing its route after a link has died or come back."""
FALLING = 0.9
"""A link under this share of its forecast may have died during the slot."""


def least_bps(loads: Floats) -> float:
    """The least rate that counts as traffic, at a site whose links have these loads."""
    return min(BUSY_BPS, BUSY_SHARE * float(loads.mean()))


class Outages(Declared):
    """Which links are dead. A dead link stays so until it carries traffic again or is retired, however long that is.

    What is usual comes from quantiles of the last week, in which a dead link counts with its usual load.
    """

    dead = array("links", fill=False)
    _age = array("links", fill=float(SETTLING))
    """The slots since each link died or came back, up to `SETTLING`."""
    _history: History = child(series="links")

    def __init__(self, settings: TrafficSettings) -> None:
        super().__init__(links=(links := len(settings.link_names)))
        self._settings, self._history = settings, History(links, 1, SPAN / settings.slot)
        self.woken = np.zeros(links, bool)
        """The links that carry traffic in the latest slot, and were dead or nearly always idle."""
        self._survey()

    def moved(self, loads: Floats) -> float:
        """The traffic that may still be changing its route, because links have just died or come back.

        Each counts with a busy hour's load, or with its entry in `loads` if that is more. They add in quadrature, since
        the two directions of a circuit do not move onto one link.
        """
        return float(np.linalg.norm(np.nan_to_num(np.fmax(self._high, loads)[self._age < SETTLING])))

    def failing(self, bps: Floats, expected: Floats) -> Array:
        """The links that may have died during the slot, as their other direction has just done."""
        beside = np.append(self.dead & (self._age == 0), False)[self._settings.reverse]
        failing: Array = beside & self.in_use & ~self.dead & (bps < FALLING * expected)
        return failing

    def update(self, bps: Floats) -> bool:
        """Take a slot's loads, in which NaN is missing. Returns whether `dead` has changed."""
        usual, watched = self.usual, ~self._settings.is_retired
        died = self.in_use & ~self.dead & (bps <= NOTHING * usual) & (bps < self._low / 2)
        back = self.dead & (bps >= SOMETHING * usual)
        started = ~self.in_use & (NOTHING * bps >= np.maximum(self._high, self._least / 10)) & (self._least > 0)
        self.woken = back | (started & watched & ~self.dead.any() & ~died.any())
        self._age = np.minimum(self._age + 1, SETTLING)
        self._age[died | back], self.dead = 0, (self.dead | died) & ~back
        if self._history.note(np.where(self.dead, usual, bps)):
            self._survey()
        return bool((died | back).any())

    def assume(self, usual: Floats, dead: Array) -> None:
        """Start from these usual loads without having seen them, in which NaN is unknown, and with these dead links."""
        while len(self._history) < FEWEST_ROWS:
            self._history.note(usual)
        self.dead = dead & ~self._settings.is_retired
        self._survey()

    def loaded(self, axes: Axes) -> list[str]:
        retired = self.dead & self._settings.is_retired
        self.dead = self.dead & ~retired
        self._survey()
        return [f"the outage of {self._settings.link_names[link]}, which is retired" for link in retired.nonzero()[0]]

    def _survey(self) -> None:
        rows = self._history.rows
        known = np.count_nonzero(~np.isnan(rows), axis=0) >= FEWEST_ROWS
        self._low, self.usual, self._high = np.where(known, quantiles(rows, SELDOM, 0.5, 1 - SELDOM), np.nan)
        self._least = least_bps(self.usual[known]) if known.any() else 0.0
        self.in_use = ((self.usual > self._least) | self.dead) & ~self._settings.is_retired
