"""Traffic anomalies in hindsight."""

from collections.abc import Sequence

from operators.hindsight import Hindsight, Progress, Solvers
from operators.traffic.hindsight import low_rank, two_way
from operators.traffic.measure.gatherer import TrafficSlot
from operators.traffic.settings import TrafficSettings

CELLS = {"two-way": 4_000_000, "central": 100_000, "in-network": 40_000}
"""Flows times slots in a window. Memory bounds the first, and time the others."""


def _solve(settings: TrafficSettings, slots: Sequence[TrafficSlot], method: str, progress: Progress) -> Hindsight:
    if method == "two-way":
        return two_way.solve(settings, slots, progress)
    return low_rank.solve(settings, slots, method == "in-network", progress)


def _window(settings: TrafficSettings, method: str) -> int:
    return min(max(CELLS[method] // len(settings.flows), 100), 10_000)


SOLVERS = Solvers(methods=tuple(CELLS), solve=_solve, window=_window)
