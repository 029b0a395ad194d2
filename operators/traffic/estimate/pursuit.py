"""Explains one slot's link errors by the fewest flows."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from operators.arrays import median_of, or_zero
from operators.batch import Array, Floats
from operators.traffic.estimate.baselines import UNUSUAL
from operators.traffic.estimate.detours import NO_FLOW, Detours
from operators.traffic.estimate.noise import Errors
from operators.traffic.estimate.paths import Paths

ENTRY = 20.0
"""The chi-square that a flow must explain to be chosen, less its prior: 4.5 deviations."""
DETOUR, DETOUR_HOP = 8.0, 2.0
"""How much more chi-square a path must explain if it is not the configured one, and how much for each of its links."""
RIVAL = 4.0
"""A flow that fits within this much chi-square of a chosen one, odds of about 1 to 7, is named with it."""
FADE = 16.0
"""A flow that fits this much worse than a chosen one keeps 1/e of the score it would have in its place."""
STICKY = 12.0
"""The prior, as twice the log odds, for a flow that was just unusual."""
STEADY, WOBBLE = 12.0, 0.3
"""A flow that goes on at its last excess fits this much better, and 1/e of it at an excess that is off by this share.

Loads alone cannot tell a new surge from B to C, beside one from A to B, from the first giving way to one from A to C.
But that would be two changes at once."""
RARE = 1e-4
"""Among flows that fit alike, the odds go with the root of the share that each has of its thinnest link, which counts
as at least this. Hosts on a switch need it, in benchmarks.accuracy.traffic_usual."""
DEPENDENT = 1e-6
"""With less than this share of its information left, a path is a combination of the chosen ones."""
_ALL = slice(None)


Part = tuple[int, float, Floats]
"""The flow, the excess and the path of one term of a fit."""


@dataclass(frozen=True, slots=True)
class Prior:
    """What is known of each flow before a slot's loads are."""

    favour: Floats
    """Twice the log odds that it is unusual, or minus infinity."""
    last: Floats
    """Its excess a slot earlier, or 0."""

    def news(self, parts: list[Part]) -> list[Part]:
        """Those of these parts that do not merely go on."""
        lasts = (0.0 if flow == NO_FLOW else self.last[flow] for flow, _, _ in parts)
        return [part for part, last in zip(parts, lasts, strict=True) if abs(part[1] - last) > WOBBLE * abs(last)]


@dataclass(slots=True)
class Fit:
    """The `chosen` flows and their `excess`, which is 0 for the others.

    `error` is every flow's least-squares excess, given the chosen flows other than itself, and rescaled to the
    variance that it would have alone.
    """

    chosen: list[int]
    excess: Floats
    error: Floats
    score: Floats
    rivals: dict[int, list[int]] = field(default_factory=dict)
    detours: dict[int, Floats] = field(default_factory=dict)
    """The share of each link, for the chosen flows that fit best on another path than their own."""
    parts: list[Part] = field(default_factory=list)
    """Every term of the fit. A flow may be `NO_FLOW`, or come twice."""
    merit: float = 0.0
    """The chi-square that the terms explain, less what each had to explain to be chosen."""

    def loads(self, flows: list[int]) -> Floats | float:
        """What the excess of these flows puts on each link."""
        return sum((size * path for flow, size, path in self.parts if flow in flows), 0.0)


def quiet_fit(paths: Paths, errors: Errors, resolution: Floats | float) -> Fit:
    """The fit with no flow chosen, in which each flow scores what it would alone."""
    size = paths.along(errors.weighted) * errors.flow_variance
    return Fit([], np.zeros(paths.flows), size, size / np.sqrt(errors.flow_variance + resolution**2))


