"""Which pairs are slow, and because of what."""

import numpy as np

from operators.batch import Array, Floats
from operators.latency.estimate.attribution import Signature
from operators.latency.estimate.groups import Groups
from operators.latency.estimate.levels import WARM_SLOTS, Levels
from operators.latency.estimate.link_delays import LinkDelays
from operators.latency.estimate.tomography import Tomography
from operators.latency.measure.paths import RoundTrips
from operators.latency.measure.probes import Probed
from operators.latency.records import grown
from operators.latency.settings import LatencySettings
from operators.state import Declared, child

SLOW = Signature(rates=(0.5, 0.8, 0.95), least_rate=0.5, router_rate=np.inf, most_usual=0.3, calm_slots=1e4)
BEYOND = 3
"""A pair has a fault of its own if it is slowed so many times as much as the others under the same cause."""


class Delay(Declared):
    """The pairs' `levels`, the causes of slow round trips in `tomography`, and with a topology the `links`' delays."""

    levels: Levels = child()
    tomography: Tomography = child("causes")
    links: LinkDelays | None = child(needs="spans")

    def __init__(self, settings: LatencySettings, groups: Groups, paths: RoundTrips) -> None:
        self._groups, self._spans = groups, paths.spans
        self.levels = Levels(settings)
        self.tomography = Tomography(groups, SLOW, settings.stale_slots)
        self.links = LinkDelays(paths) if paths.spans else None

    def grow(self) -> None:
        """Make room for the pairs that `groups` has gained."""
        self.levels.records = grown(self.levels.records, len(self._groups.source))
        self.tomography.grow()

    def update(self, now: int, rows: Array, probed: Probed) -> None:
        """Take a slot's probes, and the row of each of its pairs."""
        answered = probed.lost < probed.sent
        self.levels.update(now, rows[answered], probed.rtt_ms[answered])
        warm = answered & (self.levels.records["answered"][rows] > WARM_SLOTS)
        rows, records = rows[warm], self.levels.records.take(rows[warm])
        excess, margin, trials = (
            records["recent"][:, 0] - records["usual"],
            self.levels.margin(records),
            np.ones(len(rows)),
        )
        slow = excess > margin
        # Half the margin keeps a cause going, so that one which hovers about the margin does not come and go.
        explained = self._explained(rows)
        self.tomography.follow(
            now, rows, 1.0 * (excess > margin / 2), trials, excess > margin / 2 + BEYOND / 2 * explained
        )
        self.tomography.search(now, rows, slow, trials, excess > margin + BEYOND * explained)
        if self.links:
            self.links.update(probed.pairs[warm], records, slow, self.tomography.states["active"][: self._spans])

    def _explained(self, rows: Array) -> Floats:
        """For each of these rows, the sum of the ms that its shared causes add on average to the members they slow.

        A span explains any delay between its own two ends, which a way round it lengthens far more than other paths.
        """
        causes, records = self.tomography.causes, self.levels.records
        if not len(causes := causes[causes < self._groups.shared]):
            return np.zeros(len(rows))
        members = self._groups.of_groups(causes)
        own = records.take(members.row)
        excess = own["recent"][:, 0] - own["usual"]
        slow = excess > self.levels.margin(own) / 2
        shares = np.bincount(members.place, members.share * slow)
        mean = (np.bincount(members.place, excess * slow) / np.maximum(shares, 1e-9))[members.place]
        direct = (members.group < self._spans) & (self._groups.hops[members.row] == 1)
        return np.bincount(members.row, np.where(direct, np.inf, mean), len(records))[rows].astype(float)
