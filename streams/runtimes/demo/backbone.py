"""Link counters on the backbone."""

from collections.abc import Iterator

import numpy as np

from operators.network import node_names
from operators.schema import Sample
from operators.traffic.samples import Counter
from streams.runtimes.demo.scene import INCIDENT_SLOTS, SLOT, Injection, daily, phase
from streams.runtimes.demo.topology import LINK_NAMES, LINKS, Backbone


class Traffic(Backbone):
    """Only the links are polled; the surging flow has to be inferred."""

    name = "core"
    section = '[traffic.core]\nslot = "1m"\nlinks = "links.csv"\n'

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        size = {node: rng.lognormal(0, 0.4) for node in node_names(LINKS)}
        self._usual_bps = np.array([1.5e8 * size[a] * size[b] for a, b in self.pairs])
        self._swing = rng.uniform(0.2, 0.5, len(self.pairs))
        self._wander = np.zeros(len(self.pairs))
        self._octets = rng.integers(10**12, 10**14, len(LINKS))
        self._flow, self._surge_bps = 0, 0.0

    def slot(self, number: int, start: float) -> Iterator[Sample | Injection]:
        for link, octets in zip(LINK_NAMES, self._octets.tolist(), strict=True):
            yield Counter(site=self.name, time=start, link=link, octets=octets)
        self._wander = 0.9 * self._wander + self.rng.normal(0, 0.03, len(self.pairs))
        bps = self._usual_bps * (1 + self._swing * daily(number)) * np.exp(self._wander)
        if (age := phase(number, first=0, every=30)) == 0:
            self._flow, self._surge_bps = int(self.rng.integers(len(bps))), int(self.rng.integers(6, 20)) * 1e8
            source, target = self.pairs[self._flow]
            words = f"{source}>{target} surges by {self._surge_bps / 1e6:,.0f} Mbit/s for {INCIDENT_SLOTS} minutes"
            yield Injection(self.name, "traffic_anomaly", words)
        bps[self._flow] += self._surge_bps * (age is not None)
        self._octets += (self.routing @ bps * SLOT / 8).astype(np.int64)
