"""Simulated latency sites."""

import numpy as np

from operators.base import Slot
from operators.batch import Batch, Names
from operators.latency.operator import LatencyOperator
from operators.latency.settings import LatencySettings, Node
from streams.core.alerts.incidents import Incidents


def distances(count, seed=0):
    """RTTs between points of a plane, each with an access delay of its own."""
    rng = np.random.default_rng(seed)
    points, access = rng.uniform(0, 60, (count, 2)), rng.uniform(1, 4, count)
    return np.linalg.norm(points - points[:, None], axis=2) + access + access[:, None]


class Mesh:
    """A site fed with matrices, whose findings become alerts as they do in the runtime."""

    def __init__(self, names, slot=60, **settings):
        self.names = [f"h{i}" for i in range(names)] if isinstance(names, int) else list(names)
        self.settings = LatencySettings(slot=slot, nodes=tuple(Node(name=name) for name in self.names), **settings)
        self.operator, self.incidents = LatencyOperator(self.settings), Incidents("mesh")
        self.slots, self.fired = 0, []

    def step(self, rtt, probed=True):
        """One slot, in which the `probed` pairs take `rtt`. NaN is a lost probe."""
        source, target = (probed & ~np.eye(len(rtt), dtype=bool)).nonzero()
        self.send(source, target, rtt[source, target])

    def send(self, source, target, rtt_ms):
        """One slot of single probes."""
        time, names = self.slots * self.settings.slot, Names.of(self.names)
        ends = {"source": Names(names.codes[source], names.labels), "target": Names(names.codes[target], names.labels)}
        batch = Batch("probe", {"time": np.full(len(source), time), "rtt_ms": np.array(rtt_ms, float)}, ends)
        findings = self.operator.update(Slot(time=time, samples={"probe": batch} if len(batch) else {}))
        alerts = self.incidents.update(time, findings if self.operator.ready else [], bool(len(batch)))
        self.fired += [alert for alert in alerts if alert.status == "firing"]
        self.slots += 1

    def play(self, rtt, slots, share=1.0, loss=0.0):
        """Slots in which a random `share` of the pairs is probed, with jitter and stray spikes."""
        for _ in range(slots):
            rng = np.random.default_rng(self.slots)
            noisy = rtt * (1 + rng.exponential(0.01, rtt.shape) + (rng.random(rtt.shape) < 0.003))
            self.step(np.where(rng.random(rtt.shape) < loss, np.nan, noisy), rng.random(rtt.shape) < share)

    def map(self, name):
        return self.operator.maps()[name].values

    @property
    def subjects(self):
        return [alert.subject for alert in self.fired]
