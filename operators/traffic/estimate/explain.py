"""From weighed link errors to the flows behind them, or to the verdict that no few flows are."""

import math

import numpy as np

from operators.batch import Array, Floats
from operators.traffic.estimate.baselines import UNUSUAL
from operators.traffic.estimate.detours import NO_FLOW, Detours, Topology
from operators.traffic.estimate.noise import Errors
from operators.traffic.estimate.paths import Paths
from operators.traffic.estimate.pursuit import Fit, Pursuit, quiet_fit


def crowd(links: int) -> int:
    """The most flows that are told apart in one slot."""
    return max(5, math.isqrt(links) // 2)


def explain(
    paths: Paths, topology: Topology | None, errors: Errors, resolution: Floats | float, favour: Floats, room: Floats
) -> Fit:
    """The sparse fit of the errors. `favour` and `room`, the loads that could drop, are as for `Pursuit`."""
    fit = quiet_fit(paths, errors, resolution)
    # A link that the routing leaves unused shows in no flow's score.
    far = errors.bps**2 >= UNUSUAL**2 * (errors.usual_variance + np.min(resolution) ** 2)
    if np.abs(fit.score).max() < UNUSUAL and not far.any():
        return fit
    none, limit = Detours([], np.zeros((0, paths.links))), crowd(paths.links) + 1
    detours = topology.detours(paths, errors) if topology else none
    fit = Pursuit(paths, errors, resolution, favour, room, detours).fit(limit)
    if fit.detours and len(fit.parts) > 1:
        # The search is greedy, and one detour across several surges can lead it astray.
        return max(Pursuit(paths, errors, resolution, favour, room, none).fit(limit), fit, key=lambda one: one.merit)
    return fit


def is_shift(fit: Fit, ends: Array | None) -> bool:
    """Whether the fit's flows are only a way to describe something else: many changes, or a change of route."""
    if not fit.parts:
        return False
    sizes = np.array([size for _, size, _ in fit.parts])
    total, links = np.abs(sizes).sum(), len(fit.parts[0][2])
    if sum(abs(size) for flow, size, _ in fit.parts if flow == NO_FLOW) > total / 3:
        return True
    if len(sizes) > crowd(links) and np.abs(sizes).max() < 0.8 * total:
        return True
    if sizes.min() >= 0 or sizes.max() <= 0 or not fit.chosen:
        return False
    loads = np.asarray(fit.loads(fit.chosen))
    if np.abs(loads).sum() < sum(abs(size) * path.sum() for _, size, path in fit.parts) / 2:
        return True  # The flows mostly cancel each other out.
    if ends is None:
        return False
    # A flow's excess enters at one router and leaves at another. Traffic that only changes route does neither.
    routers, edge = int(ends.max()) + 1, ends[:, 0] == ends[:, 1]
    imbalance = np.bincount(ends[:, 0], loads, routers) - np.bincount(ends[:, 1], loads, routers)
    return bool(max(np.abs(imbalance).sum(), np.abs(loads[edge]).sum()) < total / 2)
