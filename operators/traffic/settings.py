"""What a traffic site is configured with, and the network that follows from it."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Annotated

import numpy as np
from msgspec import Meta

from operators.batch import Array, Batch, Floats, Names
from operators.network import NetworkSettings, link_names, node_names, ports
from operators.routing import MAX_DENSE_CELLS, Crossings, crossings
from operators.schema import Name, Positive, Refusal, Row, unknown_names

if TYPE_CHECKING:
    from scipy.sparse import csr_array

THRESHOLD = 6.0
MAX_LINKS = 2_000
MAX_NODES = 2_000
MAX_FLOWS = 250_000
MAX_RECORD_BYTES = 1e15


class Route(Row, frozen=True, kw_only=True):
    """The share of a flow that crosses a link. Flow records from A to B belong to the flow named `A>B`."""

    flow: Name
    link: Name
    share: Annotated[float, Meta(ge=1e-6, le=1)] = 1.0


class Edge(Row, frozen=True, kw_only=True):
    """An interface by which traffic enters and leaves the network. A node's interfaces are summed."""

    node: Name
    interface: Name | None = None
    capacity_bps: Positive | None = None


class TrafficSettings(NetworkSettings, frozen=True, kw_only=True):
    """A routed network. An alert needs `threshold` deviations and an excess of `min_excess_bps`."""

    routing: tuple[Route, ...] = ()
    edges: tuple[Edge, ...] = ()
    threshold: Annotated[float, Meta(ge=3.5, le=1e6)] = THRESHOLD
    min_excess_bps: Positive | None = None
    retired: tuple[Name, ...] = ()
    """Links that are out of service on purpose. Traffic is routed round them, and they raise no incident."""
    talkers: bool = True
    """Whether alerts name the addresses and ports behind a surge. If not, the collectors drop them."""
    top_flows: Annotated[int, Meta(ge=1)] | None = None
    """If set, the maps of each slot list only so many of the most unusual flows, and of the largest."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.links and not self.edges:
            raise ValueError(
                "links must name a file with at least one link (columns source,target), or edges one with at least "
                "one router (column node)"
            )
        _at_most(len(self.link_names), MAX_LINKS, "links")
        _at_most(len(self.nodes), MAX_NODES, "routers")
        for link in self.links:
            if link.source == link.target:
                raise ValueError(f"links: a link leads from {link.source!r} to itself")
        for name, count in Counter(self.link_names).items():
            if count > 1:
                raise ValueError(f"links: {count} links are named {name!r}")
        for (node, interface), count in Counter((edge.node, edge.interface) for edge in self.edges).items():
            if count > 1:
                what = f"interface {interface!r} of {node!r}" if interface else repr(node)
                raise ValueError(f"edges: {what} is listed {count} times")
        for name in self.retired:
            if name not in self.link_index:
                raise ValueError(f"retired: the site has no link {name!r}")
        if self.routing:
            self._check_routing()
        elif len(self.nodes) * (len(self.nodes) - 1) > MAX_FLOWS:
            raise ValueError(
                f"{len(self.nodes)} routers make more than {MAX_FLOWS:,} flows; split the site, or list the flows "
                "that matter in a routing file"
            )

    def _check_routing(self) -> None:
        _at_most(len({route.flow for route in self.routing}), MAX_FLOWS, "flows")
        for (flow, link), count in Counter((route.flow, route.link) for route in self.routing).items():
            if link not in self.link_index:
                raise ValueError(f"routing: flow {flow!r} crosses {link!r}, which is not in links")
            if count > 1:
                raise ValueError(f"routing: flow {flow!r} is listed {count} times on link {link!r}")

    @cached_property
    def nodes(self) -> list[str]:
        """The routers, sorted."""
        return sorted({*node_names(self.links), *self.edge_nodes})

    @cached_property
    def edge_nodes(self) -> list[str]:
        """The routers that have `edges`, sorted."""
        return sorted({edge.node for edge in self.edges})

    @cached_property
    def link_names(self) -> list[str]:
        """All that has a load: the `links`, then `>A` for what enters at each edge node, then `A>` for what leaves."""
        return link_names(self.links) + [f">{a}" for a in self.edge_nodes] + [f"{a}>" for a in self.edge_nodes]

    @cached_property
    def flows(self) -> list[str]:
        """The flows of `routing`, or else `A>B` for every pair that a path joins or that has edges at both ends.

        An edge node also has `A>A`, the traffic that enters and leaves there.
        """
        return self._routed[0]

    @cached_property
    def routing_matrix(self) -> "csr_array[np.float64]":
        """Links by flows: the share of each flow on each link."""
        from scipy.sparse import csr_array

        return csr_array(self.shares)

    @cached_property
    def shares(self) -> "Floats | csr_array[np.float64]":
        """The `routing_matrix`, but a plain array for a small network."""
        return self.shares_without(np.zeros(len(self.link_names), bool))

    def shares_without(self, dead: Array) -> "Floats | csr_array[np.float64]":
        """The `shares` while the links in this mask, and the retired ones, are down.

        A flow that crossed one takes the shortest path that is left. If there is none, it keeps its old one.
        """
        down, (flows, found) = dead | self.is_retired, self._routed
        hit = [flow for flow in np.unique(found.pair[down[found.link]]).tolist() if self.flow_ends[flow, 0] >= 0]
        if hit and (left := np.flatnonzero(~down[: len(self.links)])).size:
            by_ends = {(self.nodes[self.flow_ends[flow, 0]], self.nodes[self.flow_ends[flow, 1]]): flow for flow in hit}
            pairs, moved = crossings(tuple(self.links[link] for link in left), [*by_ends])
            numbers = np.array([by_ends[pair] for pair in pairs], np.intp)
            kept = ~np.isin(found.pair, numbers) | (found.link >= len(self.links))
            cells = zip(found[:3], (left[moved.link], numbers[moved.pair], moved.share), strict=True)
            link, flow, share = (np.append(old[kept], new) for old, new in cells)
            found = Crossings(link, flow, share, found.shape)
        return found.dense() if len(self.link_names) * len(flows) <= MAX_DENSE_CELLS else found.sparse()

    @cached_property
    def is_retired(self) -> Array:
        """The `retired` links, as a mask of `link_names`."""
        return np.isin(self.link_names, self.retired)

    @cached_property
    def node_index(self) -> dict[str, int]:
        """Each router's place in `nodes`."""
        return {name: i for i, name in enumerate(self.nodes)}

    @cached_property
    def link_index(self) -> dict[str, int]:
        """Each link's place in `link_names`."""
        return {name: i for i, name in enumerate(self.link_names)}

    @cached_property
    def flow_index(self) -> dict[str, int]:
        """Each flow's place in `flows`."""
        return {name: i for i, name in enumerate(self.flows)}

    @cached_property
    def link_ends(self) -> Array:
        """Links by two: the numbers of each link's source and target. Both ends of an edge are its router."""
        ends = [(link.source, link.target) for link in self.links] + [(a, a) for a in 2 * self.edge_nodes]
        return np.array([(self.node_index[source], self.node_index[target]) for source, target in ends])

    @cached_property
    def reverse(self) -> Array:
        """For each link, the other direction of its circuit or edge, or -1. Parallel links pair up in their order."""
        seen: Counter[tuple[str, str]] = Counter()
        at = {}
        for number, link in enumerate(self.links):
            seen[link.source, link.target] += 1
            at[link.source, link.target, seen[link.source, link.target]] = number
        edges = len(self.links) + np.arange(2 * len(self.edge_nodes))
        return np.array([*(at.get((b, a, k), -1) for a, b, k in at), *np.roll(edges, len(self.edge_nodes))], np.intp)

    @cached_property
    def circuits(self) -> Array | None:
        """For each link, a number that it shares with its parallel links. None if there are none, or if `routing`
        says which flows take which."""
        ends = np.column_stack([self.link_ends, np.maximum(np.arange(len(self.link_ends)) - len(self.links), -1)])
        distinct, numbers = np.unique(ends, axis=0, return_inverse=True)
        return None if self.routing or len(distinct) == len(ends) else numbers.ravel()

    @cached_property
    def capacity_bps(self) -> Floats:
        """Each link's capacity; infinite if not given."""
        at_edge = dict.fromkeys(self.edge_nodes, 0.0)
        for edge in self.edges:
            at_edge[edge.node] += edge.capacity_bps or np.inf
        return np.array([link.capacity_bps or np.inf for link in self.links] + 2 * [*at_edge.values()], float)

    @cached_property
    def flow_between(self) -> Array:
        """Sources by targets: the flow's number, `len(flows)` for traffic that stays at its router, or -1."""
        at = self.flow_index
        table = np.array([[at.get(f"{a}>{b}", -1) for b in self.nodes] for a in self.nodes], np.intp)
        table[(table < 0) & np.eye(len(table), dtype=bool)] = len(at)
        return table

    @cached_property
    def flow_ends(self) -> Array:
        """Flows by two: the numbers of each flow's source and target, or -1 if its name is not `A>B`."""
        ends = np.full((len(self.flows) + 1, 2), -1)
        known = self.flow_between >= 0
        ends[self.flow_between[known]] = np.argwhere(known)
        return ends[:-1]

    @cached_property
    def _routed(self) -> tuple[list[str], Crossings]:
        if self.routing:
            names = Names.of([route.flow for route in self.routing])
            flows, links = list(names.labels), np.array([self.link_index[route.link] for route in self.routing])
            shares = np.array([route.share for route in self.routing], float)
            found = Crossings(links, names.codes, shares, (len(self.link_names), len(flows)))
        else:
            pairs, found = crossings(self.links)
            flows = [f"{source}>{target}" for source, target in pairs]
        return self._with_edges(flows, found) if self.edges else (flows, found)

    def _with_edges(self, flows: list[str], inside: Crossings) -> tuple[list[str], Crossings]:
        """Add the flows that only edges measure, and let every flow `A>B` cross `>A` and `B>`."""
        at = {name: i for i, name in enumerate(flows)}
        for a in self.edge_nodes:
            for b in [a] if self.routing else self.edge_nodes:
                at.setdefault(f"{a}>{b}", len(at))
        listed = {(route.link, route.flow) for route in self.routing}
        cells = [
            (self.link_index[edge], at[flow])
            for a in self.edge_nodes
            for b in self.nodes
            for edge, flow in ((f">{a}", f"{a}>{b}"), (f"{a}>", f"{b}>{a}"))
            if flow in at and (edge, flow) not in listed
        ]
        link, flow = np.array(cells, np.intp).reshape(-1, 2).T
        share, shape = np.append(inside.share, np.ones(len(cells))), (len(self.link_names), len(at))
        return list(at), Crossings(np.append(inside.link, link), np.append(inside.pair, flow), share, shape)

    def default_lateness(self) -> float:
        """Long enough for an active timeout of a minute and a collector's buffering."""
        return max(self.slot, min(180.0, 10 * self.slot))

    def source_names(self) -> list[str]:
        return [*self.nodes, *(name for name in self.link_names if name not in self.retired)]

    def locate(self, name: str) -> tuple[list[str], list[str]]:
        if (link := self.link_index.get(name, -1)) < len(self.links):
            return super().locate(name)
        node = self.nodes[self.link_ends[link, 0]]
        return [node], [port for edge in self.edges if edge.node == node for port in ports(node, edge.interface)]

    def senders(self, batch: Batch) -> Names:
        """The router that was polled, or that exported the record."""
        if batch.kind in ("flow", "uptime"):
            return batch.names["source" if batch.kind == "flow" else "node"]
        end = batch["far_end"].astype(np.intp) if batch.kind in ("counter", "status") else 0
        link = batch.names["link"].lookup(self.link_index)
        return Names(np.where(link < 0, 0, self.link_ends[link, end] + 1).astype(np.int32), ["", *self.nodes])

    def screen(self, batch: Batch) -> Iterable[Refusal]:
        if batch.kind == "flow":
            yield from self._screen_flows(batch)
        elif batch.kind == "uptime":
            yield from unknown_names(batch, "node", self.node_index, "node")
        else:
            yield from unknown_names(batch, "link", self.link_index, "link")
        if batch.kind == "counter" and (wide := (batch["bits"] == 32) & (batch["octets"] >= 2**32)).any():
            yield Refusal(wide, "out_of_range", lambda row: f"{batch['octets'][row]} octets do not fit in 32 bits")

    def _screen_flows(self, batch: Batch) -> Iterator[Refusal]:
        source, target = batch.names["source"], batch.names["target"]
        yield from unknown_names(batch, "source", self.node_index, "node")
        yield from unknown_names(batch, "target", self.node_index, "node")
        if len(self.flows) < len(self.nodes) * (len(self.nodes) - 1) or self.routing or self.edges:
            unrouted = self.flow_between[source.lookup(self.node_index), target.lookup(self.node_index)] < 0
            yield Refusal(unrouted, "unknown_flow", lambda row: f"no route from {source.at(row)} to {target.at(row)}")
        seconds, longest = batch["time"] - batch["start"], max(2 * self.slot, min(86_400.0, 3_600 * self.slot))
        if (backwards := seconds < 0).any():
            yield Refusal(backwards, "bad_interval", lambda row: f"it ends {-seconds[row]:g} s before it starts")
        if (long := seconds > longest).any():
            yield Refusal(long, "bad_interval", lambda row: f"it lasts {seconds[row]:g} s; the limit is {longest:g} s")
        if (huge := batch["bytes"] * batch["sampling"] > MAX_RECORD_BYTES).any():
            yield Refusal(huge, "out_of_range", lambda _: "bytes times sampling is more than a petabyte")


def _at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise ValueError(f"{count:,} {what} are more than the {limit:,} that one site takes; split the site")
