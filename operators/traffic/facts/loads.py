"""The link loads that changes of traffic are judged by."""

import numpy as np

from operators.arrays import or_zero
from operators.batch import Array, Floats
from operators.traffic.estimate.link_tracker import SETTLING
from operators.traffic.estimate.paths import Paths
from operators.traffic.estimate.result import Estimate
from operators.traffic.settings import TrafficSettings


def pooled(settings: TrafficSettings, paths: Paths, bps: Floats) -> Floats:
    """The loads, with each circuit's sum spread over its parallel links as the routing would spread it.

    Routers hash connections onto parallel links, so their shares wander although no flow changes.
    """
    if (circuits := settings.circuits) is None:
        return bps
    weights = paths.weights
    total, weight = (np.bincount(circuits, one)[circuits] for one in (bps, weights))
    return np.where(np.isnan(total) | (weight == 0), bps, total * weights / np.maximum(weight, 1e-12))


def from_records(paths: Paths, flow_bps: Floats, expected: Floats) -> Floats:
    """What flow records put on each link. A missing flow counts as expected, unless such flows are most of a load."""
    missing = np.isnan(flow_bps)
    known, guessed = (paths.loads(or_zero(np.where(missing, a, b))) for a, b in ((0, flow_bps), (expected, 0)))
    return np.where((guessed <= known) & (paths.loads(1.0 - missing) > 0), known + guessed, np.nan)


def estimated_changes(paths: Paths, estimate: Estimate, bps: Floats) -> Floats:
    """What a tracker has found on each link: the sudden excess of single flows, and what has built up over hours."""
    changes = np.zeros((2, paths.links))
    if estimate.unusual and estimate.shift is None:
        changes[0] = _on_links(paths, estimate)
    if (slow := estimate.slow) and not slow.ordinary:
        changes[1] = (_on_links(paths, slow) if slow.shift is None else slow.shift) + bps * (1 - 1 / slow.tide)
    return or_zero(changes)


def _on_links(paths: Paths, estimate: Estimate) -> Floats:
    parts = (estimate.excess[flow] * estimate.detours.get(flow, paths.of(flow)) for flow in estimate.unusual)
    return sum(parts, np.zeros(paths.links))


def rerouting(before: Paths, were_out: Array, after: Paths, are_out: Array) -> Array:
    """The links that some flow has left, and those that some flow has come to, as other links went out of use.

    A flow that has no way round such a link has stopped.
    """
    change = after.without(are_out) - before.without(were_out)
    return np.array([np.asarray((sign * change > 1e-9).sum(axis=1)).ravel() > 0 for sign in (-1, 1)])


def repaired(paths: Paths, estimate: Estimate, ages: Floats, repairs: Floats) -> list[int]:
    """The newly unusual flows that are only these `repairs` of links.

    A tracker takes a fault for the normal after some hours, and its end for another change.
    """
    new = [
        flow
        for flow in estimate.unusual
        if ages[flow] <= SETTLING and abs(estimate.excess[flow]) <= 2 * np.abs(repairs).max()
    ]
    if not new:
        return []
    ways = paths.along(repairs)
    along = [flow for flow in new if (estimate.excess[flow] * ways[[flow, *estimate.rivals.get(flow, ())]] > 0).any()]
    links = sum((paths.of(flow) for flow in along), np.zeros(paths.links)) > 0
    return [flow for flow in new if paths.of(flow)[links].any()]
