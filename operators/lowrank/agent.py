"""One node of the in-network ADMM. It knows its own rows and its neighbours' messages, and nothing else.

Algorithms 1 to 4 of Mardani, Mateos and Giannakis, "Decentralized Sparsity-Regularized Rank Minimization".

Besides the paper's variables, agents pass on a small table with a row of sums for each agent. After a period of at
least `agents - 1` rounds, all hold the same table. From it, each comes to the same penalties, the same coupling and
the same decision to stop, with no coordinator.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from operators.batch import Array, Floats
from operators.lowrank.arguments import counts, positive
from operators.lowrank.pacing import Motion, Pacing
from operators.lowrank.penalties import Penalties, Schedule, Wishes
from operators.lowrank.sparse_parts import Consensus, OwnSparse, SharedSparse

Message: TypeAlias = Mapping[str, Floats]

LEAST_PERIOD = 10
FAR_UNREST, NEAR_UNREST = 1.0, 0.1
"""The unrest at which the penalties move on to their next stage, far from the last one and near it."""
TOLERANCE, ROUTED_TOLERANCE = 3e-4, 1e-3
"""With routing, the two parts go on trading with each other long after the cost has settled."""
NOT_MEASURED = (math.inf,) * 4


@dataclass(frozen=True, kw_only=True)
class Terms:
    """What all agents of one solve must be given alike. See `decompose_in_network`."""

    agents: int
    rank: int = 10
    nuclear: float | None = None
    l1: float | None = None
    group: float = 0.0
    coupling: float = 1.0
    tolerance: float | None = None
    max_iterations: int = 10_000

    def __post_init__(self) -> None:
        counts(agents=self.agents, rank=self.rank, max_iterations=self.max_iterations)
        positive(coupling=self.coupling, tolerance=self.tolerance)
        Wishes(self.nuclear, self.l1, self.group)
        if self.max_iterations < self.agents:
            raise ValueError("max_iterations must be at least the number of agents, or not all will be heard")


class Agent:
    """Until `done`: send `message()` to every neighbour, and pass theirs of the same round to `step`.

    All agents finish in the same round. Messages hold live arrays, which no later step changes.
    """

    _sums: Floats
    _period_end: int

    def __init__(self, number: int, terms: Terms, observed: Floats, routing: Floats | None = None) -> None:
        """`observed` and `routing` are this agent's rows; an agent that only relays has none."""
        self.terms, self._number = terms, number
        self.rounds = 0
        self.done = self.converged = False
        self.penalties = Penalties(math.nan, math.nan, math.nan)
        """Those of the present stage; not known until every agent's first sums have come."""
        self._seen = ~np.isnan(observed)
        self._values = np.where(self._seen, observed, 0.0)
        self._routing = routing
        self._left = np.zeros((len(observed), min(terms.rank, observed.shape[1])))  # L
        self._right = Consensus(np.zeros((observed.shape[1], self._left.shape[1])))  # Q
        self._sparse: OwnSparse | SharedSparse = OwnSparse(self._seen)
        self._schedule: Schedule | None = None
        self._pacing = Pacing()
        self._random = np.random.default_rng(0)
        reach = 0.0 if routing is None else _square(routing) / routing.shape[1]
        self._publish([len(observed), self._seen.sum(), _square(self._values), reach], max(terms.agents - 1, 1))

    @property
    def low_rank(self) -> Floats:
        """This agent's rows of the low-rank part."""
        return self._left @ self._right.value.T

    @property
    def sparse(self) -> Floats:
        """With routing, the whole sparse part. Without, this agent's rows of it."""
        return self._sparse.value

    @property
    def rank_to_spare(self) -> bool:
        """Whether a component is all but unused, so that a higher rank would gain little."""
        right = self._right.value
        return right.shape[1] == len(right) or bool(np.linalg.eigvalsh(right.T @ right)[0] < self.penalties.nuclear / 2)

    def message(self) -> Message:
        """What the neighbours need for the next round."""
        message = {"sums": self._sums, "right": self._right.value}
        return message | {"sparse": self.sparse} if self._sparse.shared else message

    def step(self, inbox: Sequence[Message]) -> None:
        """Take one round, given the neighbours' messages in a fixed order."""
        self.rounds += 1
        self._sums = np.fmax.reduce([self._sums, *(message["sums"] for message in inbox)])
        if self.rounds < self._period_end:
            if self._schedule:
                self._iterate(inbox)
        elif unheard := np.isnan(self._sums[:, 0]).nonzero()[0].tolist():
            raise ValueError(f"no chain of neighbours leads from agent {self._number} to agents {unheard}")
        elif self._schedule:
            self._review(self._schedule, inbox)
        else:
            self._start(*self._sums.sum(axis=0).tolist())
        self.done |= self.rounds >= self.terms.max_iterations

    def _start(self, rows: float, seen: float, energy: float, squared_reach: float) -> None:
        """Set out, given the sums that describe everyone's data."""
        if not seen:
            raise ValueError("no agent has an entry that is not NaN")
        terms, shape, reach = self.terms, (int(rows), self._values.shape[1]), math.sqrt(squared_reach) or 1.0
        wishes = Wishes(terms.nuclear, terms.l1, terms.group)
        self._schedule = Schedule(wishes, shape, seen, math.sqrt(energy), reach)
        self.done = self.converged = not energy
        if self._routing is not None:
            coupling = terms.coupling * reach**2 / (2 * terms.agents)
            self._sparse = SharedSparse(self._seen, self._routing, terms.agents, coupling)
        self._begin_stage(self._schedule)

    def _begin_stage(self, schedule: Schedule) -> None:
        """A column of the factors that has shrunk to zero would stay there, so all agents shake Q in the same way."""
        self.penalties = schedule.penalties
        shake = self._random.normal(size=self._right.value.shape)
        self._right.value = self._right.value + shake * math.sqrt(self.penalties.nuclear / len(shake)) / 2
        self._fit_left()
        self._pacing.restart()
        self._publish(NOT_MEASURED)

    def _review(self, schedule: Schedule, inbox: Sequence[Message]) -> None:
        """The last round of a period: act on everyone's sums, and publish new ones."""
        residual, *motion = np.sqrt(self._sums.sum(axis=0)).tolist()
        self._publish(self._iterate_and_measure(inbox))
        unrest = self._pacing.observe(Motion(*motion), self.penalties.nuclear)
        if schedule.final:
            tolerance = self.terms.tolerance or (ROUTED_TOLERANCE if self._sparse.shared else TOLERANCE)
            self.done = self.converged = unrest <= tolerance
        elif unrest <= (FAR_UNREST if schedule.far(residual) else NEAR_UNREST):
            schedule.advance(residual)
            self._begin_stage(schedule)

    def _iterate(self, inbox: Sequence[Message]) -> None:
        """Steps S1 to S4."""
        share = self.penalties.nuclear / self.terms.agents
        coupling = self.terms.coupling * self._pacing.stiffness * share
        pull = self._right.pull([message["right"] for message in inbox], coupling)
        targets = self._cleaned().T @ self._left + pull
        self._right.value = _ridge(self._left, self._seen.T, targets, share + 2 * coupling * len(inbox))
        self._fit_left()
        others = [message["sparse"] for message in inbox] if self._sparse.shared else []
        self._sparse.update(self._values - self.low_rank, others, self.penalties)

    def _iterate_and_measure(self, inbox: Sequence[Message]) -> list[float]:
        """Iterate, and give this agent's share of the squares of the residual and of `Motion`."""
        agents, peers = self.terms.agents, max(len(inbox), 1)
        low_rank, right, sparse = self.low_rank, self._right.value, self.sparse
        discord = sum(_square(self._left @ (right - message["right"]).T) for message in inbox) / peers
        self._iterate(inbox)
        moved = _square(self.low_rank - low_rank) + self.penalties.nuclear * _square(self._right.value - right) / agents
        unsettled = _square(self.sparse - sparse)
        if self._sparse.shared:
            unsettled = (unsettled + sum(_square(sparse - message["sparse"]) for message in inbox) / peers) / agents
        return [_square(self._cleaned() - self.low_rank * self._seen), moved, discord, unsettled]

    def _cleaned(self) -> Floats:
        return (self._values - self._sparse.load) * self._seen

    def _fit_left(self) -> None:
        right = self._right.value
        self._left = _ridge(right, self._seen, self._cleaned() @ right, self.penalties.nuclear)

    def _publish(self, sums: Sequence[float], period: int | None = None) -> None:
        self._sums = np.full((self.terms.agents, len(sums)), np.nan)
        self._sums[self._number] = sums
        self._period_end = self.rounds + (period or max(self.terms.agents - 1, LEAST_PERIOD))


def _square(matrix: Floats) -> float:
    return float(np.vdot(matrix, matrix))


def _ridge(design: Floats, seen: Array, targets: Floats, damping: float) -> Floats:
    """Solve (D'D + damping I) x = t for each row t of `targets`. D is the rows of `design` that this row has `seen`."""
    rank = design.shape[1]
    if seen.all():
        return targets @ np.linalg.inv(design.T @ design + damping * np.eye(rank))
    if len(design) < rank:
        # The matrix inversion lemma, for an agent with few rows.
        grams = (design @ design.T) * seen[:, :, None] * seen[:, None, :] + damping * np.eye(len(design))
        return (targets - _solve_each(grams, (targets @ design.T) * seen) @ design) / damping
    outer = (design[:, :, None] * design[:, None, :]).reshape(len(design), rank * rank)
    grams = (seen @ outer).reshape(len(seen), rank, rank) + damping * np.eye(rank)
    return _solve_each(grams, targets)


def _solve_each(systems: Floats, targets: Floats) -> Floats:
    return np.asarray(np.linalg.solve(systems, targets[:, :, None])[:, :, 0], float)
