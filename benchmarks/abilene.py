"""Two weeks of traffic on the Abilene backbone: Yin Zhang's (UT Austin) of 2004, and Lakhina's of 2003."""

import csv
import gzip
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from operators.batch import Floats
from operators.network import Link
from operators.routing import shortest_paths
from operators.traffic.settings import Route

ROUTERS = ("ATLA-M5", "ATLA", "CHIN", "DNVR", "HSTN", "IPLS", "KSCY", "LOSA", "NYCM", "SNVA", "STTL", "WASH")
SLOT = 300.0
BYTES_PER_UNIT = 100


@dataclass(frozen=True)
class Abilene:
    """`flow_bps` is slots by `pairs`, and `routing` is `links` by `pairs`."""

    links: tuple[Link, ...]
    pairs: list[tuple[str, str]]
    routing: Floats
    flow_bps: Floats
    slot: float = SLOT
    routes: tuple[Route, ...] = ()
    """The routing, where the weights do not give it."""

    @property
    def link_bps(self) -> Floats:
        """Slots by links. These loads are computed from the flows, not measured."""
        return self.flow_bps @ self.routing.T


def load(data: Path) -> Abilene:
    """Read `abilene/` in the folder of public recordings."""
    topology = np.loadtxt(data / "abilene/Abilene", skiprows=2, usecols=(1, 2, 3, 4), dtype=int)
    links = tuple(
        Link(source=ROUTERS[tail], target=ROUTERS[head], weight=float(weight), capacity_bps=1e3 * kbps)
        for tail, head, weight, kbps in topology.tolist()
    )
    pairs, routing = shortest_paths(links)
    columns = [ROUTERS.index(source) * len(ROUTERS) + ROUTERS.index(target) for source, target in pairs]
    units = np.loadtxt(data / "abilene/AbileneTM.gz", usecols=columns)
    return Abilene(links, pairs, routing.toarray(), units * (8 * BYTES_PER_UNIT / SLOT))


def load_2003(data: Path) -> Abilene:
    """Read `abilene-2003/`, the week of Lakhina and others, with the routing that it came with."""
    with gzip.open(data / "abilene-2003/flows.csv.gz", "rt", encoding="utf-8") as file:
        flows, flow_bps = file.readline().strip().split(","), np.loadtxt(file, delimiter=",")
    with open(data / "abilene-2003/routing.csv", encoding="utf-8", newline="") as file:
        routes = tuple(Route(flow=row["flow"], link=row["link"]) for row in csv.DictReader(file))
    names = sorted({route.link for route in routes})
    routing = np.zeros((len(names), len(flows)))
    for route in routes:
        routing[names.index(route.link), flows.index(route.flow)] = 1
    links = tuple(Link(source=a, target=b, capacity_bps=1e10) for a, b in (name.split(">") for name in names))
    pairs = [(a, b) for a, b in (flow.split(">") for flow in flows)]
    return Abilene(links, pairs, routing, flow_bps, routes=routes)
