"""Which links carry the traffic between two nodes."""

from collections.abc import Sequence
from copy import copy
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from operators.arrays import Groups, ranges
from operators.batch import Array, Floats
from operators.network import Link, node_names

if TYPE_CHECKING:
    from scipy.sparse import csr_array

__all__ = ["Crossings", "crossings", "shortest_paths"]

Pairs = Sequence[tuple[str, str]]
PAIRS_AT_ONCE = 20_000
EQUAL, NEARLY = 1e-12, 1e-9
"""Costs within the first share of each other are equal. The second allows for that at every hop of a path."""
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
    at = {node: i for i, node in enumerate(nodes)}
    if pairs is None:
        pairs = [(a, b) for a in nodes for b in nodes]
    pairs = [pair for pair in pairs if pair[0] != pair[1] and pair[0] in at and pair[1] in at]
    ends = np.array([(at[link.source], at[link.target]) for link in links], np.intp).reshape(-1, 2)
    routes = Routes(len(nodes), ends, np.array([link.weight for link in links], float))
    reachable, found = routes.crossings(*(np.array([at[pair[end]] for pair in pairs], np.intp) for end in (0, 1)))
    return [pairs[i] for i in reachable.tolist()], found


class Routes:
    """The next hops from each of `size` nodes to each other one. `ends` is links by two, and numbers their nodes.

    A link of infinite weight is out of service. A packet's *state* is its target times `size`, plus where it is.
    """

    def __init__(self, size: int, ends: Array, weight: Floats) -> None:
        self._size, self._weight, (self._tail, self._head) = size, weight, ends.T.copy()
        self._stride = self._head - self._tail
        """What each link adds to the state of a packet that crosses it."""
        self._out_of, self._into = Groups(self._tail, size), Groups(self._head, size)
        self._cost, self._step = np.zeros(size**2), 0
        self._settled = np.zeros(size**2, np.int32)
        """By state, the step of the search in which its cost last fell."""
        self._onward = np.zeros(0, np.int32)
        self._first, self._count = np.zeros((2, size**2), np.int32)
        """By state, where its next hops are among the links in `_onward`."""
        self._search(np.flatnonzero(~np.eye(size, dtype=bool)))

    def without(self, links: Array) -> "Routes":
        """The routes if the links with these numbers fail. Only the states whose paths cross one are searched again."""
        cost, crossing = self._cost.reshape(self._size, self._size), np.zeros((self._size, self._size), bool)
        for tail, head, weight in zip(self._tail[links], self._head[links], self._weight[links], strict=True):
            beyond = cost[:, head] + weight
            targets = (beyond < cost[:, tail] * (1 + NEARLY)).nonzero()[0]
            crossing[targets] |= beyond[targets, None] + cost[tail] < cost[targets] * (1 + NEARLY)
        left = copy(self)
        left._weight, left._cost, left._settled = self._weight.copy(), self._cost.copy(), self._settled.copy()
        left._first, left._count = self._first.copy(), self._count.copy()
        left._weight[links] = np.inf
        left._search(np.flatnonzero(crossing))
        return left

    def crossings(self, sources: Array, targets: Array) -> tuple[Array, Crossings]:
        """The places of the pairs that have a path, and the share of each of those on each link."""
        start = targets * self._size + sources
        reachable = self._count[start].nonzero()[0]
        cells: list[tuple[Array, Array, Floats]] = [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))]
        for first in range(0, len(reachable), PAIRS_AT_ONCE):
            state = start[reachable[first : first + PAIRS_AT_ONCE]]
            pair = np.arange(first, first + len(state), dtype=np.int32)
            share: Array = np.ones(len(state))
            while len(state):
                count = self._count[state]
                packet = np.arange(len(state)).repeat(count)
                link = self._onward.take(ranges(self._first[state], count))
                pair, share = pair[packet], share[packet] / count[packet]
                cells.append((link, pair, share))
                state = state[packet] + self._stride.take(link)
                # Packets of one pair that meet go on as one, or their number would double with each split.
                if np.count_nonzero(pair[1:] == pair[:-1]):
                    places = pair.astype(np.intp) * self._size + self._head.take(link)
                    order = places.argsort(kind="stable")
                    runs = _runs(places[order])
                    state, pair, share = state[order[runs]], pair[runs], np.add.reduceat(share[order], runs)
        link, pair, share = map(np.concatenate, zip(*cells, strict=True))
        return reachable, Crossings(link, pair, share, (len(self._weight), len(reachable)))

    def _search(self, states: Array) -> None:
        """Find the costs and next hops of these states, from the costs of all others."""
        cost, settled = self._cost, self._settled
        cost[states] = np.inf
        which, link = self._out_of.members(states % self._size)
        here, weight = states[which], self._weight[link]
        there = here + self._stride[link]
        self._relax(here, cost[there] + weight)
        before, after = cost[here], cost[there]
        # A tiny weight can vanish in the sum; the node whose cost was settled first is then the closer one.
        closer = (after < before) | ((after == before) & (settled[there] < settled[here]))
        onward = closer & (after + weight <= before * (1 + EQUAL)) & (before < np.inf)
        count = np.bincount(which[onward], minlength=len(states))
        self._first[states], self._count[states] = len(self._onward) + count.cumsum() - count, count
        self._onward = np.concatenate([self._onward, link[onward]], dtype=np.int32)

    def _relax(self, state: Array, offer: Floats) -> None:
        """Offer these costs to these states, and pass on each one that is taken: the method of Bellman and Ford."""
        while len(state := state[better := offer < self._cost[state]]):
            np.minimum.at(self._cost, state, offer[better])
            self._settled[state] = self._step = self._step + 1
            state.sort()
            state = state[_runs(state)]
            which, link = self._into.members(state % self._size)
            state = state[which]
            state, offer = state - self._stride[link], self._cost[state] + self._weight[link]


def _runs(ordered: Array) -> Array:
    """Where each run of equal numbers begins. With a sort, this takes far less time than `np.unique`."""
    begins = np.ones(len(ordered), bool)
    begins[1:] = ordered[1:] != ordered[:-1]
    return begins.nonzero()[0]
