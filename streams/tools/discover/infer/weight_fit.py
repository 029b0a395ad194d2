"""Estimates link weights from counters alone, best where the edges are polled too.

Flows fluctuate independently, so the covariance of the loads is `routing @ diag(variances) @ routing.T` (Vardi,
"Network tomography"). A flow that enters at A and leaves at B shows which links move with both edges. The symmetric
weights that make the observed covariance likeliest are found by gradient descent. Shortest paths have no gradient, so
meanwhile a flow takes every path, in proportion to `exp(-cost)`, as in the logit assignment of road traffic.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from operators.batch import Floats
from operators.network import Link
from operators.routing import crossings

MIN_STEPS = 48
MAX_WORK = 4e9
"""Counters squared times flows: some 100 routers with 200 circuits. Half as many take a sixteenth of the time."""
_ROUNDS, _LEARNING_RATE, _MOMENTUM = 80, 0.1, 0.8
_MAX_COST = 600.0
"""Of a path, so that `exp(-cost)` does not vanish."""
_LEVELS = (2, 3, 4, 6, 10, 100)
"""What the median weight is scaled to before rounding. Only round weights give paths of equal cost."""
_MIN_GAIN = 0.01
"""In log-likelihood for each counter and step. Flows that are not quite independent gain less from wrong routes."""


class _Likelihood:
    """Scores routings, which are links by flows. The flows are all pairs of `nodes` nodes, row by row."""

    def __init__(self, links: int, nodes: int, loads: Floats) -> None:
        changes = np.diff(loads, axis=1)
        known = np.isfinite(changes).sum(axis=1) > 0.8 * np.isfinite(changes).sum(axis=1).max()
        changes[~known] = 0
        changes = changes[:, np.isfinite(changes).all(axis=0)]
        self.steps, self.counters = changes.shape[1] if known.any() else 0, int(known.sum())
        typical = np.median(np.abs(changes), axis=1) + 1 if self.steps else np.ones(len(loads))
        usual = typical[known].mean() if self.steps else 1
        scale = np.where(known, np.maximum(typical / usual, 0.01), 1)
        self._unit = (known / scale)[:, None]
        """What one unit of a flow adds to each counter, whose changes are scaled to one size. 0 if it is not known."""
        changes *= self._unit / usual
        # Every step counts alike, or a few bursts would decide.
        changes /= np.sqrt(np.mean(changes**2, axis=0)) + 1e-9
        self._covariance = changes @ changes.T / max(1, self.steps)
        edges = np.vstack([np.zeros((links, nodes**2)), np.eye(nodes).repeat(nodes, 1), np.tile(np.eye(nodes), nodes)])
        # Each counter's own error is a further flow, which nothing else counts.
        self._columns = np.hstack([edges * self._unit, np.eye(len(loads))])
        into, out = scale[links:].reshape(2, nodes) ** 2
        self.first_variances: Floats = np.append(np.outer(into, out) / out.sum(), np.full(len(loads), 0.1))
        """As in a gravity model."""

    def step(self, routing: Floats, variances: Floats) -> tuple[float, Floats, Floats]:
        """Minus twice the log-likelihood of a step, its gradient by `routing`, and likelier variances."""
        columns, (links, flows) = self._columns, routing.shape
        columns[:links, :flows] = routing * self._unit[:links]
        spread = columns * np.sqrt(variances)
        model = spread @ spread.T + 1e-6 * np.eye(len(columns))
        precision = np.linalg.inv(model)
        weighted, explained = precision @ columns, precision @ self._covariance @ precision @ columns
        seen, expected = (np.einsum("ij,ij->j", columns, one) for one in (explained, weighted))
        gradient = (weighted - explained)[:links, :flows] * (2 * variances[:flows]) * self._unit[:links]
        misfit = float(np.linalg.slogdet(model)[1] + np.vdot(precision, self._covariance))
        return misfit, gradient, np.maximum(variances * (seen.clip(0) / (expected + 1e-12)) ** 0.7, 1e-12)

    def misfit(self, routing: Floats, variances: Floats, rounds: int) -> float:
        """That of `step`, once the variances have had so many rounds to suit the routing."""
        for _ in range(rounds):
            misfit, _, variances = self.step(routing, variances)
        return misfit


class _Paths:
    """Routes the flows between `nodes` for a weight on each circuit. Links are each circuit forth, then each back."""

    def __init__(self, circuits: Sequence[tuple[str, str]], nodes: Sequence[str]) -> None:
        self._links, self._flows = [*circuits, *((b, a) for a, b in circuits)], list(product(nodes, nodes))
        self._tail, self._head = np.array([[nodes.index(end) for end in link] for link in self._links]).T
        self._size = len(nodes)
        self.lightest = np.log(np.bincount(self._tail).max()) + 1
        """With less, walks that go round in circles would count."""

    def shortest(self, weights: Floats) -> Floats:
        both_ways = zip(self._links, np.tile(weights, 2), strict=True)
        pairs, found = crossings(tuple(Link(source=a, target=b, weight=w) for (a, b), w in both_ways), self._flows)
        routing, reachable = np.zeros((len(self._links), len(self._flows))), set(pairs)
        routing[:, [flow in reachable for flow in self._flows]] = found.dense()
        return routing

    def logit(self, weights: Floats) -> Floats:
        """The flow from s to t puts `walks[s, u] * exp(-weight) * walks[v, t] / walks[s, t]` on a link from u to v."""
        ease, walks = self._walks(weights)
        before, after = walks[:, self._tail].T * ease[:, None], walks[self._head]
        routing: Floats = before[:, :, None] * after[:, None, :] / walks
        return routing.reshape(len(ease), -1)

    def gradient(self, weights: Floats, by_log_routing: Floats) -> Floats:
        """The chain rule for `logit`: from the gradient by the log of its result to that by the log of `weights`."""
        ease, walks = self._walks(weights)
        parts = by_log_routing.reshape(-1, self._size, self._size)
        by_log_walks = -parts.sum(axis=0)
        np.add.at(by_log_walks.T, self._tail, parts.sum(axis=2))
        np.add.at(by_log_walks, self._head, parts.sum(axis=1))
        by_ease = (walks.T @ (by_log_walks / walks) @ walks.T)[self._tail, self._head]
        gradient: Floats = -weights * (parts.sum(axis=(1, 2)) + ease * by_ease).reshape(2, -1).sum(axis=0)
        return gradient

    def _walks(self, weights: Floats) -> tuple[Floats, Floats]:
        """`exp(-weight)` of each link, and from each node to each the sum of `exp(-cost)` over all walks."""
        ease, steps = np.exp(-np.tile(weights, 2)), np.eye(self._size)
        np.subtract.at(steps, (self._tail, self._head), ease)
        return ease, np.maximum(np.linalg.inv(steps), np.exp(-_MAX_COST))


def fit_weights(circuits: Sequence[tuple[str, str]], nodes: Sequence[str], loads: Floats) -> Floats | None:
    """A weight for each circuit: all 1 if nothing fits plainly better. None for too few steps or too large a network.

    `loads` has a column for each step, and a row for each circuit from its first node, then from its second, then for
    what enters at each of `nodes`, which are all of them, then for what leaves. A row with many NaN is left out.
    """
    if len(loads) ** 2 * len(nodes) ** 2 > MAX_WORK:
        return None
    # Longer steps hide that routers are polled at different moments.
    merged = int(np.clip(loads.shape[1] // 100, 1, 4))
    loads = loads[:, : loads.shape[1] // merged * merged].reshape(len(loads), -1, merged).sum(axis=2)
    if (likelihood := _Likelihood(2 * len(circuits), len(nodes), loads)).steps < MIN_STEPS:
        return None
    paths, hops = _Paths(circuits, nodes), np.ones(len(circuits))
    weights, variances = _descend(likelihood, paths, paths.shortest(hops).sum(axis=0).max(), len(circuits))
    offers = [np.maximum(weights * level / np.median(weights), 1).round() for level in _LEVELS]
    best = min(offers, key=lambda offer: likelihood.misfit(paths.shortest(offer), variances, 4))
    by_hops, least = (likelihood.misfit(paths.shortest(one), likelihood.first_variances, 20) for one in (hops, best))
    chance = 6 * len(circuits) / likelihood.steps
    return best if by_hops - least > 2 * _MIN_GAIN * likelihood.counters + chance else hops


def _descend(likelihood: _Likelihood, paths: _Paths, diameter: float, count: int) -> tuple[Floats, Floats]:
    """The weights and variances after Adam's steps on the weights' logarithms. As weights grow, routes get sharper."""
    weights, variances = np.full(count, paths.lightest + 1), likelihood.first_variances
    mean, square = np.zeros((2, count))
    for done in range(_ROUNDS):
        routing = paths.logit(weights)
        _, by_routing, variances = likelihood.step(routing, variances)
        gradient = paths.gradient(weights, by_routing * routing)
        mean += (gradient - mean) * max(1 - _MOMENTUM, 1 / (done + 1))
        square += (gradient**2 - square) * max(0.05, 1 / (done + 1))
        step = _LEARNING_RATE * mean / (np.sqrt(square) + 1e-9)
        weights = np.clip(weights * np.exp(-step), paths.lightest, _MAX_COST / max(diameter, 1))
    return weights, variances
