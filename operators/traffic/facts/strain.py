"""Links that are full, and links that lose traffic between their ends. Both are judged by fixed limits."""

import numpy as np

from operators.arrays import or_zero
from operators.batch import Array, Floats
from operators.state import Declared, array
from operators.traffic.facts.outages import PACKET_BITS
from operators.traffic.settings import TrafficSettings

FULL, RELIEVED = 0.9, 0.8
"""The shares of its capacity from which a link is saturated, and under which it no longer is."""
FULL_SLOTS = 3
LOSSY, MENDED = 0.03, 0.015
"""The same for the share of its traffic that a link loses."""
SOUND = 0.025
"""The share by which two sound counters can differ for good."""
CALM = 0.06
"""Two ends that are within this share in every slot are not swinging."""
WINDOW, LOSSY_SLOTS = 5, 4
"""Loss must show in this many of the last slots, and in their sum."""
SWINGS, SWING_KEEP = 3.5, 0.995
"""Two ends that count at different moments swing about each other. So what has gone missing must also be this many
times the most that the far end has lately been ahead. A real loss adds up, and passes any such bar."""
CHANCE = 4.0
"""To the bar is added, in quadrature, this many deviations of a count of packets, or what the load has risen by
meanwhile if that is more."""
BUSY_BPS, BUSY_SHARE = 1e5, 1e-3
"""A loss is more than routing protocols' chatter if it is either this much, or this share of the site's mean load."""
MOST_SWING = 2.0
"""In slots of the link's traffic."""


class Strain(Declared):
    """Which links are full and which are `lossy`. A link that is not measured stays as it was."""

    bps = array("links")
    """Each link's last measured load."""
    _full_slots = array("links")
    _sent = array(WINDOW, "links")
    """The last slots in which both ends were measured, oldest first."""
    _lost = array(WINDOW, "links")
    lossy = array("links", fill=False)
    _missing = array("links", key="balance")
    """How far the far end has fallen behind since it last caught up: in bit/s times slots, beyond `SOUND`."""
    _ahead = array("links", key="balance")
    """How far it has got ahead, in the same unit."""
    _swing = array("links", key="balance")
    """The most that it has lately been ahead."""
    _level_bps = array("links", key="balance")
    """The load when the far end had last caught up."""

    def __init__(self, settings: TrafficSettings) -> None:
        super().__init__(links=len(settings.link_names))
        self._settings = settings

    @property
    def filling(self) -> Array:
        """The links that have reached their capacity, and have not been relieved since."""
        return (self._full_slots >= FULL_SLOTS) | ((self._full_slots > 0) & self._at_limit)

    @property
    def is_full(self) -> Array:
        """Those that have been at their capacity for long enough, and still are."""
        return (self._full_slots >= FULL_SLOTS) & self._at_limit

    @property
    def losing(self) -> Array:
        """The links whose far end received too little in the last slot in which both ends were measured."""
        losing: Array = (self._lost[-1] > LOSSY * self._sent[-1]) & ~self._settings.is_retired
        return losing

    @property
    def _at_limit(self) -> Array:
        at_limit: Array = self.bps >= FULL * self._settings.capacity_bps
        return at_limit

    @property
    def lost_bps(self) -> Floats:
        """What each link has lost in the last two slots."""
        lost: Floats = self._lost[-2:].mean(axis=0)
        return lost

    @property
    def loss(self) -> Floats:
        """The same as a share of what was sent."""
        loss: Floats = self.lost_bps / np.maximum(self._sent[-2:].mean(axis=0), 1e-9)
        return np.clip(loss, 0, 1)

    def update(self, bps: Floats, lost_bps: Floats | None) -> None:
        """Take a slot, in which NaN is missing."""
        seen, watched = ~np.isnan(bps), ~self._settings.is_retired
        self.bps = np.where(seen, bps, self.bps)
        used = self.bps / self._settings.capacity_bps
        self._full_slots = np.where((used < RELIEVED) | ~watched, 0, self._full_slots + (seen & (used >= FULL)))
        if lost_bps is not None:
            self._add_loss(bps, lost_bps)
        self.lossy &= watched

    def _add_loss(self, bps: Floats, lost_bps: Floats) -> None:
        both = ~np.isnan(lost_bps)
        for window, latest in ((self._sent, bps), (self._lost, lost_bps)):
            window[:, both] = np.vstack([window[1:], latest])[:, both]
        sent, lost = self._sent.sum(axis=0), self._lost.sum(axis=0)
        self._missing = np.maximum(self._missing + or_zero(lost_bps - SOUND * bps), 0)
        self._level_bps = np.where(self._missing > 0, self._level_bps, self.bps)
        self._ahead = np.clip(self._ahead - or_zero(lost_bps + SOUND * bps), 0, MOST_SWING * sent / WINDOW)
        self._swing = np.maximum(SWING_KEEP * self._swing, self._ahead)
        chance = np.maximum(CHANCE * np.sqrt(sent * PACKET_BITS / self._settings.slot), self.bps - self._level_bps)
        often = np.count_nonzero(self._lost > LOSSY * self._sent, axis=0) >= LOSSY_SLOTS
        began = often & (lost > LOSSY * sent) & (self._missing > np.hypot(SWINGS * self._swing, chance))
        began &= lost >= WINDOW * min(BUSY_BPS, BUSY_SHARE * float(self.bps.mean()))
        # Once the ends agree again, what went missing earlier is no evidence of a later loss.
        calm = (np.abs(self._lost) <= CALM * self._sent).all(axis=0)
        self._missing[lost + self._swing * ~calm <= MENDED * sent] = 0
        self.lossy = (began | self.lossy) & (self._missing > 0)
        self._missing[self.lossy] = np.minimum(self._missing, SWINGS * self._swing + SOUND * sent)[self.lossy]
