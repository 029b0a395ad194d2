"""Link counters on the backbone."""

from collections.abc import Iterator

import numpy as np

from operators.batch import Floats
from operators.network import node_names
from operators.routing import shortest_paths
from operators.schema import Sample
from operators.traffic.samples import Counter
from streams.runtimes.demo.scene import INCIDENT_SLOTS, SLOT, Injection, daily, phase
from streams.runtimes.demo.topology import CAPACITY_BPS, LINK_NAMES, LINKS, Backbone

FOR = f"for {INCIDENT_SLOTS} minutes"
LOSS = 0.2


class Traffic(Backbone):
    """Only the links are polled, so a surging flow has to be inferred. Between surges, a link fails in some way."""

    name = "core"
    section = '[traffic.core]\nslot = "1m"\nlinks = "links.csv"\n'

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        size = {node: rng.lognormal(0, 0.4) for node in node_names(LINKS)}
        self._usual_bps = np.array([3e7 * size[a] * size[b] for a, b in self.pairs])
        self._swing = rng.uniform(0.2, 0.5, len(self.pairs))
        self._wander = np.zeros(len(self.pairs))
        self._octets = rng.integers(10**12, 10**14, (2, len(LINKS)))
        """What each link's near end has sent, and what its far end has received."""
        self._far_flows = (self.routing.sum(axis=0) >= 3).nonzero()[0]
        self._busy_links = np.argsort(self.routing @ self._usual_bps)[len(LINKS) // 2 :]
        self._flow, self._link, self._surge_bps = 0, 0, 0.0

    def slot(self, number: int, start: float) -> Iterator[Sample | Injection]:
        for far_end, counts in enumerate(self._octets.tolist()):
            for link, octets in zip(LINK_NAMES, counts, strict=True):
                yield Counter(site=self.name, time=start, link=link, octets=octets, far_end=bool(far_end))
        surge, cut = phase(number, first=0, every=30), phase(number, first=45, every=90)
        loss, full = phase(number, first=75, every=90), phase(number, first=105, every=90)
        if surge == 0:
            self._flow, self._surge_bps = int(self.rng.choice(self._far_flows)), int(self.rng.integers(30, 50)) * 1e8
            words = f"{'>'.join(self.pairs[self._flow])} surges by {self._surge_bps / 1e6:,.0f} Mbit/s {FOR}"
            yield Injection(self.name, "traffic_anomaly", words)
        if 0 in (cut, loss, full):
            self._link = int(self.rng.choice(self._busy_links))
            kind = "traffic_anomaly" if cut == 0 else "lossy_link" if loss == 0 else "link_saturated"
            what = "is cut" if cut == 0 else f"loses {LOSS:.0%}" if loss == 0 else "is filled by a transfer"
            yield Injection(self.name, kind, f"the link {LINK_NAMES[self._link]} {what} {FOR}")

        self._wander = 0.9 * self._wander + self.rng.normal(0, 0.03, len(self.pairs))
        bps = self._usual_bps * (1 + self._swing * daily(number)) * np.exp(self._wander)
        bps[self._flow] += self._surge_bps * (surge is not None)
        loads = np.tile(self.routing @ bps if cut is None else self._rerouted(bps), (2, 1))
        if full is not None:
            loads[:, self._link] = 0.99 * CAPACITY_BPS
        if loss is not None:
            loads[1, self._link] *= 1 - LOSS
        self._octets += (loads * SLOT / 8).astype(np.int64)

    def _rerouted(self, bps: Floats) -> Floats:
        """The loads while both directions of the chosen link are down."""
        up = [link for link in range(len(LINKS)) if link // 2 != self._link // 2]
        loads = np.zeros(len(LINKS))
        loads[up] = shortest_paths(tuple(LINKS[link] for link in up), self.pairs)[1].toarray() @ bps
        return loads
