"""Which links carry the traffic between two nodes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from operators.arrays import ranges
from operators.batch import Array, Floats
from operators.network import Link, node_names

if TYPE_CHECKING:
    from scipy.sparse import csr_array

__all__ = ["Crossings", "crossings", "shortest_paths"]

Pairs = Sequence[tuple[str, str]]
PAIRS_AT_ONCE = 20_000
MAX_DENSE_CELLS = 40_000
"""Up to this size, a routing matrix is quicker as a plain array than as a sparse one."""


class Crossings(NamedTuple):
    """A matrix of links by pairs, as the `share` in each cell. Shares in one cell add up."""

    link: Array
    pair: Array
    share: Floats
    shape: tuple[int, int]

    def dense(self) -> Floats:
        """For a small network. It needs no SciPy, which takes longer to import than a short replay takes to run."""
        matrix = np.zeros(self.shape)
        np.add.at(matrix, (self.link, self.pair), self.share)
        return matrix

    def sparse(self) -> "csr_array[np.float64]":
        """For any network."""
        from scipy.sparse import csr_array

        return csr_array((self.share, (self.link, self.pair)), shape=self.shape)


def shortest_paths(
    links: tuple[Link, ...], pairs: Pairs | None = None
) -> tuple[list[tuple[str, str]], "csr_array[np.float64]"]:
    """The `crossings` as a sparse matrix."""
    reachable, found = crossings(links, pairs)
    return reachable, found.sparse()


def crossings(links: tuple[Link, ...], pairs: Pairs | None = None) -> tuple[list[tuple[str, str]], Crossings]:
    """The reachable pairs, and the share of each one's traffic on each link.

    `pairs` keep their order; by default they are all ordered pairs of distinct nodes, sorted. As in OSPF and IS-IS,
    each router splits traffic evenly over its next hops of equal cost, and parallel links count one each.
    """
    nodes = node_names(links)
    size, at = len(nodes), {node: i for i, node in enumerate(nodes)}
    if pairs is None:
        pairs = [(a, b) for a in nodes for b in nodes]
    pairs = [pair for pair in pairs if pair[0] != pair[1] and pair[0] in at and pair[1] in at]
    tail, head = np.array([(at[link.source], at[link.target]) for link in links], np.intp).reshape(-1, 2).T
    goal, onward = _next_hops(size, tail, head, np.array([link.weight for link in links], float))

    # A packet's state is its target times `size`, plus the node where it is.
    hops = _Groups(goal * size + tail[onward], size**2)
    start = np.fromiter((at[b] * size + at[a] for a, b in pairs), np.intp, len(pairs))
    reachable = hops.counts[start].nonzero()[0]
    cells: list[tuple[Array, Array, Floats]] = [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))]
    for first in range(0, len(reachable), PAIRS_AT_ONCE):
        state = start[reachable[first : first + PAIRS_AT_ONCE]]
        pair = first + np.arange(len(state))
        share: Array = np.ones(len(state))
        while len(state):
            packet, hop = hops.members(state)
            link, pair, share = onward[hop], pair[packet], share[packet] / hops.counts[state[packet]]
            cells.append((link.astype(np.int32), pair.astype(np.int32), share))
            # Packets of one pair that meet go on as one, or their number would double with each split.
            _, one, met = np.unique(pair * size + head[link], return_index=True, return_inverse=True)
            state, pair, share = (goal[hop] * size + head[link])[one], pair[one], np.bincount(met, share)
    link, pair, share = map(np.concatenate, zip(*cells, strict=True))
    return [pairs[i] for i in reachable.tolist()], Crossings(link, pair, share, (len(links), len(reachable)))


class _Groups:
    """The places in an array of keys, by key."""

    def __init__(self, keys: Array, size: int) -> None:
        self.counts = np.bincount(keys, minlength=size)
        self._order, self._ends = keys.argsort(kind="stable"), self.counts.cumsum()

    def members(self, keys: Array) -> tuple[Array, Array]:
        """For every member of each of these groups: its group's place in `keys`, and its own place."""
        counts = self.counts[keys]
        group = np.arange(len(keys)).repeat(counts)
        return group, self._order[ranges(self._ends[keys] - counts, counts)]


def _next_hops(size: int, tail: Array, head: Array, weight: Floats) -> tuple[Array, ...]:
    """Each target with each link that lies on a shortest path to it: Bellman and Ford, for all targets at once."""
    cost, settled = np.full((size, size), np.inf), np.zeros((size, size), np.int32)
    np.fill_diagonal(cost, 0)
    into, step = _Groups(head, size), 0
    target = node = np.arange(size)
    while len(target):
        step += 1
        which, link = into.members(node)
        state, offer = target[which] * size + tail[link], cost[target, node][which] + weight[link]
        better = offer < cost.take(state)
        np.minimum.at(cost.ravel(), state[better], offer[better])
        settled.put(state[better], step)
        target, node = (settled == step).nonzero()
    before, after = cost[:, tail], cost[:, head]
    # A tiny weight can vanish in the sum; the node whose cost was settled first is then the closer one.
    closer = (after < before) | ((after == before) & (settled[:, head] < settled[:, tail]))
    return np.nonzero(closer & (after + weight <= before * (1 + 1e-12)))
