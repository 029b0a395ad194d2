"""How the loads of a network change when links or routers fail, or when weights are changed."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from operators.arrays import Groups
from operators.batch import Array, Floats
from operators.routing import Routes
from operators.traffic.estimate.paths import Paths
from operators.traffic.settings import TrafficSettings


class Change(NamedTuple):
    """A change of routes. Each flow puts these `shares` more of its rate on the links, or less if they are negative."""

    shares: Any
    """A sparse matrix, links by flows."""
    down: Array
    """The numbers of the links that fail."""
    stranded: Array
    """The numbers of the flows that have no path left."""

    def loads(self, link_bps: Floats, flow_bps: Floats) -> Floats:
        """What links with these loads would carry. Starting from them keeps what the flows' rates do not explain."""
        then: Floats = np.maximum(link_bps + self.shares @ flow_bps, 0)
        then[self.down] = 0
        return then


class Network:
    """A site's network while the links in the mask `out`, and the retired ones, are out of service.

    A caller that has its `paths` already saves time and memory by giving them.
    """

    def __init__(self, settings: TrafficSettings, out: Array, paths: Paths | None = None) -> None:
        self.settings, self.out = settings, out | settings.is_retired
        self.paths = paths or Paths(settings.shares_without(out))
        self.cut_off = self.paths.along(self.out.astype(float)) > 0
        """The flows that have no path as it is."""
        link, flow, share = self.paths.cells()
        kept = ~self.cut_off[flow]
        self._link, self._flow, self._share = link[kept], flow[kept], share[kept]
        self._by_link, self._by_flow = Groups(self._link, self.paths.links), Groups(self._flow, self.paths.flows)
        self._survived: dict[int, Change | None] = {}

    @cached_property
    def circuits(self) -> list[int]:
        """One link of each circuit that is in service."""
        reverse = self.settings.reverse.tolist()
        live = (~self.out[: len(self.settings.links)]).nonzero()[0].tolist()
        return [link for link in live if not 0 <= reverse[link] < link or self.out[reverse[link]]]

    def circuit(self, link: int) -> Array:
        """A link and its other direction, as a mask."""
        links = np.arange(len(self.out))
        return np.asarray((links == link) | (links == self.settings.reverse[link]))

    def router(self, node: int) -> Array:
        """The links and edges of a router, as a mask."""
        return np.asarray((self.settings.link_ends == node).any(axis=1))

    def change(self, down: Array, weights: Mapping[int, float] | None = None) -> Change:
        """If the links in this mask fail too, and others get new `weights`. Moved flows take the shortest paths."""
        from scipy.sparse import csr_array

        inner, ends = len(self.settings.links), self.settings.flow_ends
        hit, stopped = np.zeros((2, len(ends)), bool)
        cells = self._by_link.members(down.nonzero()[0])[1]
        hit[self._flow[cells]] = True
        stopped[self._flow[cells[self._link[cells] >= inner]]] = True
        if weights:
            hit[self._flow[(self._link < inner) & (ends[self._flow, 0] >= 0)]] = True
        flows = hit.nonzero()[0]
        movable = flows[~stopped[flows] & (ends[flows, 0] >= 0)]
        routes = self._routes_with(weights) if weights else self._routes
        reachable, new = routes.without(down[:inner].nonzero()[0]).crossings(*ends[movable].T)
        moved, stranded = movable[reachable], hit
        stranded[moved] = False
        old = self._by_flow.members(flows)[1]
        old = old[(self._link[old] < inner) | stranded[self._flow[old]]]
        link = np.concatenate([self._link[old], new.link], dtype=np.int32)
        flow = np.concatenate([self._flow[old], moved[new.pair]], dtype=np.int32)
        share = np.concatenate([-self._share[old], new.share], dtype=np.float32)
        # A flow keeps much of its path. What cancels is dropped, as a site keeps one change for each circuit.
        shares = csr_array((share, (link, flow)), (self.paths.links, self.paths.flows))
        shares.eliminate_zeros()
        return Change(shares.copy(), down.nonzero()[0], flows[stranded[flows]])

    @property
    def prepared(self) -> bool:
        return len(self._survived) == len(self.circuits)

    def prepare(self, share: float) -> Iterator[None]:
        """Route round this share of the circuits, with a pause after each. `worst` does what is left, and keeps it."""
        for link in self.circuits[len(self._survived) :][: math.ceil(share * len(self.circuits))]:
            self._without(link)
            yield

    def worst(self, link_bps: Floats, flow_bps: Floats) -> tuple[Floats, Array]:
        """The most that each link would carry after one circuit fails, and that circuit, or -1 if none adds to it.

        Failures that part the network are left out. A link that is out of service has NaN.
        """
        most, cause = np.where(self.out, np.nan, link_bps), np.full(len(link_bps), -1)
        for link in self.circuits:
            if change := self._without(link):
                then = change.loads(link_bps, flow_bps)
                more = then > most * (1 + 1e-6)
                most[more], cause[more] = then[more], link
        return most, cause

    def _without(self, link: int) -> Change | None:
        if link not in self._survived:
            change = self.change(self.circuit(link))
            self._survived[link] = None if len(change.stranded) else change
        return self._survived[link]

    @cached_property
    def _routes(self) -> Routes:
        return self._routes_with({})

    def _routes_with(self, weights: Mapping[int, float]) -> Routes:
        settings = self.settings
        weight = [math.inf if self.out[at] else weights.get(at, link.weight) for at, link in enumerate(settings.links)]
        return Routes(len(settings.nodes), settings.link_ends[: len(weight)], np.array(weight, float))
