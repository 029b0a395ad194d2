"""An invented European backbone: link counters in one site, and latency probes in another."""

from collections.abc import Iterator

import numpy as np

from operators.latency.samples import Probe
from operators.network import Link, link_names, node_names
from operators.routing import shortest_paths
from operators.schema import Sample
from operators.traffic.samples import Counter
from streams.runtimes.demo.scene import INCIDENT_SLOTS, SLOT, Injection, Scene, csv_text, daily, phase

_FIBRE_KM = {
    "DUB LON": 560, "LON AMS": 430, "LON PAR": 410, "AMS FRA": 440, "AMS CPH": 750, "CPH STO": 630,
    "STO WAW": 980, "WAW VIE": 670, "FRA VIE": 720, "FRA CPH": 810, "FRA PAR": 570, "FRA MIL": 620,
    "VIE MIL": 760, "PAR MAD": 1260, "MAD MIL": 1430, "DUB MAD": 1740,
}  # fmt: skip
_LINKS = tuple(
    Link(source=a, target=b, weight=km) for ends, km in _FIBRE_KM.items() for a, b in (ends.split(), ends.split()[::-1])
)
_LINK_NAMES = link_names(_LINKS)


class _Backbone(Scene):
    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self.pairs, self.routing = shortest_paths(_LINKS)

    def tables(self) -> dict[str, str]:
        rows = [(link.source, link.target, link.weight, 10**10) for link in _LINKS]
        return {"links.csv": csv_text("source,target,weight,capacity_bps", rows)}


class Traffic(_Backbone):
    """Only the links are polled; the surging flow has to be inferred."""

    name = "core"
    section = '[traffic.core]\nslot = "1m"\nlinks = "links.csv"\n'

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        size = {node: rng.lognormal(0, 0.4) for node in node_names(_LINKS)}
        self._usual_bps = np.array([1.5e8 * size[a] * size[b] for a, b in self.pairs])
        self._swing = rng.uniform(0.2, 0.5, len(self.pairs))
        self._wander = np.zeros(len(self.pairs))
        self._octets = rng.integers(10**12, 10**14, len(_LINKS))
        self._flow, self._surge_bps = 0, 0.0

    def slot(self, number: int, start: float) -> Iterator[Sample | Injection]:
        for link, octets in zip(_LINK_NAMES, self._octets.tolist(), strict=True):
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


class Latency(_Backbone):
    """A third of the pairs are never probed."""

    name = "mesh"
    section = '[latency.mesh]\nslot = "1m"\nlinks = "links.csv"\n'

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self._probed = (rng.random(len(self.pairs)) < 2 / 3).nonzero()[0]
        self._usual_ms = np.array([0.3 + link.weight / 100 for link in _LINKS])  # there and back
        self._slow, self._extra_ms = 0, 0

    def slot(self, number: int, start: float) -> Iterator[Sample | Injection]:
        link_ms = self._usual_ms + 0.1 * daily(number)
        if (age := phase(number, first=4, every=40)) == 0:
            self._slow, self._extra_ms = 2 * int(self.rng.integers(len(_FIBRE_KM))), int(self.rng.integers(8, 25))
            words = f"the link {_LINK_NAMES[self._slow]} adds {self._extra_ms} ms for {INCIDENT_SLOTS} minutes"
            yield Injection(self.name, "slow_link", words)
        link_ms[self._slow : self._slow + 2] += self._extra_ms * (age is not None)
        rtts = self.routing.T @ link_ms + self.rng.exponential(0.3, len(self.pairs))
        for pair in self._probed.tolist():
            (source, target), rtt = self.pairs[pair], None if self.rng.random() < 0.002 else round(float(rtts[pair]), 3)
            yield Probe(site=self.name, time=start + 10, source=source, target=target, rtt_ms=rtt)
