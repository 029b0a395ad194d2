"""The routing matrix as a list of its entries, for the checks that route recorded flows over the links."""

from typing import Any

import numpy as np

from operators.batch import Array, Floats
from operators.traffic.settings import TrafficSettings


class Routes:
    """Entry `k` says that `share[k]` of `flow[k]` crosses `link[k]`."""

    def __init__(self, settings: TrafficSettings) -> None:
        shares: Any = settings.shares
        self.link: Array
        self.flow: Array
        self.link, self.flow = shares.nonzero()
        self.share: Floats = np.asarray(shares[self.link, self.flow], float).ravel()
        self.source, target = settings.flow_ends[self.flow].T
        far_end = settings.link_ends[self.link, 1]
        self._onward = self.share * ((target != far_end) & (self.source != far_end))
        self._links = len(settings.link_names)

    def loads(self, flow_bps: Floats) -> Floats:
        """What these flows put on each link."""
        return np.bincount(self.link, self.share * flow_bps[self.flow], self._links).astype(float)

    def transit(self, flow_bps: Floats) -> Floats:
        """The part of `loads` that goes on beyond each link's far end."""
        return np.bincount(self.link, self._onward * flow_bps[self.flow], self._links).astype(float)
