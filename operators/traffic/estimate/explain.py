"""From weighed link errors to the flows behind them, or to the verdict that no few flows are."""

import math

import numpy as np

from operators.batch import Array, Floats
from operators.traffic.estimate.baselines import UNUSUAL
from operators.traffic.estimate.detours import NO_FLOW, Detours, Topology
from operators.traffic.estimate.noise import Errors
from operators.traffic.estimate.paths import Paths
from operators.traffic.estimate.pursuit import Fit, Part, Prior, Pursuit, quiet_fit


def crowd(links: int) -> int:
    """The most flows that are told apart, if they change at once."""
    return max(5, math.isqrt(links) // 2)


def explain(
    paths: Paths, topology: Topology | None, errors: Errors, resolution: Floats | float, prior: Prior, room: Floats
) -> Fit:
    """The sparse fit of the errors. `room` is the loads that could drop."""
    fit = quiet_fit(paths, errors, resolution)
    # A link that the routing leaves unused shows in no flow's score.
    far = errors.bps**2 >= UNUSUAL**2 * (errors.usual_variance + np.asarray(resolution).min() ** 2)
    if np.abs(fit.score).max() < UNUSUAL and not far.any():
        return fit
    going_on = sorted(prior.last.nonzero()[0].tolist(), key=lambda flow: -abs(prior.last[flow]))
    going_on = going_on[: 3 * crowd(paths.links)]
    none, limit = Detours([], np.zeros((0, paths.links))), len(going_on) + crowd(paths.links) + 1
    detours = topology.detours(paths, errors) if topology else none
    pursuit = Pursuit(paths, errors, resolution, prior, room, detours)
    fits = [fit := pursuit.fit(limit)]
    # The search is greedy, and one path across several surges can lead it astray.
    if fit.detours and len(fit.parts) > 1:
        fits.insert(0, Pursuit(paths, errors, resolution, prior, room, none).fit(limit))
    if fit.parts and not {*going_on} <= {*fit.chosen}:
        fits.append(pursuit.fit(limit, going_on))
    return max(fits, key=lambda one: one.merit)


def is_shift(parts: list[Part], ends: Array | None) -> bool:
    """Whether these parts of a fit are only a way to describe something else: many changes, or a change of route."""
    if not parts:
        return False
    sizes = np.array([size for _, size, _ in parts])
    total, links = np.abs(sizes).sum(), len(parts[0][2])
    if sum(abs(size) for flow, size, _ in parts if flow == NO_FLOW) > total / 3:
        return True
    if len(sizes) > crowd(links) and np.abs(sizes).max() < 0.8 * total:
        return True
    if sizes.min() >= 0 or sizes.max() <= 0:
        return False
    loads = np.sum([size * path for flow, size, path in parts if flow != NO_FLOW], axis=0)
    if np.abs(loads).sum() < sum(abs(size) * path.sum() for _, size, path in parts) / 2:
        return True  # The flows mostly cancel each other out.
    if ends is None:
        return False
    # A flow's excess enters at one router and leaves at another. Traffic that only changes route does neither.
    routers, edge = int(ends.max()) + 1, ends[:, 0] == ends[:, 1]
    imbalance = np.bincount(ends[:, 0], loads, routers) - np.bincount(ends[:, 1], loads, routers)
    return bool(max(np.abs(imbalance).sum(), np.abs(loads[edge]).sum()) < total / 2)
