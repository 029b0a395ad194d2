"""Which pairs and links lose probes, and because of what."""

import numpy as np

from operators.batch import Array, Floats
from operators.latency.estimate.attribution import Signature
from operators.latency.estimate.groups import Groups
from operators.latency.estimate.tomography import Tomography
from operators.latency.measure.paths import RoundTrips
from operators.latency.measure.probes import Probed
from operators.latency.records import grown
from operators.latency.settings import LatencySettings
from operators.state import Declared, child, records

LOST = Signature(rates=(0.03, 0.2, 0.97), least_rate=0.01, router_rate=0.75, most_usual=0.02, calm_slots=1e6)
COUNTS = np.dtype([("lost", "f4"), ("sent", "f4"), ("last", "i8")])
DECAY = 0.9
"""For each slot in which a pair is probed, so that its loss is that of about the last ten."""
EM_STEPS = 20


class Loss(Declared):
    """Each pair's recent `counts`, and the causes of lost probes in `tomography`."""

    counts = records(COUNTS, "rows")
    tomography: Tomography = child("causes")

    def __init__(self, settings: LatencySettings, groups: Groups, paths: RoundTrips) -> None:
        self._groups, self._spans, self._memory = groups, paths.spans, settings.memory_slots
        super().__init__(rows=0)
        self.tomography = Tomography(groups, LOST, settings.stale_slots)

    def grow(self) -> None:
        """Make room for the pairs that `groups` has gained."""
        self.counts = grown(self.counts, len(self._groups.source))
        self.tomography.grow()

    def update(self, now: int, rows: Array, probed: Probed) -> None:
        """Take a slot's probes, and the row of each of its pairs."""
        self.counts["lost"][rows] = DECAY * self.counts["lost"][rows] + probed.lost
        self.counts["sent"][rows] = DECAY * self.counts["sent"][rows] + probed.sent
        self.counts["last"][rows] = now
        self.tomography.follow(now, rows, probed.lost, probed.sent)
        self.tomography.search(now, rows, probed.lost, probed.sent)

    def fresh(self, now: int) -> Array:
        """Which rows were probed within `memory`, whether or not they answered."""
        fresh: Array = now - self.counts["last"] <= self._memory
        return fresh

    def of_pairs(self, now: int) -> Floats:
        """By row: the share of its recent probes that were lost, or NaN if it is not fresh."""
        return np.where(self.fresh(now), self.counts["lost"] / np.maximum(self.counts["sent"], 1), np.nan).round(4)

    def of_spans(self, now: int) -> Floats:
        """By span: the share of the round trips across it that it loses, or NaN if no recent probe tells.

        A span that is a cause has that cause's rate. The losses that no cause explains are shared out among the spans
        on their paths, by expectation maximisation.
        """
        lost, sent = self.tomography.recent(now, self._memory)
        members = self._groups.of_groups(np.arange(self._spans))
        members = members.where(self.tomography.cover()[members.row] == 0)
        crossings = np.bincount(members.group, members.share * sent[members.row], self._spans)
        members, rates = members.where(lost[members.row] > 0), np.ones(self._spans)
        for _ in range(EM_STEPS):
            blame = members.share * rates[members.group]
            blame *= lost[members.row] / np.bincount(members.row, blame)[members.row]
            rates = np.bincount(members.group, blame, self._spans) / np.maximum(crossings, 1e-9)
        rates = np.where(crossings > 0, np.minimum(rates, 1), np.nan)
        active = self.tomography.states["active"][: self._spans]
        return np.where(active, self.tomography.rate(np.arange(self._spans)), rates).round(4)
