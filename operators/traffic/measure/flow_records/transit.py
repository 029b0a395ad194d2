"""Finds a backbone interface that `links` lists under another ifIndex than the flow records give it.

Its transit traffic then counts a second time, as if it entered there. That shows as an interface whose bytes follow,
slot by slot, what the other routers' flows bring over one link.
"""

import math
from collections.abc import Iterator

import numpy as np

from operators.arrays import ranges
from operators.batch import Array, Floats, State
from operators.catalogue import doubt
from operators.schema import Doubt
from operators.state import UNCHANGED, Axes, Declared, array, names
from operators.traffic.measure.flow_records.evidence import NODE_BITS, exporter_of
from operators.traffic.settings import TrafficSettings

ALIKE = 1.25
"""The ratio within which an interface and a link must stay to be compared at all."""
MIN_SLOTS, MEMORY_SLOTS = 5, 100
CERTAINTY = 4.5
"""After n slots, the two must differ by less than `exp(-CERTAINTY / sqrt(n))` of the link's own change from slot to
slot. Unrelated traffic of the same mean gives a ratio near 1."""
MAX_PAIRS = 20_000


class TransitMatch(Declared):
    """Follows each pair of an interface and an incoming link for as long as their rates stay alike."""

    _links = names("links")
    _pairs = array(0, dtype=np.int64)
    """Sorted: the ifIndex times the number of links, plus the link."""
    _seen = array(4, 0)
    """By pair: the slots, the sums of their difference and of the link's change, and the link's latest rate."""

    def __init__(self, settings: TrafficSettings) -> None:
        super().__init__()
        self._links = settings.link_names
        self._settings, far_end = settings, settings.link_ends[:, 1]
        self._by_end = far_end.argsort(kind="stable")
        self._arriving = np.bincount(far_end, minlength=len(settings.nodes))

    def load(self, state: State, axes: Axes = UNCHANGED) -> list[str]:
        """With other links than were saved, the comparison begins again."""
        return super().load(state) if state["links"].tolist() == self._links else []

    def doubts(self, keys: Array, bps: Floats, transit_bps: Floats) -> Iterator[Doubt]:
        """Take a slot's `Evidence.interfaces` as rates, and each link's transit traffic by the flow records."""
        settings, links = self._settings, len(transit_bps)
        counts = self._arriving[exporter_of(keys)]
        first = (self._arriving.cumsum() - self._arriving)[exporter_of(keys)]
        link = self._by_end[ranges(first, counts)]
        pairs, own, routed = (keys >> NODE_BITS).repeat(counts) * links + link, bps.repeat(counts), transit_bps[link]
        alike = ((own < ALIKE * routed) & (routed < ALIKE * own)).nonzero()[0]
        alike = alike[pairs[alike].argsort()[:MAX_PAIRS]]
        pairs, own, routed = pairs[alike], own[alike], routed[alike]

        seen = np.array([np.ones(len(pairs)), np.zeros(len(pairs)), np.zeros(len(pairs)), routed])
        _, now, before = np.intersect1d(pairs, self._pairs, assume_unique=True, return_indices=True)
        steps = [np.ones(len(now)), np.abs(own - routed)[now], np.abs(routed[now] - self._seen[3, before])]
        seen[:3, now] = self._seen[:3, before] * math.exp(-1 / MEMORY_SLOTS) + steps
        self._pairs, self._seen = pairs, seen

        slots, difference, change, _ = seen
        for pair in pairs[(slots.round() >= MIN_SLOTS) & (difference < np.exp(-CERTAINTY / np.sqrt(slots)) * change)]:
            index, number = divmod(int(pair), links)
            name, node = settings.link_names[number], settings.nodes[settings.link_ends[number, 1]]
            yield doubt("unlisted_interface", name, node=node, index=index)
