"""The links of an invented European backbone, which the traffic and latency sites share."""

import numpy as np

from operators.network import Link, link_names
from operators.routing import shortest_paths
from streams.runtimes.demo.scene import Scene, csv_text

FIBRE_KM = {
    "DUB LON": 560, "LON AMS": 430, "LON PAR": 410, "AMS FRA": 440, "AMS CPH": 750, "CPH STO": 630,
    "STO WAW": 980, "WAW VIE": 670, "FRA VIE": 720, "FRA CPH": 810, "FRA PAR": 570, "FRA MIL": 620,
    "VIE MIL": 760, "PAR MAD": 1260, "MAD MIL": 1430, "DUB MAD": 1740,
}  # fmt: skip
LINKS = tuple(
    Link(source=a, target=b, weight=km) for ends, km in FIBRE_KM.items() for a, b in (ends.split(), ends.split()[::-1])
)
LINK_NAMES = link_names(LINKS)
CAPACITY_BPS = 10**10


class Backbone(Scene):
    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self.pairs, self.routing = shortest_paths(LINKS)

    def tables(self) -> dict[str, str]:
        rows = [(link.source, link.target, link.weight, CAPACITY_BPS) for link in LINKS]
        return {"links.csv": csv_text("source,target,weight,capacity_bps", rows)}
