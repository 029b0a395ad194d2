"""The delay that each link adds, from the round trips that cross it."""

import numpy as np

from operators.batch import Array, Floats
from operators.latency.measure.paths import RoundTrips
from operators.regression import SparseRls
from operators.state import Declared, child

FORGETTING = 0.35
STEPS = 10
LEAST_JITTER = 0.005
"""As a share of the round trip. It keeps one very steady pair from outweighing all others."""


class LinkDelays(Declared):
    """A path's RTT above its usual one is a sum of few non-negative delays of spans, which sparse RLS finds."""

    rls: SparseRls = child("", passing=())

    def __init__(self, paths: RoundTrips) -> None:
        self._crossing = paths.crossing
        self.rls = SparseRls(
            paths.spans, forgetting=FORGETTING, nonnegative=True, norm_weighted=True, method="active_set", steps=STEPS
        )

    @property
    def delays_ms(self) -> Floats:
        """What each span adds to a round trip that crosses it both ways."""
        return self.rls.coefficients

    def update(self, pairs: Array, records: Array, slow: Array, suspects: Array) -> None:
        """Take the `Levels` records of the pairs that just answered.

        A `slow` round trip counts only if it crosses a span in the mask `suspects`. Otherwise a host or the pair
        itself is at fault.
        """
        paths = self._crossing[pairs]
        usual, rtt = records["usual"].astype(float), records["recent"][:, 0]
        rows = ((np.diff(paths.indptr) > 0) & (~slow | (paths @ suspects > 0))).nonzero()[0]
        weights = np.maximum(records["jitter"], LEAST_JITTER * usual) ** -2
        self.rls.update(paths[rows].astype(float), (rtt - usual)[rows], weights[rows])
