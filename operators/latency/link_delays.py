"""The delay that each link adds, from the round trips that cross it."""

import numpy as np
from msgspec.structs import replace
from scipy.sparse import csr_array

from operators.batch import Array, Floats, State
from operators.latency.settings import LatencySettings
from operators.network import link_names
from operators.regression import SparseRls
from operators.routing import shortest_paths

FORGETTING = 0.35
STEPS = 10
LEAST_JITTER = 0.005


class LinkDelays:
    """A path's RTT above its usual one is a sum of few non-negative link delays, which sparse RLS finds.

    A round trip cannot separate the two directions of a link, nor parallel links, so the unknowns are spans: all
    the links between two nodes. A span's delay is what it adds to a round trip that crosses it both ways.
    """

    def __init__(self, settings: LatencySettings) -> None:
        links, index = settings.links, settings.node_index
        self.names = link_names(links)
        directed = {(link.source, link.target) for link in links}
        back = [replace(a, source=a.target, target=a.source) for a in links if (a.target, a.source) not in directed]
        spans: dict[frozenset[str], int] = {}
        span_of = np.array([spans.setdefault(frozenset((a.source, a.target)), len(spans)) for a in (*links, *back)])
        self.span_of = span_of[: len(links)]
        """The span of each of the site's links."""
        pairs, routing = shortest_paths((*links, *back))
        source, target = (np.fromiter((index[pair[end]] for pair in pairs), np.int64) for end in (0, 1))
        del pairs
        path = routing.tocoo()
        there, home = (source * len(index) + target)[path.col], (target * len(index) + source)[path.col]
        halves = (path.data / 2).astype(np.float32)
        shape = (len(spans), len(index) ** 2)
        self.crossing: csr_array[np.float32] = csr_array((halves, (span_of[path.row], there)), shape) + csr_array(
            (halves, (span_of[path.row], home)), shape
        )
        """Spans by pairs: the share of a pair's round trip that crosses the span."""
        self._paths = self.crossing.T.tocsr()
        self._rls = SparseRls(
            len(spans), forgetting=FORGETTING, nonnegative=True, norm_weighted=True, method="active_set", steps=STEPS
        )

    @property
    def delays_ms(self) -> Floats:
        """By span."""
        return self._rls.coefficients

    def update(self, pairs: Array, records: Array, suspects: Array) -> None:
        """Take the records of the pairs that just answered.

        A raised round trip counts only if it crosses one of the `suspects`, the spans on which most probes are
        raised. Otherwise it is that pair's own trouble.
        """
        paths = self._paths[pairs]
        usual, rtt = np.exp(records["usual"].astype(float)), np.exp(records["recent"][:, 0].astype(float))
        rows = ((np.diff(paths.indptr) > 0) & (~records["raised"] | (paths @ suspects > 0))).nonzero()[0]
        weights = (usual * np.maximum(records["jitter"], LEAST_JITTER)) ** -2
        self._rls.update(paths[rows].astype(float), (rtt - usual)[rows], weights[rows])

    def crossed_by(self, pair: int) -> list[str]:
        """The links on a pair's round trip."""
        return self.links_of(self._paths.indices[self._paths.indptr[pair] : self._paths.indptr[pair + 1]])

    def name(self, span: int) -> str:
        """A span goes by the name of its first link."""
        return self.names[int((self.span_of == span).argmax())]

    def links_of(self, spans: Array) -> list[str]:
        """The names of the links in some spans."""
        return [self.names[link] for link in np.isin(self.span_of, spans).nonzero()[0].tolist()]

    def twins(self, span: int, probed: Array) -> Array:
        """The spans that the `probed` pairs cannot tell from this one, itself included."""
        pairs = self.crossing[[span]].indices
        if not len(pairs := pairs[probed[pairs]]):
            return np.array([span])
        candidates = np.sort(self._paths[pairs[:1]].indices)
        differences = abs(self.crossing[candidates] - self.crossing[[span] * len(candidates)]) @ probed
        same: Array = candidates[differences < 0.01]
        return same

    def save(self) -> State:
        """The estimator's state."""
        return self._rls.save()

    def load(self, state: State) -> None:
        """Take over what was saved for the same links."""
        self._rls.load(state)
