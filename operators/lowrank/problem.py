"""The convex problem (P1), and how a candidate answer is judged.

    minimise  1/2 |observed - low_rank - routing @ sparse|^2  +  nuclear * |low_rank|_*  +  penalty of sparse

The first term runs over the observed entries. Mardani, Mateos and Giannakis, "Decentralized Sparsity-Regularized
Rank Minimization: Algorithms and Applications".
"""

from dataclasses import dataclass

import numpy as np

from operators.batch import Floats
from operators.lowrank.penalties import Penalties
from operators.lowrank.spectral import spectral_norm

SLACK = 1.03
"""Proposition 1 holds with equality at the optimum, so a computed answer needs some room."""


@dataclass(frozen=True, kw_only=True)
class Decomposition:
    """`observed` is about `low_rank + routing @ sparse`."""

    low_rank: Floats
    """X, with the missing entries filled in."""
    sparse: Floats
    """A, with a row for each column of the routing."""
    converged: bool
    """Whether the solver met its tolerance before it ran out of iterations."""
    certified: bool
    """Whether this is the global optimum by proposition 1: converged, with a residual whose spectral norm is at
    most `nuclear`, to within 3%. In a network, converged but not certified usually means that `rank` is too low."""
    cost: float
    iterations: int
    nuclear: float
    """With `l1`, the penalties that were used."""
    l1: float


class Problem:
    """The data of (P1). No routing stands for the identity."""

    def __init__(self, observed: Floats, routing: Floats | None) -> None:
        self.seen = ~np.isnan(observed)
        self.values = np.where(self.seen, observed, 0.0)
        self.routing = routing
        self.sparse_shape = (len(observed) if routing is None else routing.shape[1], observed.shape[1])

    def route(self, sparse: Floats) -> Floats:
        """What the sparse part adds to the observations."""
        return sparse if self.routing is None else self.routing @ sparse

    def pull(self, residual: Floats) -> Floats:
        """The transpose of `route`."""
        return residual if self.routing is None else self.routing.T @ residual

    def residual(self, low_rank: Floats, sparse: Floats) -> Floats:
        """What is left unexplained; zero where nothing was observed."""
        return (self.values - low_rank - self.route(sparse)) * self.seen

    def lower_bound(self, residual: Floats, penalties: Penalties) -> float:
        """A cost that no answer can beat: the dual objective at the residual, shrunk until it is feasible."""
        strain = max(1, spectral_norm(residual) / penalties.nuclear, penalties.strain(self.pull(residual)))
        dual = residual / strain
        return float(np.vdot(dual, self.values - dual / 2))

    def judge(
        self, low_rank: Floats, sparse: Floats, penalties: Penalties, *, converged: bool, iterations: int
    ) -> Decomposition:
        """The answer with its cost and certificate."""
        residual = self.residual(low_rank, sparse)
        return Decomposition(
            low_rank=low_rank,
            sparse=sparse,
            converged=converged,
            certified=converged and spectral_norm(residual) <= SLACK * penalties.nuclear,
            cost=cost(residual, float(np.linalg.norm(low_rank, "nuc")), sparse, penalties),
            iterations=iterations,
            nuclear=penalties.nuclear,
            l1=penalties.l1,
        )


def cost(residual: Floats, nuclear_norm: float, sparse: Floats, penalties: Penalties) -> float:
    """The objective of (P1)."""
    return float(np.vdot(residual, residual)) / 2 + penalties.nuclear * nuclear_norm + penalties.of_sparse(sparse)
