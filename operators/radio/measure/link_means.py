"""The sufficient statistics of the loss field: a decayed mean for each link."""

import numpy as np

from operators.batch import Array, Floats, State
from operators.radio.grid import Grid, Weights
from operators.radio.measure.radios import Readings
from operators.radio.measure.running_stats import RunningStats

MAX_LINKS = 200_000
MAX_LINK_ROWS = 10_000_000
"""Links times grid rows. It bounds the cached weights to 240 MB."""
REPEATS = 4.0
"""The most samples that one link counts for: hearing it again averages out its noise, but not its multipath."""


class LinkMeans:
    """What each link was heard at, over all its channels. A radio that moves makes new links."""

    def __init__(self, grid: Grid, ellipse: float) -> None:
        self.grid, self._ellipse = grid, ellipse
        self._stats = RunningStats(6, min(MAX_LINKS, MAX_LINK_ROWS // grid.shape[0]), ends=4, rss_dbm=1)
        self._weights: Weights | None = None

    def __len__(self) -> int:
        return len(self._stats)

    def add(self, readings: Readings, forgetting: float) -> float:
        """Take a slot's samples, and return their share of all the weight."""
        stats, known = self._stats, len(self)
        stats.decay(forgetting)
        rows, first, place = stats.find(readings.keys)
        new = rows >= known
        stats["ends"][rows[new]] = readings.positions[first[new]]
        stats["weight"][rows] += np.bincount(place)
        change = np.bincount(place, readings.dbm - stats["rss_dbm"][rows][place])
        stats["rss_dbm"][rows] += change / stats["weight"][rows]
        share = len(place) / float(stats["weight"].sum())
        if stats.trim():
            self._weights = None
        return share

    @property
    def radios(self) -> Array:
        """The numbers of each link's tx and rx."""
        return self._stats["key"][:, :2]

    @property
    def ends(self) -> Floats:
        """Each link's tx_x, tx_y, rx_x and rx_y."""
        return self._stats["ends"]

    @property
    def rss_dbm(self) -> Floats:
        """Each link's mean."""
        return self._stats["rss_dbm"]

    @property
    def trust(self) -> Floats:
        """How many independent samples each link's mean is worth."""
        count = self._stats["weight"]
        return count / np.maximum(count / REPEATS, 1)

    def weights(self) -> Weights:
        """The links' weights, of which only the new ones are computed."""
        if self._weights is None:
            self._weights = self.grid.weights(self.ends, self._ellipse)
        elif len(self._weights) < len(self):
            self._weights = self._weights.join(self.grid.weights(self.ends[len(self._weights) :], self._ellipse))
        return self._weights

    def save(self) -> State:
        """The statistics, which do not depend on the grid."""
        return self._stats.save()

    def load(self, state: State) -> list[str]:
        """The inverse of `save`."""
        self._stats.load(state)
        return ["the links heard least, which the new grid has no room for"] if self._stats.trim() else []
