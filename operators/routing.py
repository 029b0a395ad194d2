"""Which links carry the traffic between two nodes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from operators.network import Link, node_names

if TYPE_CHECKING:
    from scipy.sparse import csr_array

__all__ = ["shortest_paths"]


def shortest_paths(
    links: tuple[Link, ...], pairs: Sequence[tuple[str, str]] | None = None
) -> tuple[list[tuple[str, str]], "csr_array[np.float64]"]:
    """The reachable pairs, and the share of each one's traffic on each link (links by pairs).

    `pairs` keep their order; by default they are all ordered pairs of distinct nodes, sorted. As in OSPF and IS-IS,
    each router splits traffic evenly over its next hops of equal cost, and parallel links count one each.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    nodes = node_names(links)
    size, at = len(nodes), {node: i for i, node in enumerate(nodes)}
    if pairs is None:
        pairs = [(a, b) for a in nodes for b in nodes]
    pairs = [(a, b) for a, b in pairs if a != b and a in at and b in at]
    if not pairs:
        return [], csr_array((len(links), 0))
    tail, head = np.array([(at[link.source], at[link.target]) for link in links]).T
    weight = np.array([link.weight for link in links], float)
    cheapest = np.full((size, size), np.inf)
    np.minimum.at(cheapest, (head, tail), weight)
    cheapest[np.isinf(cheapest)] = 0
    cost, next_hop = dijkstra(csr_array(cheapest), return_predecessors=True)  # edges reversed: targets by sources

    source, target = np.array([(at[a], at[b]) for a, b in pairs]).T
    reachable = np.isfinite(cost[target, source]).nonzero()[0]

    # A packet's state is its target and the node where it is; `forward` moves every packet one hop on.
    before, after = cost[:, tail], cost[:, head]
    closer = (after < before) | (next_hop[:, tail] == head)  # a tiny weight can vanish in the sum
    goal, link = (closer & (after + weight <= before * (1 + 1e-12))).nonzero()
    state = goal * size + tail[link]
    share = 1 / np.bincount(state)[state]
    forward = csr_array((share, (state, goal * size + head[link])), shape=(size**2, size**2))
    crosses = csr_array((share, (state, link)), shape=(size**2, len(links)))

    count = len(reachable)
    start = (target * size + source)[reachable]
    visits = moving = csr_array((np.ones(count), (np.arange(count), start)), shape=(count, size**2))
    while (moving := moving @ forward).nnz:
        visits = visits + moving
    return [pairs[i] for i in reachable.tolist()], csr_array((visits @ crosses).T)
