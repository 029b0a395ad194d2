"""Links that are usually busy and carry nothing."""

import numpy as np

from operators.batch import Array, Floats, State, nest, part
from operators.state import Renaming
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
TOGETHER = 3
"""Links that die within this many slots, at one router, are one outage: they are not polled at one instant."""


def least_bps(loads: Floats) -> float:
    """The least rate that counts as traffic, at a site whose links have these loads."""
    return min(BUSY_BPS, BUSY_SHARE * float(loads.mean()))


class Outages:
    """Which links are dead. A dead link stays so until it carries traffic again or is retired, however long that is.

    What is usual comes from quantiles of the last week, in which a dead link counts with its usual load.
    """

    def __init__(self, settings: TrafficSettings) -> None:
        self._settings, links = settings, len(settings.link_names)
        self._history = History(links, 1, SPAN / settings.slot)
        self.outage = [""] * links
        """For each dead link, the key of the incident that it belongs to."""
        self._age = np.full(links, float(TOGETHER))
        """The slots since each link died or came back, up to `TOGETHER`."""
        self.dead = np.zeros(links, bool)
        self.woken = np.zeros(links, bool)
        """The links that carry traffic in the latest slot, and were dead or nearly always idle."""
        self._survey()

    def moved(self, loads: Floats) -> float:
        """The traffic that may still be changing its route, because links have just died or come back.

        Each counts with a busy hour's load, or with its entry in `loads` if that is more. They add in quadrature, since
        the two directions of a circuit do not move onto one link.
        """
        return float(np.linalg.norm(np.nan_to_num(np.fmax(self._high, loads)[self._age < TOGETHER])))

    def is_spreading(self, links: list[int], falling: Array) -> bool:
        """Whether these links have only just died, and the other direction of one is `falling` but not yet dead.

        The two ends of a circuit are not polled at one instant, so the next slot may show all of it to be cut.
        """
        ends = self._settings.link_ends
        others = ends[falling & self.in_use & ~self.dead, ::-1]
        return not self._age[links].any() and bool((others[:, None] == ends[links]).all(axis=2).any())

    def update(self, time: float, bps: Floats) -> bool:
        """Take a slot's loads, in which NaN is missing. Returns whether `dead` has changed."""
        usual, watched = self.usual, ~self._settings.is_retired
        died = self.in_use & ~self.dead & (bps <= NOTHING * usual) & (bps < self._low / 2)
        back = self.dead & (bps >= SOMETHING * usual)
        started = ~self.in_use & (NOTHING * bps >= np.maximum(self._high, self._least / 10)) & (self._least > 0)
        self.woken = back | (started & watched & ~self.dead.any() & ~died.any())
        self._age = np.minimum(self._age + 1, TOGETHER)
        self._join(time, died)
        self._age[died | back], self.dead = 0, (self.dead | died) & ~back
        for link in back.nonzero()[0]:
            self.outage[link] = ""
        if self._history.note(np.where(self.dead, usual, bps)):
            self._survey()
        return bool((died | back).any())

    def assume(self, usual: Floats, dead: Array, key: str) -> None:
        """Start from these usual loads without having seen them, with the `dead` links in the outage `key`."""
        while len(self._history) < FEWEST_ROWS:
            self._history.note(usual)
        self.dead = dead & ~self._settings.is_retired
        self.outage, self._age[self.dead] = [key if one else "" for one in self.dead], 0
        self._survey()

    def save(self) -> State:
        """All that is needed to go on."""
        keys = sorted({*self.outage, ""})
        state = {"keys": np.array(keys), "outage": np.searchsorted(keys, self.outage), "age": self._age}
        return state | nest("history", self._history.save())

    def load(self, state: State, links: Renaming) -> None:
        """The inverse of `save`."""
        outage = links.carry(state["outage"], 0) * ~self._settings.is_retired
        self.outage, self.dead = state["keys"][outage].tolist(), outage > 0
        self._age = links.carry(state["age"], TOGETHER)
        self._history.load(part("history", state), {"series": links})
        self._survey()

    def _join(self, time: float, died: Array) -> None:
        """Put each link that has died into a recent outage at one of its routers, or else into this slot's."""
        ends, recent = self._settings.link_ends, self.dead & (self._age < TOGETHER)
        for link in died.nonzero()[0]:
            beside = (recent & np.isin(ends, ends[link]).any(axis=1)).nonzero()[0]
            self.outage[link] = self.outage[beside[0]] if len(beside) else f"outage {time:.3f}"

    def _survey(self) -> None:
        rows = self._history.rows
        known = np.count_nonzero(~np.isnan(rows), axis=0) >= FEWEST_ROWS
        self._low, self.usual, self._high = np.where(known, quantiles(rows, SELDOM, 0.5, 1 - SELDOM), np.nan)
        self._least = least_bps(self.usual[known]) if known.any() else 0.0
        self.in_use = ((self.usual > self._least) | self.dead) & ~self._settings.is_retired
