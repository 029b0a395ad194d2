"""Explains one slot's link errors by the fewest flows."""

from dataclasses import dataclass

import numpy as np

from operators.batch import Floats
from operators.traffic.estimate.baselines import UNUSUAL
from operators.traffic.estimate.noise import Errors
from operators.traffic.estimate.paths import Paths

ENTRY = 20.0
"""The chi-square that a flow must explain to be chosen, less its prior: 4.5 deviations."""
RIVAL = 4.0
"""A flow that fits within this much chi-square of a chosen one, odds of about 1 to 7, is named with it."""
FADE = 16.0
"""A flow that fits this much worse than a chosen one keeps 1/e of the score it would have in its place."""
DEPENDENT = 1e-6
"""With less than this share of its information left, a flow's path is a combination of the chosen ones."""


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
    rivals: dict[int, list[int]]


class Pursuit:
    """Sparse regression of the errors on the paths, weighted by the errors' precision.

    Orthogonal least squares, where after each addition the earlier choices may be swapped or dropped.
    """

    def __init__(self, paths: Paths, errors: Errors, resolution: Floats | float) -> None:
        self._paths, self._precision = paths, errors.precision
        self._blur = resolution * resolution
        self._match = paths.along(errors.weighted)
        self._alone = self._match * errors.flow_variance, errors.flow_variance
        self._overlaps: dict[int, Floats] = {}

    def fit_if_quiet(self) -> Fit | None:
        """The fit if no flow is unusual by itself, which is cheap to see."""
        size, variance = self._alone
        score = size / np.sqrt(variance + self._blur)
        far = np.abs(score)
        return Fit([], np.zeros(len(size)), size, score, {}) if far.item(far.argmax()) < UNUSUAL else None

    def fit(self, limit: int, favour: Floats) -> Fit:
        """Choose at most `limit` flows. `favour` is each one's prior, as twice its log odds, or minus infinity."""
        chosen: list[int] = []
        for _ in range(2 * limit):
            if len(chosen) == limit or not self._extend(chosen, favour):
                break
            for flow in chosen[:-1]:
                chosen.remove(flow)
                self._extend(chosen, favour)

        size, variance = self._given(chosen)
        z, score = size / np.sqrt(variance), size / np.sqrt(variance + self._blur)
        excess, rivals = np.zeros(len(z)), {}
        for flow in chosen:
            # Without this flow, others would take up its excess; each scores by how well it does so.
            size, variance = self._given([other for other in chosen if other != flow])
            merit, own = _merit(size, variance, favour), size / np.sqrt(variance + self._blur)
            behind = np.maximum(merit[flow] - merit, 0)
            behind[chosen] = np.inf
            instead = own * np.exp(-np.minimum(behind / FADE, 100))
            score = np.where(np.abs(instead) > np.abs(score), instead, score)
            excess[flow], z[flow], score[flow] = size[flow], size[flow] / np.sqrt(variance[flow]), own[flow]
            close = ((behind < RIVAL) & (own * np.sign(own[flow]) >= UNUSUAL)).nonzero()[0]
            rivals[flow] = close[behind[close].argsort(kind="stable")].tolist()
        return Fit(chosen, excess, z * np.sqrt(self._alone[1]), score, rivals)

    def _extend(self, chosen: list[int], favour: Floats) -> bool:
        """Add the flow that explains most of what is left, if any is both significant and large enough to matter."""
        size, variance = self._given(chosen)
        eligible = size * size >= np.maximum(UNUSUAL**2 * (variance + self._blur), (ENTRY - favour) * variance)
        if not np.count_nonzero(eligible):
            return False
        # The first of several flows with one path wins, whatever the last bits say.
        merit = np.where(eligible, _merit(size, variance, favour), -np.inf)
        chosen.append(int((merit >= merit.max() - 1e-9 * abs(merit.max())).argmax()))
        return True

    def _given(self, chosen: list[int]) -> tuple[Floats, Floats]:
        """Each flow's least-squares excess and its variance, when fitted together with `chosen`."""
        if not chosen:
            return self._alone
        information = 1 / self._alone[1]
        overlap = np.array([self._overlap(flow) for flow in chosen])
        taken = (np.linalg.inv(overlap[:, chosen]) if chosen[1:] else 1 / overlap[:, chosen]) @ overlap
        left = information - (taken * overlap).sum(axis=0)
        free = left > DEPENDENT * information
        free[chosen] = False
        variance = 1 / np.where(free, left, information)
        return (self._match - self._match[chosen] @ taken) * free * variance, variance

    def _overlap(self, flow: int) -> Floats:
        if flow not in self._overlaps:
            self._overlaps[flow] = self._paths.along(self._precision @ self._paths.of(flow))
        return self._overlaps[flow]


def _merit(size: Floats, variance: Floats, favour: Floats) -> Floats:
    """Twice the log posterior odds of an excess, up to a constant, under a flat prior on its size."""
    merit: Floats = size * size / variance + np.log(variance) + favour
    return merit
