"""Blames a link or a node when most of its pairs are bad, so that one fault is one incident."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from operators.batch import Array, State
from operators.latency.runs import RUN, expire, load_records, save_records, weigh

MAJORITY = 0.6
LINK_BONUS = 1.5
"""A link that explains as many pairs as a node is preferred, even if a stray spike favours the node."""


@dataclass(frozen=True)
class Cause:
    """A span or a node, by its number, and the bad pairs that it explains among those `probed` since it began."""

    is_span: bool
    place: int
    pairs: Array
    probed: int
    since: int
    firing: bool
    new: bool


class Causes:
    """Groups of pairs that can fail together: those over a span, and those from, to, or at either end of a node."""

    def __init__(self, nodes: int, crossing: "csr_array[np.float32] | None" = None) -> None:
        self._nodes, self._spans = nodes, 0 if crossing is None else crossing.shape[0]
        pairs = np.arange(nodes**2, dtype=np.int32)
        ones, shape = np.ones(nodes**2, np.float32), (nodes, nodes**2)
        sources, targets = (csr_array((ones, (end, pairs)), shape) for end in divmod(pairs, nodes))
        self._members = csr_array(
            vstack([*([] if crossing is None else [crossing]), sources, targets, sources + targets])
        )
        self._runs = np.zeros(self._members.shape[0], RUN)

    def weigh(self, now: int, pairs: Array, hits: Array, trials: Array, bad: Array, stale: float) -> Array:
        """Take a slot's trials of some pairs, and which of these are `bad`. Returns the spans with a bad majority."""
        columns = np.zeros((self._nodes**2, 4), np.float32)
        columns[pairs] = np.column_stack([hits, trials, bad, ~bad])
        hits, trials, guilty, innocent = (self._members @ columns).T
        majority: Array = (guilty > 0) & (guilty >= MAJORITY * (guilty + innocent))
        tried = trials > 0
        runs = self._runs[tried]
        weigh(runs, hits[tried], trials[tried], now, majority[tried], len(self._runs))
        self._runs[tried] = runs
        expire(self._runs, stale)
        return majority[: self._spans]

    def blame(self, bad: Array, last: Array, confirmed: Callable[[int, Array], bool]) -> list[Cause]:
        """Cover the `bad` pairs greedily with causes, open incidents first. `last` is when each pair was tried.

        A cause that is not firing yet still takes its pairs, so that a worse one cannot win by being a slot ahead.
        A span must also be `confirmed`, given its bad pairs.
        """
        runs, candidates = self._runs, []
        for group in (runs["evidence"] > 0).nonzero()[0].tolist():
            cut = slice(*self._members.indptr[group : group + 2])
            pairs, shares = self._members.indices[cut], self._members.data[cut]
            tried = last[pairs] >= runs["since"][group]
            guilty, innocent = pairs[tried & bad[pairs]], float(shares @ (tried & ~bad[pairs]))
            score = len(guilty) - 2 * innocent + LINK_BONUS * (group < self._spans)
            candidates.append((not runs["told"][group], -score, group, guilty, innocent, int(tried.sum())))
        covered, causes = np.zeros(len(bad), bool), []
        for untold, _, group, guilty, innocent, probed in sorted(candidates, key=lambda candidate: candidate[:3]):
            is_span = group < self._spans
            place = group if is_span else (group - self._spans) % self._nodes
            if untold:
                own = guilty[~covered[guilty]]
                distinct = len(own) if is_span else len(np.unique(own // self._nodes + own % self._nodes))
                if distinct < 2 or len(own) < max(len(guilty) / 4, MAJORITY * (len(own) + innocent)):
                    continue
                if is_span and not confirmed(place, guilty):
                    continue
            covered[guilty] = True
            runs["told"][group] = firing = bool(runs["firing"][group])
            causes.append(Cause(is_span, place, guilty, probed, int(runs["since"][group]), firing, firing and untold))
        return causes

    def save(self) -> State:
        """The groups' runs."""
        return save_records(self._runs)

    def load(self, state: State) -> None:
        """Take over what was saved for the same groups."""
        self._runs = load_records(RUN, len(self._runs), state)
