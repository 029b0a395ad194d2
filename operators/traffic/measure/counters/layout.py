"""What the tables say of each end of each link, and of each series of polls. Both are numbered as in `series`."""

from collections import defaultdict

import numpy as np

from operators.base import Source
from operators.network import InterfaceList
from operators.traffic.measure.counters.series import Key
from operators.traffic.settings import TrafficSettings


class EndLayout:
    """The interfaces, router and capacity at each end of each link."""

    def __init__(self, settings: TrafficSettings) -> None:
        cells = [[cell] for link in settings.links for cell in (link.source_interface, link.target_interface)]
        at_edge = defaultdict(list)
        for edge in settings.edges:
            at_edge[edge.node].append(edge.interface)
        cells += [at_edge[node] for node in 2 * settings.edge_nodes for _ in ("near", "far")]
        self.listed = [[InterfaceList.parse(cell or "") for cell in some] for some in cells]
        self.routers: list[int] = settings.link_ends.ravel().tolist()
        self.capacities: list[float] = settings.capacity_bps.repeat(2).tolist()
        self.sources: list[Source] = [
            (settings.nodes[router], settings.link_names[end // 2]) for end, router in enumerate(self.routers)
        ]
        self.named_links = np.array([bool(near[0].written) for near in self.listed[::2]])
        """By link, whether its near end's interface is given."""


class SeriesLayout:
    """Where each series of polls belongs. For a series of uptimes, `end` and `capacity` mean nothing."""

    def __init__(self, ends: EndLayout, keys: list[Key]) -> None:
        self.keys = keys
        numbers = np.array([number for number, _ in keys], np.intp)
        self.counter = numbers >= 0
        self.end = np.maximum(numbers, 0) // 2
        self.wide = self.counter & (numbers % 2 == 0)
        self.router = np.where(self.counter, np.array(ends.routers)[self.end], -1 - numbers)
        self.capacity = np.array(ends.capacities)[self.end]
        uptime_of = {-1 - number: at for at, (number, _) in enumerate(keys) if number < 0}
        self.uptimes = np.array([uptime_of.get(router, -1) for router in self.router.tolist()], np.intp)
        """The series of its router's uptimes, or -1."""
        position = {key: at for at, key in enumerate(keys)}
        wide_twins = [
            position.get((number - 1, name), -1) if number > 0 and number % 2 else -1 for number, name in keys
        ]
        self.wide_twin = np.array(wide_twins, np.intp)
        """For a 32-bit counter, the series of the same interface's 64-bit one, or -1."""
        self.one_of_several = np.array(
            [bool(name) and not _is_single(ends.listed[number // 2]) for number, name in keys], bool
        )
        """Whether it is for an interface of a bundle or of an edge with several."""
        self.of_end: dict[int, list[int]] = defaultdict(list)
        for at in self.counter.nonzero()[0].tolist():
            self.of_end[keys[at][0] // 2].append(at)


def _is_single(listed: list[InterfaceList]) -> bool:
    return len(listed) == 1 and listed[0].is_single
