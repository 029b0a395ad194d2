"""A week of traffic on the Abilene backbone, recorded by Yin Zhang (UT Austin)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from operators.batch import Floats
from operators.network import Link
from operators.routing import shortest_paths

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
