"""Products with a routing matrix, dense for a small network and sparse for a large one."""

from functools import cached_property
from typing import Any

import numpy as np

from operators.arrays import ranges
from operators.batch import Array, Floats
from operators.routing import MAX_DENSE_CELLS

BLOCK_CELLS, MAX_PAIRS = 2_000_000, 16_000_000
SHARING_ROUNDS = 4


class Paths:
    """The routing `R`, links by flows."""

    def __init__(self, routing: Any) -> None:
        self.links, self.flows = np.shape(routing)
        self._dense = self.flows * self.links <= MAX_DENSE_CELLS
        self._routing: Any
        self._transposed: Any
        if self._dense:
            self._routing = np.array(routing.toarray() if hasattr(routing, "toarray") else routing, float, order="C")
            self._transposed = self._routing.T.copy()
        else:
            from scipy.sparse import csr_array

            self._routing = csr_array(routing, dtype=float)
            self._transposed = csr_array(self._routing.T)
        # The links of flow `f`, and its shares of them, are at `_starts[f]` up to `_starts[f + 1]`.
        flow, self._crossed = self._transposed.nonzero()
        self._shares = self._transposed[flow, self._crossed]
        self._starts = flow.searchsorted(np.arange(self.flows + 1))

    @cached_property
    def hops(self) -> Floats:
        """For each flow, the sum of its shares of all links."""
        return self.along(np.ones(self.links))

    @cached_property
    def longest(self) -> float:
        """The most hops of any flow."""
        return float(self.hops.max())

    @cached_property
    def weights(self) -> Floats:
        """For each link, the sum of all flows' shares of it."""
        return self.loads(np.ones(self.flows))

    def loads(self, flows: Floats) -> Floats:
        """`R x`: what these flows put on each link."""
        loads: Floats = self._routing.dot(flows)
        return loads

    def along(self, links: Floats) -> Floats:
        """`R' y`: the sum along each flow's path."""
        sums: Floats = self._transposed.dot(links)
        return sums

    def without(self, links: Array) -> Any:
        """`R` without the flows that cross any of the links in this mask."""
        return self._routing * (self.along(1.0 * links) == 0)

    def cells(self) -> tuple[Array, Array, Floats]:
        """The link, the flow and the share of each cell of `R` that is not 0."""
        return self._crossed, np.arange(self.flows, dtype=np.int32).repeat(np.diff(self._starts)), self._shares

    def of(self, flow: int) -> Floats:
        """One flow's share of each link."""
        shares, own = np.zeros(self.links), slice(self._starts[flow], self._starts[flow + 1])
        shares[self._crossed[own]] = self._shares[own]
        return shares

    def links_of(self, flow: int) -> list[int]:
        """The links that one flow crosses, in order of their numbers."""
        return sorted(self._crossed[self._starts[flow] : self._starts[flow + 1]].tolist())

    def beside(self, links: Array) -> Array:
        """The links that share a flow with any of these. Both are masks."""
        return self.loads(self.along(links.astype(float))) > 0

    def least(self, links: Floats) -> Floats:
        """The smallest value on each flow's path; infinite if it has none."""
        least, routed = np.full(self.flows, np.inf), np.diff(self._starts) > 0
        least[routed] = np.minimum.reduceat(links.take(self._crossed), self._starts[:-1][routed])
        return least

    def most(self, loads: Floats) -> Floats:
        """The most that each flow can be carrying, if the links have these loads; infinite if it has no path."""
        most, routed = np.full(self.flows, np.inf), np.diff(self._starts) > 0
        most[routed] = np.fmin.reduceat(loads.take(self._crossed) / self._shares, self._starts[:-1][routed])
        return most

    def share_out(self, loads: Floats, guess: Floats) -> Floats:
        """Rates of the flows that roughly add up to these loads, from a `guess` at their proportions.

        A few rounds of the EM iteration in Vardi, "Network tomography: estimating source-destination traffic
        intensities from link data".
        """
        hops = np.maximum(self.hops, 1e-12)
        for _ in range(SHARING_ROUNDS):
            guess = guess * self.along(loads / (self.loads(guess) + 1e-12)) / hops
        return guess

    def covariance(self, variance: Floats) -> Floats:
        """`R diag(variance) R'`: the covariance of the loads if flows are independent."""
        if self._dense:
            covariance: Floats = (self._routing * variance) @ self._transposed
        elif self._pairs is not None:
            half = (variance @ self._pairs).reshape(self.links, self.links)
            covariance = half + half.T
        else:
            weighted = self._routing.copy()
            weighted.data *= variance[weighted.indices]
            covariance = (weighted @ self._transposed).toarray()
        return covariance

    def information(self, precision: Floats) -> Floats:
        """The diagonal of `R' precision R`: how sharply the loads measure each flow's excess."""
        if self._dense:
            information: Floats = np.einsum("fl,fl->f", self._transposed @ precision, self._transposed)
            return information
        if self._pairs is not None:
            return np.asarray(2 * (self._pairs @ precision.ravel()))
        parts, step = [], BLOCK_CELLS // self.links
        for first in range(0, self.flows, step):
            block = self._transposed[first : first + step]
            flow = np.arange(block.shape[0]).repeat(np.diff(block.indptr))
            parts.append(np.bincount(flow, (block @ precision)[flow, block.indices] * block.data, block.shape[0]))
        return np.concatenate(parts)

    @cached_property
    def _pairs(self) -> Any:
        """Flows by pairs of links, with the product of the flow's two shares. None if that would be too large.

        Each pair is there in one order only, so a link with itself counts half.
        """
        from scipy.sparse import csr_array

        lengths, cells = np.diff(self._starts), np.arange(len(self._crossed))
        partners = self._starts[1:].repeat(lengths) - cells
        if (firsts := np.append(0, partners.cumsum()))[-1] > MAX_PAIRS:
            return None
        other, crossed = ranges(cells, partners), self._crossed.astype(np.int32)
        pair, product = (crossed * self.links).repeat(partners), self._shares.repeat(partners)
        pair += crossed[other]
        product *= self._shares[other]
        product[firsts[:-1]] /= 2
        return csr_array((product, pair, firsts[self._starts].astype(np.int32)), (self.flows, self.links**2))
