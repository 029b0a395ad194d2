"""Simulated latency sites."""

import numpy as np

from operators.base import Slot
from operators.batch import Batch, Names
from operators.latency.operator import LatencyOperator
from operators.latency.settings import LatencySettings, Node
from operators.network import Link
from operators.routing import shortest_paths
from streams.core.alerts.incidents import Incidents

RING = ["AB", "BC", "CD", "DE", "EF", "FA", "BE", "FG", "GH"]


def distances(count, seed=0):
    """RTTs between points of a plane, each with an access delay of its own."""
    rng = np.random.default_rng(seed)
    points, access = rng.uniform(0, 60, (count, 2)), rng.uniform(1, 4, count)
    return np.linalg.norm(points - points[:, None], axis=2) + access + access[:, None]


class Mesh:
    """A site fed with matrices, whose findings become alerts as they do in the runtime. `spans` are in slots."""

    def __init__(self, names, slot=60, **settings):
        self.names = [f"h{i}" for i in range(names)] if isinstance(names, int) else list(names)
        self.settings = LatencySettings(slot=slot, nodes=tuple(Node(name=name) for name in self.names), **settings)
        self.operator, self.incidents = LatencyOperator(self.settings), Incidents("mesh", slot)
        self.slots, self.fired, self.resolved, self.spans = 0, [], [], {}

    def step(self, rtt, probed=True):
        """One slot, in which the `probed` pairs take `rtt`. NaN is a lost probe."""
        source, target = (probed & ~np.eye(len(rtt), dtype=bool)).nonzero()
        self.send(source, target, rtt[source, target])

    def send(self, source, target, rtt_ms):
        """One slot of single probes."""
        time, names = self.slots * self.settings.slot, Names.of(self.names)
        ends = {"source": Names(names.codes[source], names.labels), "target": Names(names.codes[target], names.labels)}
        batch = Batch("probe", {"time": np.full(len(source), time), "rtt_ms": np.array(rtt_ms, float)}, ends)
        slot = Slot(time=time, samples={"probe": batch} if len(batch) else {})
        alerts = self.incidents.review(self.operator, slot, self.operator.update(slot))
        self.fired += [alert for alert in alerts if alert.status == "firing"]
        self.resolved += [alert for alert in alerts if alert.status == "resolved"]
        for alert in alerts:
            self.spans[alert.incident] = (
                alert.started / self.settings.slot,
                self.slots if alert.time > alert.started else np.inf,
            )
        self.slots += 1

    def play(self, rtt, slots, share=1.0, loss=0.0):
        """Slots in which a random `share` of the pairs is probed, with jitter and stray spikes."""
        for _ in range(slots):
            rng = np.random.default_rng(self.slots)
            noisy = rtt * (1 + rng.exponential(0.01, rtt.shape) + (rng.random(rtt.shape) < 0.003))
            self.step(np.where(rng.random(rtt.shape) < loss, np.nan, noisy), rng.random(rtt.shape) < share)

    def map(self, name):
        return (self.operator.maps() | self.operator.slow_maps())[name].values

    @property
    def subjects(self):
        return [alert.subject for alert in self.fired]


def network(edges=RING, weights=(5, 7, 6, 9, 4, 8.5, 10.2, 3, 4), **settings):
    """A mesh on a topology, and a function from added link delays to RTTs."""
    weight = dict(zip(edges, weights, strict=True))
    links = tuple(Link(source=a, target=b, weight=weight[edge]) for edge in edges for a, b in (edge, edge[::-1]))
    mesh = Mesh(sorted(set("".join(edges))), links=links, **settings)
    routing = shortest_paths(links)[1]

    def rtt(**added):
        matrix = np.zeros((len(mesh.names),) * 2)
        delays = np.repeat([weight[edge] + added.get(edge, 0) for edge in edges], 2)
        matrix[~np.eye(len(matrix), dtype=bool)] = delays @ routing
        return matrix

    return mesh, rtt


def touching(count, node):
    return (np.arange(count) == node) | (np.arange(count) == node)[:, None]


def fault(mesh, usual, bad, share=1.0, slots=20, loss=0.0):
    """Calm, trouble, and calm again, by the end of which every incident must have ended."""
    mesh.play(usual, 50, share)
    assert mesh.fired == []
    mesh.play(bad, slots, share, loss)
    assert len(mesh.incidents.firing) == len(mesh.fired)
    mesh.play(usual, 40, share)
    assert mesh.incidents.firing == []
    return mesh.fired


def across(rtt, edge):
    """The share of each pair's round trip that crosses an edge, given the function from `network`."""
    return (rtt(**{edge: 1}) - rtt()).round(6)


def series(rtts, slot=60, **settings):
    """A site after one prober, h0, has sent a probe a slot to each column of `rtts`."""
    rtts = np.reshape(rtts, (len(rtts), -1))
    mesh = Mesh(rtts.shape[1] + 1, slot, **settings)
    for row in rtts:
        mesh.send([0] * len(row), range(1, len(row) + 1), row)
    return mesh
