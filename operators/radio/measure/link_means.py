"""The mean RSS of each link. The channel model is learned from these alone."""

import math
from typing import NamedTuple

import numpy as np

from operators.batch import Array, Floats
from operators.radio.grid import Weights
from operators.radio.measure.radios import PlacedSamples
from operators.radio.measure.running_stats import RunningStats, means
from operators.radio.settings import RadioSettings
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
LEAST_SCATTER = 1.0
"""In dB². Most radios report whole dB, and until links repeat nothing is known of the scatter."""
OUTLIER = 50
"""A squared error counts for at most so many times the median of its slot."""
COVERED = 120.0
"""A slot whose median is above this many dB² shows a covered antenna, and says nothing of the scatter."""
MAX_SAMPLES = 1_000
"""What a mean stands for at most, unless `memory` is set."""
REPLACED_AFTER = 3.0
"""The memories after which a new measurement replaces those round it, so that one survey does not undo itself."""
HOUR = 3600.0
VISIT_SECONDS = 60.0
USUAL_DRIFT = 0.5
"""The `drift` until a site has shown its own. It gives the 2 dB by which places in a library changed in two months."""
AT_FLOOR_DB = 3.0
"""A reading that is at most this far above a receiver's noise floor is mostly noise."""

_VISIT = ("visited_at", "pause", "before_dbm", "before_weight", "visit_share", "unreviewed", "unreviewed_dbm")
"""When the latest visit began, after what pause, the mean and weight before it, and its share of the present mean.
Then the number and the sum of the samples, as measured, since `take_unreviewed`."""


class Changes(NamedTuple):
    """The links of a slot's samples, as `RunningStats.find` gives them."""

    rows: Array
    first: Array
    place: Array
    db: Floats
    """For each link, by how much its samples less the gains exceed its mean. NaN for a new link."""


def ageing(seconds: Floats | float) -> Floats:
    """How much a level changes in a time: hardly at all within minutes, and by 1 for each factor e beyond an hour."""
    aged: Floats = np.log1p(np.square(seconds / HOUR)) / 2
    return aged


