"""Latency probes across the backbone."""

from collections.abc import Iterator

import numpy as np

from operators.latency.samples import Probe
from operators.schema import Sample
from streams.runtimes.demo.scene import INCIDENT_SLOTS, Injection, daily, phase
from streams.runtimes.demo.topology import FIBRE_KM, LINK_NAMES, LINKS, Backbone


class Latency(Backbone):
    """A third of the pairs are never probed. By turns, a link is slow or loses probes."""

    name = "mesh"
    section = '[latency.mesh]\nslot = "1m"\nlinks = "links.csv"\n'

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self._probed = (rng.random(len(self.pairs)) < 2 / 3).nonzero()[0]
        self._usual_ms = np.array([0.3 + link.weight / 100 for link in LINKS])  # there and back
        self._slow, self._extra_ms = 0, 0
        self._busy = (self.routing[::2][:, self._probed].sum(axis=1) >= 5).nonzero()[0]
        self._lossy, self._loss = 0, 0.0

    def slot(self, number: int, start: float) -> Iterator[Sample | Injection]:
        link_ms = self._usual_ms + 0.1 * daily(number)
        if (age := phase(number, first=4, every=40)) == 0:
            self._slow, self._extra_ms = 2 * int(self.rng.integers(len(FIBRE_KM))), int(self.rng.integers(8, 25))
            words = f"the link {LINK_NAMES[self._slow]} adds {self._extra_ms} ms for {INCIDENT_SLOTS} minutes"
            yield Injection(self.name, "slow_link", words)
        link_ms[self._slow : self._slow + 2] += self._extra_ms * (age is not None)
        rtts = self.routing.T @ link_ms + self.rng.exponential(0.3, len(self.pairs))
        if (age := phase(number, first=24, every=40)) == 0:
            self._lossy, self._loss = 2 * int(self.rng.choice(self._busy)), int(self.rng.integers(3, 6)) / 10
            words = f"the link {LINK_NAMES[self._lossy]} loses {self._loss:.0%} for {INCIDENT_SLOTS} minutes"
            yield Injection(self.name, "lossy_link", words)
        chances = 0.002 + self._loss * (age is not None) * self.routing[self._lossy : self._lossy + 2].sum(axis=0)
        for pair in self._probed.tolist():
            source, target = self.pairs[pair]
            rtt = None if self.rng.random() < chances[pair] else round(float(rtts[pair]), 3)
            yield Probe(site=self.name, time=start + 10, source=source, target=target, rtt_ms=rtt)
