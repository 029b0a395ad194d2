"""One slot of a network with 132 flows."""

from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.speed.case import Case
from operators.batch import Floats

ROUTERS, WARM_UP, SLOTS = 12, 300, 20_000
FLOWS = ROUTERS * (ROUTERS - 1)
EDGES = [(i, (i + 1) % ROUTERS) for i in range(ROUTERS)] + [(0, 6), (2, 9), (4, 10)]


def flow_bps() -> Floats:
    """Slots by flows, with a daily cycle, noise, and a surge in one slot of fifty."""
    rng, slots = np.random.default_rng(0), np.arange(WARM_UP + SLOTS)
    cycle = 1 + 0.4 * np.sin(2 * np.pi * slots / 288)
    bps = 1e7 * rng.lognormal(0, 1, FLOWS) * cycle[:, None] * rng.lognormal(0, 0.05, (len(slots), FLOWS))
    bps[slots[::50], rng.integers(FLOWS, size=len(slots[::50]))] += 2e8
    return bps


def ours(from_links: bool) -> float:
    """The operator learns, scores every flow and words its findings."""
    from operators.network import Link
    from operators.traffic.gatherer import TrafficSlot
    from operators.traffic.operator import TrafficOperator
    from operators.traffic.settings import TrafficSettings

    links = tuple(Link(source=f"R{a}", target=f"R{b}") for edge in EDGES for a, b in (edge, edge[::-1]))
    settings, flows = TrafficSettings(slot=300, links=links), flow_bps()
    loads = flows @ settings.routing_matrix.toarray().T
    (flows if from_links else loads).fill(np.nan)
    slots = [TrafficSlot(time=300 * t, link_bps=loads[t], flow_bps=flows[t]) for t in range(len(flows))]
    operator = TrafficOperator(settings)
    for slot in slots[:WARM_UP]:
        operator.update(slot)
    start = perf_counter()
    for slot in slots[WARM_UP:]:
        operator.update(slot)
    return (perf_counter() - start) / SLOTS


def half_space_trees() -> float:
    """At its defaults, on the flows' rates, already scaled and in dicts."""
    from river.anomaly import HalfSpaceTrees

    model: Any = HalfSpaceTrees(seed=0)
    bps = flow_bps()
    rows = [dict(enumerate(row)) for row in (bps / bps.max(axis=0)).tolist()]
    for row in rows[:WARM_UP]:
        model.learn_one(row)
    start = perf_counter()
    for row in rows[WARM_UP:]:
        model.score_one(row)
        model.learn_one(row)
    return (perf_counter() - start) / SLOTS


def cases() -> list[Case]:
    """Measured flows are the same vector that the trees get. Inferring them from 30 link loads is more work."""
    peers = {"River's half-space trees": half_space_trees}
    return [
        Case("A traffic slot, 132 flows measured", "slot", partial(ours, from_links=False), peers),
        Case("A traffic slot, 132 flows inferred from 30 links", "slot", partial(ours, from_links=True), peers),
    ]
