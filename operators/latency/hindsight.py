"""The latency map in hindsight: a probe informs the slots before it as well as those after."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from operators.base import Slot, Table
from operators.batch import Batch, Floats
from operators.hindsight import Hindsight, Progress, Solvers
from operators.latency.estimate.matrix import RttMatrix
from operators.latency.settings import LatencySettings
from operators.lowrank import ConvergenceWarning, Decomposition, complete, decompose, decompose_in_network

NEARBY = 5
"""A pair's level is the median of so many of its probes."""
LEAST_MS = 1e-3
FIRST_UPDATES = 5
AGENTS, RANK = 8, 30


class _Levels:
    """Each probed pair's round trip at any slot, from the probes that are nearest in time."""

    def __init__(self, settings: LatencySettings, slots: Sequence[Slot], probes: Batch) -> None:
        self._nodes, self._times = len(settings.node_names), [slot.time + settings.slot / 2 for slot in slots]
        source, target = (probes.names[end].lookup(settings.node_index) for end in ("source", "target"))
        pair = source * self._nodes + target
        order = np.argsort(pair, kind="stable")
        self._rtt = np.maximum(probes["rtt_ms"][order], LEAST_MS)
        self._pairs, self._first, self._count = np.unique(pair[order], return_index=True, return_counts=True)
        # One rising key for all pairs, so that one search finds every pair's place in time.
        self._span = self._times[-1] - self._times[0] + 2 * settings.slot
        self._key = np.arange(len(self._pairs)).repeat(self._count) * self._span + (
            probes["time"][order] - self._times[0]
        )

    def at(self, place: int) -> Floats:
        """Sources by targets; NaN for a pair without a probe."""
        wanted = np.arange(len(self._pairs)) * self._span + (self._times[place] - self._times[0])
        used = np.minimum(self._count, NEARBY)
        latest = self._key.searchsorted(wanted, "right") - 1
        start = np.clip(latest - NEARBY // 2, self._first, self._first + self._count - used)
        steps, rows = np.arange(NEARBY), np.arange(len(used))
        nearby = np.sort(np.where(steps < used[:, None], self._rtt.take(start[:, None] + steps, mode="clip"), np.inf))
        levels = np.full(self._nodes**2, np.nan)
        levels[self._pairs] = nearby[rows, (used - 1) // 2]
        return levels.reshape(self._nodes, self._nodes)


def _solve(settings: LatencySettings, slots: Sequence[Slot], method: str, progress: Progress) -> Hindsight:
    """Alerts and the other maps are the stream's."""
    batches = [slot.samples["probe"] for slot in slots if "probe" in slot.samples]
    if not batches or np.isnan((probes := Batch.join(batches))["rtt_ms"]).all():
        return Hindsight(maps=lambda _: {})
    names, levels = settings.node_names, _Levels(settings, slots, probes.select(~np.isnan(probes["rtt_ms"])))
    if method == "kernel":
        return _by_kernel(names, levels, progress)
    model, converged, certified = _low_rank(levels.at(len(slots) // 2), method, progress)

    def maps(place: int) -> dict[str, Table]:
        rtt = levels.at(place)
        return {"latency": Table(names, names, np.where(np.isnan(rtt), model, rtt))}

    return Hindsight(maps=maps, converged=converged, certified=certified)


def _by_kernel(names: list[str], levels: _Levels, progress: Progress) -> Hindsight:
    """The stream's own completion, which follows the levels from one map to the next."""
    matrix = RttMatrix(len(names))
    for done in range(1, FIRST_UPDATES + 1):
        matrix.update(levels.at(0))
        progress(done)

    def maps(place: int) -> dict[str, Table]:
        matrix.update(rtt := levels.at(place))
        return {"latency": Table(names, names, matrix.fill(rtt))}

    return Hindsight(maps=maps)


def _low_rank(rtt: Floats, method: str, progress: Progress) -> tuple[Floats, bool, bool | None]:
    """Complete the log RTTs, less the means of their two hosts. A pair probed one way only counts for both."""
    logs = np.log(np.where(np.isnan(rtt), rtt.T, rtt))
    np.fill_diagonal(logs, np.nan)
    model, known = np.full(rtt.shape, np.nan), np.isfinite(logs).any(axis=1)
    if not known.any():
        return model, True, None
    logs = logs[np.ix_(known, known)]
    usual = np.nanmean(logs, axis=0) + np.nanmean(logs, axis=1)[:, None] - np.nanmean(logs)
    if method == "in-network":
        split = _in_ring(logs - usual, progress)
    else:
        split = decompose(logs - usual, tolerance=1e-3, progress=progress)
    filled, converged = split.low_rank, split.converged
    certified: bool | None = split.certified
    if method in ("icra", "nuclear"):
        # Neither knows of outliers or of the noise's size, so the decomposition supplies both.
        cleaned = logs - usual - split.sparse
        noise = math.sqrt(np.nanmean((cleaned - split.low_rank) ** 2))
        with warnings.catch_warnings(record=True, action="always") as caught:
            filled = complete(cleaned, "icra" if method == "icra" else "nuclear", noise=noise, progress=progress)
        converged, certified = all(warning.category is not ConvergenceWarning for warning in caught), None
    model[np.ix_(known, known)] = np.exp(usual + filled)
    np.fill_diagonal(model, np.where(known, 0, np.nan))
    return model, converged, certified


def _in_ring(observed: Floats, progress: Progress) -> Decomposition:
    """The hosts' rows, dealt out to agents that form a ring."""
    agents = min(AGENTS, len(observed))
    ring = [[(agent - 1) % agents, (agent + 1) % agents] for agent in range(agents)]
    owners = np.arange(len(observed)) % agents
    return decompose_in_network(observed, owners=owners, neighbours=ring, rank=RANK, tolerance=1e-3, progress=progress)


SOLVERS = Solvers(methods=("kernel", "central", "in-network", "icra", "nuclear"), solve=_solve)
