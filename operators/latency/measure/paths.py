"""Which links a round trip crosses."""

from typing import Any

import numpy as np
from msgspec.structs import replace
from scipy.sparse import csr_array

from operators.batch import Array
from operators.latency.settings import LatencySettings
from operators.network import link_names
from operators.routing import shortest_paths


class RoundTrips:
    """The shortest paths there and back, in terms of spans.

    A span is all the links between two nodes: a round trip cannot separate the two directions, nor parallel links.
    A link that is listed in one direction is taken to exist in both. A site without links has no spans.
    """

    def __init__(self, settings: LatencySettings) -> None:
        links, index = settings.links, settings.node_index
        self.link_names = link_names(links)
        directed = {(link.source, link.target) for link in links}
        back = [replace(a, source=a.target, target=a.source) for a in links if (a.target, a.source) not in directed]
        spans: dict[frozenset[int], int] = {}
        ends = [frozenset((index[link.source], index[link.target])) for link in (*links, *back)]
        span_of = np.array([spans.setdefault(two, len(spans)) for two in ends], np.int64)
        self.spans = len(spans)
        self.span_of = span_of[: len(links)]
        """The span of each of the site's links."""
        self.ends = np.array([sorted(two) for two in spans], np.int64).reshape(-1, 2)
        """The two nodes of each span."""
        shape = (len(index) ** 2, len(spans))
        self.crossing: Any = csr_array(shape, dtype=np.float32)
        """Sparse, pairs by spans: the share of the way there and the way back that crosses the span."""
        if links:
            pairs, routing = shortest_paths((*links, *back))
            source, target = (np.fromiter((index[pair[end]] for pair in pairs), np.int64) for end in (0, 1))
            path = routing.tocoo()
            halves = (path.data / 2).astype(np.float32)
            there, home = (
                csr_array((halves, (pair[path.col], span_of[path.row])), shape)
                for pair in (source * len(index) + target, target * len(index) + source)
            )
            self.crossing = there + home

    def name(self, span: int) -> str:
        """A span goes by the name of its first link."""
        return self.link_names[int((self.span_of == span).argmax())]

    def links_of(self, spans: Array) -> list[str]:
        """The names of the links in some spans."""
        return [self.link_names[link] for link in np.isin(self.span_of, spans).nonzero()[0].tolist()]

    def crossed_by(self, pair: int) -> list[str]:
        """The names of the links on a pair's round trip."""
        return self.links_of(self.crossing.indices[self.crossing.indptr[pair] : self.crossing.indptr[pair + 1]])
