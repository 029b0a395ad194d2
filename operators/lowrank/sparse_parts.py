"""An agent's sparse part, which is all that sets the paper's algorithms 1 to 4 apart."""

from collections.abc import Sequence

import numpy as np

from operators.batch import Array, Floats
from operators.lowrank.penalties import Penalties


class Consensus:
    """An agent's copy of a variable that all must agree on, with its multiplier (O for Q, P for A)."""

    def __init__(self, value: Floats) -> None:
        self.value = value
        self._multiplier = np.zeros_like(value)

    def pull(self, others: Sequence[Floats], coupling: float) -> Floats:
        """Update the multiplier from the neighbours' copies (step S1), and give the linear term of step S2."""
        if not others:
            return self._multiplier
        own, theirs = len(others) * self.value, sum(others[1:], others[0])
        self._multiplier += coupling * (own - theirs)
        return coupling * (own + theirs) - self._multiplier


class OwnSparse:
    """No routing, so each agent has the sparse part of its own rows to itself: DRPCA, and DMC if `l1` is infinite."""

    shared = False

    def __init__(self, seen: Array) -> None:
        self._seen = seen
        self.value = self.load = np.zeros(seen.shape)

    def update(self, unexplained: Floats, others: Sequence[Floats], penalties: Penalties) -> None:
        """Fit what the low-rank part leaves. `load` is then what the sparse part adds to the agent's rows."""
        self.value = self.load = penalties.threshold(unexplained * self._seen)


class SharedSparse:
    """With routing, each agent keeps a copy of the whole sparse part: algorithm 1, and DUNA if nothing is missing."""

    shared = True

    def __init__(self, seen: Array, routing: Floats, agents: int, coupling: float) -> None:
        self._seen, self._routing, self._agents, self._coupling = seen, routing, agents, coupling
        self._copy = Consensus(np.zeros((routing.shape[1], seen.shape[1])))
        self._fitted = np.zeros_like(self._copy.value)  # B
        self._multiplier = np.zeros_like(self._fitted)  # M / c
        self.load = np.zeros(seen.shape)
        # By the matrix inversion lemma, step S4 needs an inverse only as large as the agent's number of rows.
        gram = routing @ routing.T
        if not seen.all():
            gram = gram * seen.T[:, :, None] * seen.T[:, None, :]
        self._inverse = np.linalg.inv(gram + coupling * np.eye(len(routing)))

    @property
    def value(self) -> Floats:
        return self._copy.value

    def update(self, unexplained: Floats, others: Sequence[Floats], penalties: Penalties) -> None:
        """As `OwnSparse.update`, while drawing nearer to the neighbours' copies."""
        self._multiplier += self._fitted - self.value
        share = 1 + 2 * len(others)
        pulled = self._multiplier + self._fitted + self._copy.pull(others, 1.0)
        self._copy.value = penalties.threshold(pulled / share, 1 / (self._agents * self._coupling * share))
        start = self.value - self._multiplier
        misfit = (unexplained - self._routing @ start) * self._seen
        per_column = self._inverse.ndim == 3
        weights = np.einsum("tij,jt->it", self._inverse, misfit) if per_column else self._inverse @ misfit
        self._fitted = start + self._routing.T @ weights
        self.load = self._routing @ self._fitted