class Pursuit:
    """Sparse regression of the errors on candidate paths, weighted by the errors' precision.

    Orthogonal least squares, where after each addition the earlier choices may be swapped or dropped. The candidates
    are the flows' own paths, and then the `detours`. No candidate may drop by more than the `expected` loads of its
    links leave room for, nor rise by far more than one of them carries.
    """

    def __init__(
        self,
        paths: Paths,
        errors: Errors,
        resolution: Floats | float,
        prior: Prior,
        expected: Floats,
        detours: Detours,
    ) -> None:
        self._paths, self._precision, self._detours = paths, errors.precision, detours.shares
        self._flow = np.append(np.arange(paths.flows), detours.flows).astype(np.intp)
        # `NO_FLOW` is -1, and so picks what is appended.
        resolution = np.broadcast_to(resolution, paths.flows)
        self._blur = np.append(resolution, median_of(resolution))[self._flow] ** 2
        self._favour = np.append(prior.favour, min(prior.favour.max(), 0.0))[self._flow]
        self._last = np.append(prior.last, 0.0)[self._flow]
        self._favour[paths.flows :] -= DETOUR + DETOUR_HOP * detours.shares.sum(axis=1)
        self._errors, self._expected = errors, expected
        information = ((detours.shares @ errors.precision) * detours.shares).sum(axis=1)
        self._variance = np.append(errors.flow_variance, 1 / np.maximum(information, 1e-100))
        self._match = self._along(errors.weighted)
        self._overlaps: dict[int, Floats] = {}
        self._next: dict[frozenset[int], list[int]] = {}
        """What `_extend` has added to each choice. A search often comes back to one, and may go round in circles."""

    @cached_property
    def _room(self) -> Floats:
        """The most that each candidate was expected to carry. Most searches end before they need it."""
        return self._most(self._expected)

    @cached_property
    def _ceiling(self) -> Floats:
        """The most that each can be carrying now."""
        return self._most(np.maximum(self._expected + self._errors.bps, 0))

    @cached_property
    def _exists(self) -> Floats:
        """Twice the log odds that each carries traffic at all; see `RARE`."""
        rates = self._paths.share_out(or_zero(self._expected), np.ones(self._paths.flows))
        share = np.clip(rates / (self._room[: len(rates)] + 1e-9), RARE, 1)
        odds: Floats = np.log(np.append(share, median_of(share))[self._flow])
        return odds

    def fit(self, limit: int, start: Sequence[int] = ()) -> Fit:
        """Choose at most `limit` candidates, searching from the flows in `start`."""
        chosen: list[int] = []
        for one in start:
            chosen += [one] if self._given(chosen)[0][one] else []
        for step in range(2 * limit):
            earlier = chosen.copy()
            if not (len(chosen) < limit and self._extend(chosen)) and (step or not earlier):
                break
            for one in earlier:
                chosen.remove(one)
                self._extend(chosen)

        flows = self._paths.flows
        size, variance = self._given(chosen)
        z, score = size / np.sqrt(variance), size / np.sqrt(variance + self._blur)
        terms = []
        for one in chosen:
            # Without this candidate, others would take up its excess; each scores by how well it does so.
            size, variance = self._given(others := [other for other in chosen if other != one])
            merit, own = self._merit(others, size, variance, _ALL), size / np.sqrt(variance + self._blur)
            behind = np.maximum(merit[one] - np.where(self._overdrawn(size, variance, _ALL), -np.inf, merit), 0)
            behind[chosen] = np.inf
            instead = own * np.exp(-np.minimum(behind / FADE, 100))
            score = np.where(np.abs(instead) > np.abs(score), instead, score)
            z[one] = size[one] / np.sqrt(variance[one])
            close = ((behind < RIVAL) & (own * np.sign(own[one]) >= UNUSUAL)).nonzero()[0]
            rivals = self._flow[close[behind[close].argsort(kind="stable")]].tolist()
            terms.append((one, max(float(size[one]), -float(self._room[one])), float(own[one]), rivals))

        fit = Fit([], np.zeros(flows), (z * np.sqrt(self._variance))[:flows], score[:flows])
        if chosen:
            match = self._match[chosen]
            sizes = self._inverse(chosen) @ match
            priors = self._favour[chosen] + _steadiness(sizes, self._last[chosen])
            fit.merit = float(match @ sizes - (ENTRY - priors).sum())
        for one, excess, own_score, rivals in sorted(terms, key=lambda term: -abs(term[1])):
            flow = int(self._flow[one])
            fit.parts.append((flow, excess, self._path(one)))
            # A drop is cut to what the links carried, which may be nothing.
            if flow != NO_FLOW and flow not in fit.chosen and excess:
                fit.chosen.append(flow)
                fit.excess[flow], fit.score[flow] = excess, own_score
                fit.rivals[flow] = [other for other in dict.fromkeys(rivals) if other not in (flow, NO_FLOW)]
                if one >= flows:
                    fit.detours[flow] = self._path(one)
        return fit

    def _extend(self, chosen: list[int]) -> bool:
        """Add the candidate that explains most of what is left, if any is significant and large enough to matter."""
        if (key := frozenset(chosen)) not in self._next:
            self._next[key] = self._best_beside(chosen)
        chosen += self._next[key]
        return bool(self._next[key])

    def _best_beside(self, chosen: list[int]) -> list[int]:
        """That candidate, or none."""
        size, variance = self._given(chosen)
        # However much it is favoured, a candidate must explain something. One that is chosen explains nothing more.
        at = (size * size >= np.maximum(ENTRY - self._favour, UNUSUAL**2) * variance).nonzero()[0]
        matters = size[at] ** 2 >= UNUSUAL**2 * (variance[at] + self._blur[at])
        if not matters.any() or not matters[possible := ~self._overdrawn(size[at], variance[at], at)].any():
            return []
        # The resolution says whether a change matters, and not which flow it is.
        at = at[possible]
        merit = self._merit(chosen, size[at], variance[at], at)
        best = merit.max()
        # The first of several flows with one path wins, whatever the last bits say.
        return [int(at[(merit >= best - 1e-9 * abs(best)).argmax()])]

    def _merit(self, chosen: list[int], size: Floats, variance: Floats, at: Array | slice) -> Floats:
        """Twice the log posterior odds, up to a constant, of each excess of the candidates `at` beside the `chosen`."""
        merit: Floats = size * size / variance + np.log(variance) + self._favour[at] + self._exists[at]
        if len(going_on := (last := self._last[at]).nonzero()[0]):
            merit[going_on] += _steadiness(size[going_on], last[going_on])
        if len(going_on := (last := self._last[chosen]).nonzero()[0]):
            overlap = np.array([self._overlap(one)[at] for one in chosen])
            sizes = self._inverse(chosen)[going_on] @ (self._match[chosen, None] - overlap * size)
            merit += _steadiness(sizes, last[going_on, None]).sum(axis=0)
        return merit

    def _overdrawn(self, size: Floats, variance: Floats, at: Array | slice) -> Array:
        room = self._room[at]
        overdrawn: Array = (-size > room + 2 * np.sqrt(variance) + room / 5) | (size > 2 * self._ceiling[at])
        return overdrawn

    def _most(self, loads: Floats) -> Floats:
        loads = np.where(self._errors.observed, loads, np.inf)
        return np.append(self._paths.most(loads), np.where(self._detours > 0, loads, np.inf).min(axis=1))

    def _given(self, chosen: list[int]) -> tuple[Floats, Floats]:
        """Each candidate's least-squares excess and its variance, when fitted together with `chosen`."""
        if not chosen:
            return self._match * self._variance, self._variance
        information = 1 / self._variance
        overlap = np.array([self._overlap(one) for one in chosen])
        taken = self._inverse(chosen) @ overlap
        left = information - np.einsum("cf,cf->f", taken, overlap)
        free = left > DEPENDENT * information
        free[chosen] = False
        variance = 1 / np.where(free, left, information)
        return (self._match - self._match[chosen] @ taken) * free * variance, variance

    def _inverse(self, chosen: list[int]) -> Floats:
        """Of these candidates' overlaps. A product with it takes a fraction of the time of a solve for every flow."""
        return np.linalg.inv(np.array([self._overlap(one)[chosen] for one in chosen], float))

    def _overlap(self, one: int) -> Floats:
        if one not in self._overlaps:
            self._overlaps[one] = self._along(self._precision @ self._path(one))
        return self._overlaps[one]

    def _along(self, links: Floats) -> Floats:
        return np.append(self._paths.along(links), self._detours @ links)

    def _path(self, one: int) -> Floats:
        return self._paths.of(one) if one < self._paths.flows else self._detours[one - self._paths.flows]


def _steadiness(size: Floats, last: Floats) -> Floats:
    off = np.abs(size - last) / (WOBBLE * np.abs(last) + 1e-9)
    return np.where(last != 0, STEADY * np.exp(-(np.minimum(off, 10) ** 2)), 0.0)
