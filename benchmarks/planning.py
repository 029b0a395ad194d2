"""The traffic matrix and the loads after a failure, against tomogravity; and the time that 100 routers take.

python -m benchmarks.planning [DATA]      # without the folder of public recordings, only the made-up networks
"""

import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import abilene, networks
from benchmarks.tables import table
from operators.batch import Floats
from operators.network import Link
from operators.traffic.measure.gatherer import TrafficSlot
from operators.traffic.operator import TrafficOperator
from operators.traffic.settings import Edge, Route, TrafficSettings

SLOT, DAY = 300, 288
COUNTER_NOISE = 0.01


def tomogravity(settings: TrafficSettings, loads: Floats) -> Floats:
    """The peer: the matrix that fits the loads and is closest in entropy to gravity, which it iterates."""
    routing, flows = settings.routing_matrix.toarray(), np.ones(len(settings.flows))
    source, target = settings.flow_ends.T
    for _ in range(4):
        flows = np.bincount(source, flows)[source] * np.bincount(target, flows)[target] * (source != target)
        flows *= loads.sum() / (routing @ flows).sum()
        for _ in range(20):
            slope = (routing * flows) @ routing.T
            damped = slope + np.diag(0.003 * (loads + slope.diagonal()) + 1)
            flows = flows * np.exp(np.clip(np.linalg.solve(damped, loads - routing @ flows) @ routing, -2, 1))
    return flows


def score(links: tuple[Link, ...], routes: tuple[Route, ...], traffic: dict[str, Floats], edges: bool) -> list[str]:
    """Of every third plan after the first day. `traffic` holds each flow's rates."""
    at_edge = tuple(Edge(node=node) for node in sorted({link.source for link in links})) * edges
    settings = TrafficSettings(slot=SLOT, links=links, routing=routes, edges=at_edge)
    nothing = 0 * next(iter(traffic.values()))
    rates = np.column_stack([traffic.get(flow, nothing) for flow in settings.flows])
    routing, operator = settings.routing_matrix.toarray(), TrafficOperator(settings)
    loads = rates @ routing.T * np.random.default_rng(0).normal(1, COUNTER_NOISE, (len(rates), len(routing)))
    network, inner = operator.planner.network(np.zeros(len(routing), bool)), slice(len(links))
    wrong, total, covered, plans = np.zeros((2, 2)), np.zeros(2), [], 0
    for slot, true in enumerate(rates):
        operator.update(TrafficSlot(time=slot * SLOT, link_bps=loads[slot], flow_bps=np.nan * true))
        for maps in filter(None, operator.plan(last=False)):
            if (plans := plans + 1) % 3 or slot < DAY:
                continue
            (bps, deviation), peer = maps["demands"].values.T, tomogravity(settings, loads[slot])
            worst, peer_worst = (network.worst(routing @ flows, flows)[0][inner] for flows in (true, peer))
            wrong[0] += np.abs([bps, peer] - true).sum(axis=1)
            wrong[1] += np.abs([maps["headroom"].values[inner, 1], peer_worst] - worst).sum(axis=1)
            total += true.sum(), worst.sum()
            covered.append(np.abs(bps - true) / deviation <= [[1], [2]])
    errors = [f"{ours / size:.1%} ({ours / peer:.2f})" for (ours, peer), size in zip(wrong, total, strict=True)]
    return [*errors, ", ".join(f"{share:.0%}" for share in np.mean(covered, axis=(0, 2)))]


def made_up(routers: int, count: int, slots: int) -> tuple[tuple[Link, ...], dict[str, Floats]]:
    """Flows that are gravity times a wide random factor, with a daily cycle, and with a burstiness of their own."""
    rng = np.random.default_rng(0)
    weights = rng.integers(1, 100, count // 2).repeat(2).tolist()
    ends = zip(networks.links(routers, count), weights, strict=True)
    links = tuple(Link(source=a, target=b, weight=weight, capacity_bps=1e12) for (a, b), weight in ends)
    size, days, traffic = rng.lognormal(0, 0.8, routers), np.arange(slots) / DAY, {}
    for a, b in np.argwhere(~np.eye(routers, dtype=bool)).tolist():
        mean = size[a] * size[b] * rng.lognormal(0, 1)
        swing = min(0.1 * mean**-0.25 * rng.lognormal(0, 0.5), 1) * rng.normal(size=slots)
        traffic[f"r{a}>r{b}"] = 1e7 * mean * np.exp(swing + 0.4 * np.sin(2 * np.pi * days + rng.normal(0, 0.4)))
    return links, traffic


def accuracy(data: Path | None) -> Iterator[list[str]]:
    weeks = {"Abilene 2004": abilene.load(data), "Abilene 2003": abilene.load_2003(data)} if data else {}
    cases = {
        name: (week.links, week.routes, dict(zip(map(">".join, week.pairs), week.flow_bps.T, strict=True)))
        for name, week in weeks.items()
    }
    links, traffic = made_up(23, 74, 4 * DAY)
    cases["Made up, 23 routers"] = links, (), traffic
    for name, case in cases.items():
        for edges in (True, False):
            yield [name, "Yes" if edges else "No", *score(*case, edges)]


def speed(routers: int = 100, count: int = 400) -> list[str]:
    """CPU seconds of five hours of a new site."""
    links, traffic = made_up(routers, count, 60)
    settings = TrafficSettings(slot=SLOT, links=links)
    loads = settings.shares @ np.array([traffic[flow] for flow in settings.flows])
    operator, updates, plans = TrafficOperator(settings), [], []
    for slot, bps in enumerate(loads.T):
        began = time.process_time()
        operator.update(TrafficSlot(time=slot * SLOT, link_bps=bps, flow_bps=np.full(len(traffic), np.nan)))
        updated = time.process_time()
        planned = any(list(operator.plan(last=False)))
        updates.append(updated - began)
        plans.append((planned, time.process_time() - updated))
    between = [seconds for planned, seconds in plans if not planned]
    hourly = np.median([seconds for planned, seconds in plans if planned])
    return [f"{seconds:.3f} s" for seconds in (sum(between), max(between), hourly, np.median(updates))]


if __name__ == "__main__":
    header = ["Network", "Edges", "Error of the demands", "Error of the worst loads", "Within 1 and 2 deviations"]
    print(table(header, accuracy(Path(sys.argv[1]) if sys.argv[1:] else None)))
    print(table(["Routing round all circuits", "The most of that in one slot", "A plan", "A slot"], [speed()]))
