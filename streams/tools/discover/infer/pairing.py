"""Finds the two ends of links by their counters: what one end sends, the other receives.

Over a long window the two totals of a real link differ only by the error of interpolating between polls, which does
not grow with the window. Links that merely share a load, as in a fabric, drift apart. Ends that count octets
differently, as vendors do with Ethernet headers, are found afterwards by the shape of their traffic.
"""

import warnings
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from operators.batch import Floats
from streams.tools.discover.rates import Polls, on_grid

MIN_STEPS = 16
"""Fewer polls than this pair nothing."""
CHATTER_BPS = 10_000.0
"""Keepalives alone stay below this rate, and look alike on all interfaces."""
MAX_OVERHEAD = 0.08
"""By how much the two ends' counts may differ if the shapes agree."""
_WINDOW, _SHAPE_WINDOW = 32, 4
_MAX_SHAPE = 0.15
_CLOSE, _LEAD = 0.4, 4.0
"""A misfit that needs no comparison with others, and the factor by which a larger one must beat them."""
_NEGLIGIBLE = 2e-4
"""A share of the traffic that a healthy link may lose, or that one end may not count."""


class Match(NamedTuple):
    """Two interfaces, by number, that could be one link. `misfit` is 0 at best, and 1 at the limit."""

    misfit: float
    a: int
    b: int


class Pairing(NamedTuple):
    """The links, and the matches that fit but have rivals that fit as well."""

    links: list[Match]
    tied: list[Match]