class LinkMeans(Declared):
    """A mean for each link, over all its channels and less its radios' gains. A radio that moves makes new links.

    A mean grows uncertain while its link is not heard, so new samples count for more after a longer pause. A link's
    `trust` falls when the surroundings of both its ends are measured again. Times are seconds on the clock `now`.

    The samples of a link are grouped into visits of about a minute. The mean from before the latest visit is kept, so
    that the visit can be compared with it, and corrected if the radios' gains turn out to have been different.
    """

    _stats: RunningStats = child("")
    now = number(0.0, key="sums")
    _recent_samples = number(0.0, key="sums")
    _squares = number(0.0, key="sums")
    _freedom = number(0.0, key="sums")
    """The summed squares of samples about their links' means, and their degrees of freedom."""
    _time = number(math.inf)
    """The epoch time at `now`."""
    drift = number(USUAL_DRIFT)
    """The variance in dB² by which a link's level changes for each unit of `ageing`."""

    def __init__(self, settings: RadioSettings) -> None:
        super().__init__()
        self.grid, self._ellipse = settings.grid, settings.detour
        self.slot, self._memory = settings.slot, settings.memory
        self.drifts = settings.memory != math.inf
        """False if `memory` is forever, which says that the site does not change by itself."""
        self.visit_seconds = max(VISIT_SECONDS, 2 * settings.slot)
        self._limit = min(MAX_LINKS, MAX_LINK_ROWS // self.grid.shape[0])
        self._stats = RunningStats(6, self._limit, ends=4, levels=4, rss_dbm=1, heard_at=1, **dict.fromkeys(_VISIT, 1))
        self.fresh = 0
        """How many links of the latest slot are new, or had not been heard for an hour."""
        self._weights: Weights | None = None
        self._trust: Floats | None = None

    def __len__(self) -> int:
        return len(self._stats)

    def advance(self, time: float) -> None:
        """Move the clock to the start of the next slot that has samples."""
        self.now += max(time - self._time, self.slot)
        self._time, self.fresh = time, 0

    def changes(self, readings: PlacedSamples, gains_db: Floats | float = 0.0) -> Changes:
        """Find the links of a slot's audible samples, given the sum of the two radios' gains for each.

        A new link gets a row with its place, so the result must be passed to `add`.
        """
        stats, known = self._stats, len(self)
        rows, first, place = stats.find(readings.keys)
        change = means(place, readings.dbm - gains_db) - stats["rss_dbm"][rows]
        if (new := rows >= known).any():
            added, samples = rows[new], first[new]
            stats["ends"][added], stats["levels"][added] = readings.positions[samples], readings.levels[samples]
            stats["heard_at"][added], stats["visited_at"][added], change[new] = self.now, self.now, np.nan
        return Changes(rows, first, place, change)

    def add(self, readings: PlacedSamples, gains_db: Floats | float, changes: Changes) -> bool:
        """Learn the samples. Says whether all their links have been heard without a pause since an earlier visit."""
        stats, (rows, _, place, _) = self._stats, changes
        links, dbm = stats.rows(rows), readings.dbm - gains_db
        pause, count = self.now - links["heard_at"], np.bincount(place)
        if (begins := self.now - links["visited_at"] >= self.visit_seconds).any():
            for column, start in zip(_VISIT, (self.now, pause, links["rss_dbm"], links["weight"], 0), strict=False):
                np.copyto(links[column], np.asarray(start), where=begins)
        before = dbm - links["rss_dbm"][place]
        self.fresh = int(np.count_nonzero((links["weight"] == 0) | (pause > HOUR)))
        earlier = self._aged(links["weight"], pause)
        weight = earlier + count
        change = np.bincount(place, before) / weight
        self._learn_scatter(before * (before - change[place]), len(place) - np.maximum(1 - earlier, 0).sum())
        links["rss_dbm"] += change
        links["visit_share"] = (links["visit_share"] * earlier + count) / weight
        links["weight"], links["heard_at"] = weight, self.now
        links["unreviewed"] += count
        links["unreviewed_dbm"] += np.bincount(place, readings.dbm)
        stats.put(rows, links)
        self._trust = None
        self._trim()
        return bool(links["before_weight"].all() and links["pause"].max() <= self.visit_seconds)

    def news(self, samples: int, forgetting: float) -> float:
        """The share of the recent samples that a slot's samples make up. It says how much there is to fit anew."""
        self._recent_samples = forgetting * self._recent_samples + samples
        return samples / self._recent_samples

    def take_unreviewed(self) -> Array:
        """A copy of the links that were heard since the last call, with the columns of `_VISIT`."""
        links = self._stats.rows(rows := np.flatnonzero(self._stats["unreviewed"]))
        self._stats["unreviewed"][rows] = self._stats["unreviewed_dbm"][rows] = 0
        return links

    def as_links(self, misses: Floats) -> Array:
        """Rows of two radios, their ends and their levels, in the form of `take_unreviewed` but with no samples."""
        links = np.zeros(len(misses), self._stats.rows(np.zeros(0, np.intp)).dtype)
        links["key"][:, :2], links["ends"], links["levels"] = np.split(misses, [2, 6], axis=1)
        return links

    def correct(self, since: Floats, change_db: Floats, floors_dbm: Floats) -> None:
        """Record that the gains have been higher by `change_db` than `add` was told, from the times `since` on.

        Both are by radio, as tx and as rx. A link whose latest visit, less the gains, is at most at its entry of
        `floors_dbm` could not have shown a fall. It goes back to its mean from before the visit.
        """
        stats, radios = self._stats, self.radios
        length = self.heard_at - stats["visited_at"] + self.slot
        after = ((self.heard_at[:, None] - since[radios, [0, 1]] + self.slot) / length[:, None]).clip(0, 1)
        change = (after * change_db[radios, [0, 1]]).sum(axis=1)
        bounded = (change < 0) & (self._visit_dbm() <= floors_dbm)
        stats["rss_dbm"][:] -= np.where(bounded, 0, change * stats["visit_share"])
        undone = bounded & (change < -AT_FLOOR_DB) & (stats["before_weight"] > 0)
        stats["rss_dbm"][undone], stats["visit_share"][undone] = stats["before_dbm"][undone], 0

    def restart(self, chosen: Array, change_db: float) -> None:
        """Replace the means of these links by those of their latest visits, raised by `change_db`."""
        stats = self._stats
        chosen = chosen & (stats["visit_share"] > 0)
        stats["rss_dbm"][chosen] = self._visit_dbm()[chosen] + change_db
        stats["weight"][chosen] *= stats["visit_share"][chosen]
        stats["visit_share"][chosen], self._trust = 1, None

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

    def staleness(self, sill: float) -> Floats:
        """The variance in dB² by which each link has changed since it was heard.

        If `memory` is set, a link whose surroundings were measured again some memories later is of no more use.
        """
        stale: Floats = self.drifts * self.drift * ageing(self.now - self.heard_at)
        if self._memory is not None and self.drifts:
            stale += sill * np.minimum(self._superseded() / (REPLACED_AFTER * self._memory), 10) ** 2
        return stale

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

    def _aged(self, weights: Floats, pauses: Floats) -> Floats:
        """What means of these weights are still worth after a pause, as in a Kalman filter."""
        if not self.drifts:
            return weights
        kept = np.minimum(weights, MAX_SAMPLES) if self._memory is None else _decayed(weights, pauses / self._memory)
        aged: Floats = kept / (1 + kept * ageing(pauses) * (self.drift / max(self.scatter, LEAST_SCATTER)))
        return aged

    def _learn_scatter(self, squares: Floats, freedom: float) -> None:
        if squares.max() > OUTLIER * LEAST_SCATTER:
            # A step of a gain which is yet to be found must not be learned as scatter.
            if (usual := float(np.median(squares))) > COVERED and len(squares) > 2:
                return
            squares = np.minimum(squares, OUTLIER * max(usual, LEAST_SCATTER))
        total = self._squares + float(squares.sum())
        excess = max((self._freedom + freedom) / SCATTER_SAMPLES, 1)
        self._squares, self._freedom = total / excess, (self._freedom + freedom) / excess

    def _visit_dbm(self) -> Floats:
        before = self._stats["before_dbm"]
        visit: Floats = before + (self.rss_dbm - before) / np.maximum(self._stats["visit_share"], 1e-9)
        return visit

    def _remembered(self) -> Floats:
        """Each link's weight, decayed up to the last time that both of its ends' blocks were measured."""
        if not self.drifts:
            return self._stats["weight"]
        if self._memory is None:
            remembered: Floats = self._stats["weight"] / (1 + self._superseded() / HOUR)
            return remembered
        return _decayed(self._stats["weight"], self._superseded() / self._memory)

    def _superseded(self) -> Floats:
        """For each link, the seconds from its last sample to the last time that both its ends' blocks were measured."""
        cells = (self.ends.reshape(-1, 2, 2) - self.grid.area[:2]) * (BLOCKS_A_SIDE / self.grid.side)
        side = BLOCKS_A_SIDE + 2  # with a rim for all that lies outside
        x, y = (cells + 1).clip(0, side - 1).astype(np.intp).T
        blocks = (self.levels[:, ::2].T.astype(np.intp) % BLOCK_FLOORS * side + y) * side + x
        measured_at = np.zeros(BLOCK_FLOORS * side * side)
        for end in blocks:
            np.maximum.at(measured_at, end, self.heard_at)
        seconds: Floats = measured_at[blocks].min(axis=0) - self.heard_at
        return seconds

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
