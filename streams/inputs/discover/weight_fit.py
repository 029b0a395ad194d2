"""Estimates link weights from counters alone, for a small network whose edges are polled.

Flows fluctuate independently, so the covariance of the loads is `routing @ diag(variances) @ routing.T` (Vardi,
"Network tomography"). A flow that enters at A and leaves at B shows which links move with both edges. Simulated
annealing looks for the symmetric weights whose shortest paths make the observed covariance likeliest.
"""

import zlib
from collections.abc import Sequence
from itertools import product

import numpy as np

from operators.batch import Floats
from operators.network import Link
from operators.routing import crossings

MIN_STEPS = 48
MAX_WORK = 1e8
"""About 20 seconds: some 16 routers with 28 circuits."""
_START, _LIGHTEST, _HEAVIEST = 100.0, 10.0, 1000.0
_TRIES_PER_CIRCUIT = 100
_MIN_GAIN = 0.01
"""In log-likelihood for each counter and step. Flows that are not quite independent gain less from wrong routes."""


class _Model:
    """Scores routings. Rows are each circuit forth, each back, then each node's traffic in, then out."""

    def __init__(self, circuits: Sequence[tuple[str, str]], nodes: Sequence[str], loads: Floats) -> None:
        self._ends = [*circuits, *((b, a) for a, b in circuits)]
        self._flows = [pair for pair in product(nodes, nodes) if pair[0] != pair[1]]
        # Traffic that leaves where it entered, and each counter's own error, are further flows that cross no link.
        flows = [*self._flows, *zip(nodes, nodes, strict=True)]
        edges = [[flow[side] == node for flow in flows] for side in (0, 1) for node in nodes]
        self._columns = np.hstack([np.vstack([np.zeros((len(self._ends), len(flows))), edges]), np.eye(len(loads))])
        changes = np.diff(loads, axis=1)
        changes = changes[:, np.isfinite(changes).all(axis=0)]
        self.steps = changes.shape[1]
        typical = np.median(np.abs(changes), axis=1, keepdims=True) if self.steps else np.ones((len(loads), 1))
        self._scale = np.maximum(typical, 0.01 * typical.mean()) + 1
        changes /= self._scale
        # Every step counts alike, or a few bursts would decide.
        changes /= np.sqrt(np.mean(changes**2, axis=0)) + 1e-9
        self._covariance = changes @ changes.T / max(1, self.steps)

    def routing(self, weights: Floats) -> Floats:
        """Links by flows."""
        both_ways = zip(self._ends, np.tile(weights, 2), strict=True)
        pairs, found = crossings(tuple(Link(source=a, target=b, weight=w) for (a, b), w in both_ways), self._flows)
        routing, reachable = np.zeros((len(self._ends), len(self._flows))), set(pairs)
        routing[:, [flow in reachable for flow in self._flows]] = found.dense()
        return routing

    def fit(self, routing: Floats, variances: Floats | None, rounds: int) -> tuple[float, Floats]:
        """Minus twice the log-likelihood of a step, and the flows' variances after so many fixed-point rounds."""
        self._columns[: routing.shape[0], : routing.shape[1]] = routing
        columns, ridge = self._columns / self._scale, 1e-6 * np.eye(len(self._scale))
        fitted: Floats = 0.1 / (columns**2).sum(axis=0) if variances is None else variances
        for _ in range(rounds):
            weighted = np.linalg.inv((columns * fitted) @ columns.T + ridge) @ columns
            seen, expected = ((self._covariance @ weighted) * weighted).sum(axis=0), (columns * weighted).sum(axis=0)
            fitted = fitted * (np.maximum(seen, 0) / expected) ** 0.7
        model = (columns * fitted) @ columns.T + ridge
        return float(np.linalg.slogdet(model)[1] + np.trace(np.linalg.solve(model, self._covariance))), fitted


def fit_weights(circuits: Sequence[tuple[str, str]], nodes: Sequence[str], loads: Floats) -> Floats | None:
    """A weight for each circuit: all 1 if nothing fits plainly better. None for too few steps or too large a network.

    `nodes` are those with edges. `loads` has a column for each step, and a row for each circuit from its first node,
    then from its second, then for what enters at each of `nodes`, then for what leaves. The result is repeatable.
    """
    if len(loads) ** 2 * (len(nodes) ** 2 + len(loads)) * len(circuits) > MAX_WORK:
        return None
    # Longer steps hide that routers are polled at different moments.
    merged = int(np.clip(loads.shape[1] // 100, 1, 4))
    loads = loads[:, : loads.shape[1] // merged * merged].reshape(len(loads), -1, merged).sum(axis=2)
    if (model := _Model(circuits, nodes, loads)).steps < MIN_STEPS:
        return None
    random, tries = np.random.default_rng(0), _TRIES_PER_CIRCUIT * len(circuits)
    weights = best = np.full(len(circuits), _START)
    routing = model.routing(weights)
    misfit, variances = model.fit(routing, None, 60)
    by_hops = least = misfit
    fits = {zlib.crc32(routing.tobytes()): (misfit, variances)}
    for done in range(tries):
        offer, some = weights.copy(), random.choice(len(circuits), random.integers(1, 3))
        offer[some] = np.clip(offer[some] * random.lognormal(0, 0.5, len(some)), _LIGHTEST, _HEAVIEST).round()
        if (key := zlib.crc32((rerouted := model.routing(offer)).tobytes())) not in fits:
            # A flow on a wrong path has been fitted a variance near zero, from which it would not recover.
            start, moved = variances.copy(), np.flatnonzero((rerouted != routing).any(axis=0))
            start[moved] = np.maximum(start[moved], np.median(variances[: routing.shape[1]]))
            fits[key] = model.fit(rerouted, start, 8)
        if fits[key][0] < misfit + (1 - done / tries) ** 2 * random.exponential():
            weights, routing, (misfit, variances) = offer, rerouted, fits[key]
            least, best = (misfit, weights) if misfit < least else (least, best)
    chance = 6 * len(circuits) / model.steps
    return best if by_hops - least > 2 * _MIN_GAIN * len(loads) + chance else np.ones(len(circuits))
