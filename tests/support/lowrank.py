"""Small problems for the low-rank solvers, and CVXPY's answers to them."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np


@dataclass(frozen=True)
class Case:
    observed: np.ndarray
    routing: np.ndarray | None
    penalties: dict
    low_rank: np.ndarray
    sparse: np.ndarray

    def cost(self, low_rank, sparse):
        """The objective, written out independently of the solvers."""
        routed = sparse if self.routing is None else self.routing @ sparse
        total = np.nansum((self.observed - low_rank - routed) ** 2) / 2
        total += self.penalties["nuclear"] * np.linalg.norm(low_rank, "nuc")
        total += self.penalties["group"] * np.linalg.norm(sparse, axis=1).sum()
        return total + (self.penalties["l1"] * np.abs(sparse).sum() if sparse.any() else 0)


def make_case(*, routed=False, missing=0.0, l1=0.3, group=0.0, shape=(9, 14), noise=0.05, seed=0):
    rng = np.random.default_rng(seed)
    rows, columns = shape
    low_rank = rng.normal(size=(rows, 2)) @ rng.normal(size=(2, columns))
    routing = (rng.random((rows, rows + 5)) < 0.3).astype(float) if routed else None
    size = (rows + 5 if routed else rows, columns)
    sparse = rng.choice([-4.0, 0.0, 4.0], size, p=[0.015, 0.97, 0.015]) * (l1 < math.inf)
    observed = low_rank + (routing @ sparse if routed else sparse) + rng.normal(0, noise, shape)
    observed[rng.random(shape) < missing] = np.nan
    return Case(observed, routing, {"nuclear": 0.8, "l1": l1, "group": group}, low_rank, sparse)


CASES = {
    "duna": make_case(routed=True),
    "algorithm 1": make_case(routed=True, missing=0.2),
    "drpca": make_case(),
    "drpca with gaps": make_case(missing=0.2),
    "dmc": make_case(missing=0.3, l1=math.inf),
    "group": make_case(routed=True, l1=0.0, group=0.7),
    "hierarchical": make_case(missing=0.1, l1=0.15, group=0.3),
    "tall": make_case(routed=True, missing=0.1, shape=(14, 8)),
}


@cache
def optimal_cost(name):
    import cvxpy as cp

    case = CASES[name]
    routing = np.eye(len(case.observed)) if case.routing is None else case.routing
    low_rank, sparse = cp.Variable(case.low_rank.shape), cp.Variable(case.sparse.shape)
    misfit, cost = np.nan_to_num(case.observed) - low_rank, case.penalties["nuclear"] * cp.normNuc(low_rank)
    if case.penalties["l1"] < math.inf:
        misfit = misfit - routing @ sparse
        cost += case.penalties["l1"] * cp.sum(cp.abs(sparse))
        cost += case.penalties["group"] * cp.sum(cp.norm(sparse, axis=1))
    cost += cp.sum_squares(cp.multiply(np.isfinite(case.observed), misfit)) / 2
    return cp.Problem(cp.Minimize(cost)).solve(solver="SCS", eps=1e-7)


def ring(agents):
    return [sorted({(n - 1) % agents, (n + 1) % agents} - {n}) for n in range(agents)]


def error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)
