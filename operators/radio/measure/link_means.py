"""The mean RSS of each link. The channel model is learned from these alone."""

import math

import numpy as np

from operators.batch import Array, Floats
from operators.radio.grid import Grid, Weights
from operators.radio.measure.radios import PlacedSamples
from operators.radio.measure.running_stats import RunningStats
from operators.state import Axes, Declared, child, number

MAX_LINKS = 200_000
MAX_LINK_ROWS = 10_000_000
"""Links times grid rows. It bounds the cached weights to 240 MB."""
REPEATS = 4.0
"""The most samples that one link counts for: hearing it again averages out its noise, but not its multipath."""
BLOCKS_A_SIDE = 20
BLOCK_FLOORS = 16
"""The site is cut into blocks, to note when each was last measured. Floors that are 16 apart share their blocks."""
SCATTER_SAMPLES = 10_000


class LinkMeans(Declared):
    """A decayed mean for each link, over all its channels. A radio that moves makes new links.

    A link does not lose weight merely because time passes. Its mean is replaced by later samples of the same link, and
    its `trust` falls when the surroundings of both its ends are measured again. The unit of time is the site's memory,
    so an age of 1 leaves a weight of 1/e.
    """

    _stats: RunningStats = child("")
    _now = number(0.0, key="sums")
    _recent_samples = number(0.0, key="sums")
    _squares = number(0.0, key="sums")
    _freedom = number(0.0, key="sums")
    """The summed squares of samples about their links' means, and their degrees of freedom."""

    def __init__(self, grid: Grid, ellipse: float) -> None:
        super().__init__()
        self.grid, self._ellipse = grid, ellipse
        self._limit = min(MAX_LINKS, MAX_LINK_ROWS // grid.shape[0])
        self._stats = RunningStats(6, self._limit, ends=4, levels=4, rss_dbm=1, heard_at=1)
        self._weights: Weights | None = None
        self._trust: Floats | None = None

    def __len__(self) -> int:
        return len(self._stats)

    def add(self, readings: PlacedSamples, forgetting: float) -> float:
        """Take a slot's samples, and return their share of the samples that are remembered.

        `forgetting` is the share of its weight that a sample of the previous call keeps against one of this call.
        """
        stats, known = self._stats, len(self)
        self._now -= math.log(max(forgetting, 1e-30))
        rows, first, place = stats.find(readings.keys)
        new = rows >= known
        stats["ends"][rows[new]] = readings.positions[first[new]]
        stats["levels"][rows[new]] = readings.levels[first[new]]
        earlier = _decayed(stats["weight"][rows], self._now - stats["heard_at"][rows])
        weight = earlier + np.bincount(place)
        before = readings.dbm - stats["rss_dbm"][rows][place]
        change = np.bincount(place, before) / weight
        stats["rss_dbm"][rows] += change
        stats["weight"][rows], stats["heard_at"][rows] = weight, self._now
        squares = self._squares + float(before @ (before - change[place]))
        freedom = self._freedom + float(len(place) - np.maximum(1 - earlier, 0).sum())
        excess = max(freedom / SCATTER_SAMPLES, 1)
        self._squares, self._freedom = squares / excess, freedom / excess
        self._recent_samples = forgetting * self._recent_samples + len(place)
        self._trust = None
        self._trim()
        return len(place) / self._recent_samples

    def move(self, radio: int, x: float, y: float, floor: float) -> None:
        """Put one radio's end of all its links at a better estimate of its place."""
        for end in range(2):
            own = self.radios[:, end] == radio
            self.ends[own, 2 * end : 2 * end + 2], self.levels[own, 2 * end] = (x, y), floor
        self._weights = self._trust = None

    @property
    def radios(self) -> Array:
        """The numbers of each link's tx and rx."""
        return self._stats["key"][:, :2]

    @property
    def ends(self) -> Floats:
        """Each link's tx_x, tx_y, rx_x and rx_y."""
        return self._stats["ends"]

    @property
    def levels(self) -> Floats:
        """Each link's tx_floor, tx_z, rx_floor and rx_z."""
        return self._stats["levels"]

    @property
    def rss_dbm(self) -> Floats:
        """Each link's mean."""
        return self._stats["rss_dbm"]

    @property
    def samples(self) -> Floats:
        """How many samples each link's mean stood for when it was last heard."""
        return np.maximum(self._stats["weight"], 1)

    @property
    def heard_at(self) -> Floats:
        """When each link was last heard."""
        return self._stats["heard_at"]

    @property
    def scatter(self) -> float:
        """The variance of a sample about its link's mean, over time and channels; zero until links repeat."""
        return max(self._squares, 0) / (self._freedom + 1)

    @property
    def trust(self) -> Floats:
        """How many independent samples each link's mean is worth today."""
        if self._trust is None:
            self._trust = np.minimum(self._remembered(), REPEATS)
        return self._trust

    def weights(self) -> Weights:
        """The links' weights, of which only the new ones are computed."""
        if self._weights is None:
            self._weights = self.grid.weights(self.ends, self._ellipse)
        elif len(self._weights) < len(self):
            self._weights = self._weights.join(self.grid.weights(self.ends[len(self._weights) :], self._ellipse))
        return self._weights

    def loaded(self, axes: Axes) -> list[str]:
        """The statistics do not depend on the grid, but the limit on their number does."""
        return ["the links heard least, which the new grid has no room for"] if self._trim() else []

    def _remembered(self) -> Floats:
        """Each link's weight, decayed up to the last time that both of its ends' blocks were measured."""
        if not self._now:
            return self._stats["weight"]
        cells = (self.ends.reshape(-1, 2, 2) - self.grid.area[:2]) * (BLOCKS_A_SIDE / self.grid.side)
        side = BLOCKS_A_SIDE + 2  # with a rim for all that lies outside
        x, y = (cells + 1).clip(0, side - 1).astype(np.intp).T
        blocks = (self.levels[:, ::2].T.astype(np.intp) % BLOCK_FLOORS * side + y) * side + x
        measured_at = np.zeros(BLOCK_FLOORS * side * side)
        for end in blocks:
            np.maximum.at(measured_at, end, self.heard_at)
        return _decayed(self._stats["weight"], measured_at[blocks].min(axis=0) - self.heard_at)

    def _trim(self) -> bool:
        if len(self) <= self._limit:
            return False
        self._stats.keep(self._limit * 9 // 10, self._remembered())
        self._weights = self._trust = None
        return True


def _decayed(weights: Floats, ages: Floats) -> Floats:
    """The weights at these ages. The decay is limited, because tiny floats are slow and underflow."""
    decayed: Floats = weights * np.exp(-np.minimum(ages, 60))
    return decayed
