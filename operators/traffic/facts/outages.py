"""Which links are dead: a port says so, or the link is silent and its history makes that improbable."""

import math

import numpy as np

from operators.arrays import or_zero
from operators.batch import Array, Floats
from operators.state import Axes, Declared, array, child
from operators.traffic.estimate.link_tracker import SETTLING
from operators.traffic.estimate.pace import DAY
from operators.traffic.facts.calendar import Calendar
from operators.traffic.history import History, quantiles
from operators.traffic.settings import TrafficSettings

SPAN = 7 * DAY
FEWEST_ROWS = 24
SELDOM = 0.05
"""A link's *low* is the load that it is under for this share of the time. For one that is often idle, that is 0."""
NOTHING, SOMETHING = 0.005, 0.1
"""The shares of its low up to which a link carries nothing but keepalives, and from which it is back."""
CHATTER_BPS = 1_000
"""What routing protocols send over an idle link."""
PACKET_BITS = 12_000
SURE, ONE_WAY = 10.0, 3
"""A silent slot counts as evidence of an outage by the packets that the link's low would have brought, and `SURE`
packets are enough. They count for less on a bursty link, whose low is far under its median. A link that is silent in
one direction only needs at least `ONE_WAY` slots."""


class Outages(Declared):
    """A dead link stays so until it works again or is retired, however long that is.

    What is usual comes from quantiles of the last week, which stand still while a link is dead.
    """

    dead = array("links", fill=False)
    _by_status = array("links", fill=False)
    """The dead links that only a port's status has shown to be so."""
    _evidence = array("links")
    """That a link's present silence is an outage; 1 is enough."""
    _age = array("links", fill=float(SETTLING))
    """The slots since each link died or came back, up to `SETTLING`."""
    _died_at = array("links")
    _low = array("links", fill=np.nan)
    usual = array("links", fill=np.nan)
    _high = array("links", fill=np.nan)
    _history: History = child(series="links")

    def __init__(self, settings: TrafficSettings, calendar: Calendar) -> None:
        super().__init__(links=(links := len(settings.link_names)))
        self._settings, self._calendar, self._history = settings, calendar, History(links, 1, SPAN / settings.slot)
        self.out = np.zeros(links, bool)
        """The links that traffic is taken to be routed round: the `dead` and the `suspected` ones."""
        self.woken = np.zeros(links, bool)
        """The links that carry traffic in the latest slot, and were dead or have always been idle."""

    @property
    def suspected(self) -> Array:
        """The links whose silence would be an outage if it went on for a slot or two."""
        return (self._evidence >= 1 / ONE_WAY) & ~self.dead & ~self._settings.is_retired

    @property
    def moved(self) -> Array:
        """The links that have died or come back so lately that traffic may still be changing its route."""
        return self._age < SETTLING

    def moved_bps(self, loads: Floats) -> float:
        """The traffic of the `moved` links: the week's highest load, or their entry in `loads` if that is more.

        They add in quadrature, since the two directions of a circuit do not move onto one link.
        """
        return math.hypot(*or_zero(np.fmax(self._high, loads))[moved]) if (moved := self.moved).any() else 0.0

    def update(self, time: float, bps: Floats, down: Array | None) -> bool:
        """Take a slot's loads, in which NaN is missing, and the links that say they are down.

        Returns whether `out` has changed.
        """
        before, out, silent = self.dead, self.out, (bps <= NOTHING * self._low) & (self._low > 0)
        if silent.any() or self._evidence.any():
            self._weigh(bps, silent)
        back = (bps > SOMETHING * or_zero(self._low)) | (self._by_status & ~silent)
        down = np.zeros(len(bps), bool) if down is None else down
        self.dead = ((before & ~back) | (self._evidence >= 1) | down) & ~self._settings.is_retired
        self._by_status = down & (self._evidence < 1)
        self.out = self.dead | self.suspected
        changed = self.out != out
        started = (SOMETHING**2 * bps > np.maximum(self._high, CHATTER_BPS)) & ~self.dead.any()
        self.woken = (before & ~self.dead & (bps > 0)) | (started & ~self._settings.is_retired)
        self._age = np.where(changed, 0, np.minimum(self._age + 1, SETTLING))
        self._died_at[changed] = time
        if (long := self.dead & (time - self._died_at >= DAY)).any():
            self._calendar.forget(long, 26)  # No quiet night lasts so long.
        if self._history.note(np.where(self.out, np.nan, bps)):
            self._survey()
        return bool(changed.any())

    def assume(self, usual: Floats) -> None:
        """Start with the links dead whose usual load is given, and not NaN."""
        self.dead = ~np.isnan(usual) & ~self._settings.is_retired
        self.out = self.dead | self.suspected
        self._low, self.usual, self._high = usual / 2, usual, usual

    def loaded(self, axes: Axes) -> list[str]:
        retired = self.dead & self._settings.is_retired
        self.dead = self.dead & ~retired
        self.out = self.dead | self.suspected
        if np.isnan(self.usual).all():
            self._survey()
        return [f"the outage of {self._settings.link_names[link]}, which is retired" for link in retired.nonzero()[0]]

    def _weigh(self, bps: Floats, silent: Array) -> None:
        # Silence at an hour in which the link is silent on most days is no evidence, unless it has begun earlier.
        expected = np.where(self._evidence > 0, self._low, np.fmin(self._low, self._calendar.typical))
        steady = np.sqrt(self._low / np.fmax(self.usual, 1e-9))
        nats = np.where(silent, steady * expected * self._settings.slot / PACKET_BITS, 0)
        reverse = self._settings.reverse
        both = silent & np.append(bps <= NOTHING * or_zero(self._low), False)[reverse]
        gain = np.where(both, (nats + nats[reverse]) / SURE, np.minimum(nats / SURE, 1.01 / ONE_WAY))
        self._evidence = np.where(np.isnan(bps), self._evidence, silent * np.minimum(self._evidence + gain, 1))

    def _survey(self) -> None:
        rows = self._history.rows
        known = (np.count_nonzero(~np.isnan(rows), axis=0) >= FEWEST_ROWS) & ~(self.dead & (self.usual >= 0))
        before = np.array([self._low, self.usual, self._high])
        self._low, self.usual, self._high = np.where(known, quantiles(rows, SELDOM, 0.5, 1), before)