class Matcher:
    """Compares the interfaces that `nodes`, `sent` and `received` describe, place by place."""

    def __init__(self, nodes: Sequence[str], sent: Sequence[Polls | None], received: Sequence[Polls | None]) -> None:
        volumes = on_grid([*sent, *received])
        self.nodes, self.steps = np.array(nodes, object), volumes.octets.shape[1]
        self._count = len(nodes)
        window = min(_WINDOW, max(1, self.steps // 4))
        self._octets = volumes.octets
        self._totals = sliding_window_view(volumes.octets, window, axis=1).sum(axis=2)
        self._errors = volumes.error[:, window:] + volumes.error[:, :-window]
        self._chatter = CHATTER_BPS / 8 * volumes.step * window
        self._levels = _quantile(self._totals, 0.75)

    def pair(self, free: Collection[int]) -> Pairing:
        """The links among the interfaces whose numbers are `free`."""
        if self.steps < MIN_STEPS:
            return Pairing([], [])
        candidates = list(self._candidates(np.array(sorted(free), int)))
        exact = _settle(_plausible([Match(self._drift(a, b), a, b) for a, b in candidates]), self.nodes)
        taken = {end for match in (*exact.links, *exact.tied) for end in (match.a, match.b)}
        rest = [(a, b) for a, b in candidates if a not in taken and b not in taken]
        alike = _settle([m for a, b in rest if (m := Match(self._unlikeness(a, b), a, b)).misfit <= 1], self.nodes)
        return Pairing(exact.links + alike.links, exact.tied + alike.tied)

    def contradicts(self, a: int, b: int) -> bool:
        """Whether two interfaces that are said to be a link carry plainly different traffic."""
        gaps = [self._gap(sent, received) for sent, received in self._directions(a, b)]
        return self.steps >= MIN_STEPS and any(gap > 3 * MAX_OVERHEAD for gap in gaps)

    def passes_through(self, a: int, b: int) -> bool:
        """Whether each of two interfaces of one node sends just what the other receives."""
        directions = self._directions(a, b)
        return bool(directions) and all(self._gap(*rows) < 0.03 for rows in directions) and self._drift(a, b) <= 1

    def _candidates(self, free: np.ndarray) -> Iterator[tuple[int, int]]:
        """The pairs on different nodes whose levels agree in each direction that is known and busy."""
        out, into = self._levels[free], self._levels[free + self._count]
        for place, a in enumerate(free):
            fit, busy = self.nodes[free] != self.nodes[a], np.zeros(len(free), bool)
            for own, others in ((out[place], into), (into[place], out)):
                larger = np.maximum(own, others)
                telling = larger > self._chatter
                fit &= ~telling | (np.abs(own - others) <= 2 * MAX_OVERHEAD * larger)
                busy |= telling
            yield from ((int(a), int(b)) for b in free[fit & busy] if a < b)

    def _directions(self, a: int, b: int) -> list[tuple[int, int]]:
        """The rows of sender and receiver for each direction that is counted at both ends, and is busy."""
        both = ((a, b + self._count), (b, a + self._count))
        return [rows for rows in both if self._levels[list(rows)].max() > self._chatter]

    def _gap(self, sent: int, received: int) -> float:
        """The usual difference of two rows' totals, as a share of the larger."""
        x, y = self._totals[sent], self._totals[received]
        busy = np.maximum(x, y) > self._chatter
        return float(np.median(np.abs(x - y)[busy] / np.maximum(x, y)[busy])) if busy.any() else np.inf

    def _drift(self, a: int, b: int) -> float:
        """The difference of the two ends' totals, in units of what interpolation explains."""
        directions, misfits = self._directions(a, b), []
        for sent, received in directions:
            x, y = self._totals[sent], self._totals[received]
            busy = np.maximum(x, y) > self._chatter
            if busy.sum() < MIN_STEPS // 2:
                return np.inf
            allowed = self._errors[sent] + self._errors[received] + _NEGLIGIBLE * x
            drift = float(np.median(np.abs(x - y)[busy] / (allowed[busy] + 1)))
            if drift > 1:
                return drift
            # Very bursty counters excuse any difference, so agreeing within their error shows nothing.
            misfits.append(max(drift, self._gap(sent, received) / 0.03))
        # One direction alone agrees by chance far more often than two.
        return max(misfits) * (1 if len(directions) == 2 else 2.5)

    def _unlikeness(self, a: int, b: int) -> float:
        """How far the two ends' fluctuations differ, apart from a factor that framing could explain."""
        directions = self._directions(a, b)
        if len(directions) < 2:
            return np.inf
        misfits, excess = [], []
        for rows in directions:
            x, y = sliding_window_view(self._octets[list(rows)], _SHAPE_WINDOW, axis=1).sum(axis=2)
            # Second differences, because unrelated links share the slope of the day.
            dx, dy = (np.convolve(one, np.kron([1, -2, 1], np.eye(_SHAPE_WINDOW)[0]), "valid") for one in (x, y))
            known, busy = np.isfinite(dx + dy), np.minimum(x, y) > 0
            if known.sum() < MIN_STEPS or not busy.any():
                return np.inf
            excess.append(float(np.median(np.log(x[busy] / y[busy]))))
            dx, dy = dx[known], dy[known] * np.exp(excess[-1])
            # A median, because one event that moves many links at once must not make them alike.
            misfits.append(float(np.median(np.abs(dx - dy)) / (np.median(np.abs(dx) + np.abs(dy)) + 1)))
            if misfits[-1] > _MAX_SHAPE or np.median(np.abs(dx)) < 8:
                return np.inf
        # The end that counts more octets when it sends also counts more when it receives.
        framing = excess[0] * excess[1] < 0 or max(map(abs, excess)) < 10 * _NEGLIGIBLE
        return max(misfits) / _MAX_SHAPE if framing and max(map(abs, excess)) <= MAX_OVERHEAD else np.inf


def _plausible(matches: list[Match]) -> list[Match]:
    """The close fits, and the loose ones that stand alone: among many alike, one will fit loosely by chance."""
    misfits = defaultdict(list)
    for match in matches:
        misfits[match.a].append(match.misfit)
        misfits[match.b].append(match.misfit)

    def stands_alone(match: Match) -> bool:
        return all(sum(other < _LEAD * match.misfit for other in misfits[end]) == 1 for end in (match.a, match.b))

    return [match for match in matches if match.misfit <= _CLOSE or (match.misfit <= 1 and stands_alone(match))]


def _settle(matches: list[Match], nodes: np.ndarray) -> Pairing:
    """Take each match that is certain, best first, until none is."""
    best: dict[int, float] = defaultdict(lambda: np.inf)
    for match in matches:
        for end in (match.a, match.b):
            best[end] = min(best[end], match.misfit)
    # Among good fits the better is no likelier: its polls may only be closer in time.
    left = sorted(m for m in matches if m.misfit <= max(_CLOSE, _LEAD * min(best[m.a], best[m.b])))
    links: list[Match] = []
    while found := _certain(left, nodes):
        links += found
        taken = {end for match in found for end in (match.a, match.b)}
        left = [match for match in left if match.a not in taken and match.b not in taken]
    return Pairing(links, left)


def _certain(matches: list[Match], nodes: np.ndarray) -> list[Match]:
    """Matches, with no end in common, whose two nodes are joined by every pairing that explains the most interfaces.

    So traffic that passes unchanged from A through B to C gives A-B and B-C, and not A-C.
    """
    facing: dict[int, set[str]] = defaultdict(set)
    for _, a, b in matches:
        facing[a].add(nodes[b])
        facing[b].add(nodes[a])
    unrivalled: list[Match] = []
    taken: set[int] = set()
    for match in matches:
        if len(facing[match.a]) == len(facing[match.b]) == 1 and taken.isdisjoint((match.a, match.b)):
            unrivalled.append(match)
            taken |= {match.a, match.b}
    if unrivalled or not matches:
        return unrivalled
    ends = np.array([pair for _, a, b in matches for pair in ((a, b), (b, a))], np.int32)

    def explained(kept: np.ndarray) -> int:
        graph = csr_array((np.ones(len(kept)), (kept[:, 0], kept[:, 1])), shape=(len(nodes), len(nodes)))
        return int(np.count_nonzero(maximum_bipartite_matching(graph) >= 0))

    most, tried = explained(ends), set()
    for match in matches:
        for own, other in ((match.a, nodes[match.b]), (match.b, nodes[match.a])):
            if (own, other) not in tried and explained(ends[(ends[:, 0] != own) | (nodes[ends[:, 1]] != other)]) < most:
                return [match]
            tried.add((own, other))
    return []


def _quantile(rows: Floats, share: float) -> Floats:
    """Of each row's known values; NaN for a row that has none."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.asarray(np.nanquantile(rows, share, axis=1), float)
