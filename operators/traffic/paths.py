"""Products with a routing matrix, dense for a small network and sparse for a large one."""

from typing import Any

import numpy as np

from operators.batch import Floats

MAX_DENSE_CELLS = 40_000
BLOCK_CELLS = 2_000_000


class Paths:
    """The routing `R`, links by flows."""

    def __init__(self, routing: Any) -> None:
        from scipy.sparse import csr_array

        self._by_flow = csr_array(csr_array(routing, dtype=float).T)
        self.flows, self.links = self._by_flow.shape
        self._dense = self.flows * self.links <= MAX_DENSE_CELLS
        self._transposed: Any = self._by_flow.toarray() if self._dense else self._by_flow
        self._routing: Any = self._transposed.T.copy() if self._dense else csr_array(self._by_flow.T)

    def loads(self, flows: Floats) -> Floats:
        """`R x`: what these flows put on each link."""
        loads: Floats = self._routing.dot(flows)
        return loads

    def along(self, links: Floats) -> Floats:
        """`R' y`: the sum along each flow's path."""
        sums: Floats = self._transposed.dot(links)
        return sums

    def of(self, flow: int) -> Floats:
        """One flow's share of each link."""
        rows, shares = self._by_flow, np.zeros(self.links)
        crossed = slice(rows.indptr[flow], rows.indptr[flow + 1])
        shares[rows.indices[crossed]] = rows.data[crossed]
        return shares

    def links_of(self, flow: int) -> list[int]:
        """The links that one flow crosses, in order of their numbers."""
        rows = self._by_flow
        return sorted(rows.indices[rows.indptr[flow] : rows.indptr[flow + 1]].tolist())

    def least(self, links: Floats) -> Floats:
        """The smallest value on each flow's path; infinite if it has none."""
        rows, least = self._by_flow, np.full(self.flows, np.inf)
        routed = np.diff(rows.indptr) > 0
        least[routed] = np.minimum.reduceat(links[rows.indices], rows.indptr[:-1][routed])
        return least

    def covariance(self, variance: Floats) -> Floats:
        """`R diag(variance) R'`: the covariance of the loads if flows are independent."""
        if self._dense:
            covariance: Floats = (self._routing * variance) @ self._transposed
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
        parts, step = [], BLOCK_CELLS // self.links
        for first in range(0, self.flows, step):
            block = self._by_flow[first : first + step]
            flow = np.arange(block.shape[0]).repeat(np.diff(block.indptr))
            parts.append(np.bincount(flow, (block @ precision)[flow, block.indices] * block.data, block.shape[0]))
        return np.concatenate(parts)
