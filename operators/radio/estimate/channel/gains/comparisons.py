"""Recent comparisons of what was heard with what was expected, by pair of radios and by sector."""

import math

import numpy as np

from operators.batch import Array, Floats
from operators.radio.estimate.channel.gains.references import References, sides_of
from operators.radio.measure.link_means import USUAL_DRIFT, LinkMeans, ageing
from operators.radio.measure.running_stats import RunningStats
from operators.state import Declared, array, child, number

MAX_COMPARISONS = 200_000
BEARINGS = 8
MOMENT_SECONDS, MOMENTS = 20, 17
"""A sector of a moving radio has a row for each stretch of this length, and reuses its rows after so many."""
MAX_SAMPLES, INDEPENDENT_SAMPLES = 24, 4
"""The samples that a comparison is the mean of, and how many independent ones they are worth, at most."""
LEAST_VARIANCE = 2.0
"""In dB². People and doors change a whole sector by about this much."""
USUAL_SWAY = 8.0
"""The `sway` until a site has shown its own."""
OUTLIER = 10
PRIOR_ROWS, LEARNED_ROWS = 20, 1_000
"""How many comparisons the usual sway and drift are worth, and how many the learned ones stand for at most."""
LOCAL_AT_ONCE, LOCAL_IN_TIME = 0.002, 0.05
"""The chance that a sector has changed by itself, by any amount: within minutes, and in hours or on another route."""
MISSED = 0.3
"""The chance that a scan misses a radio which is strong enough."""

_MEANS = ("dbm", "expected_dbm", "noise", "age", "local")


class Comparisons(Declared):
    """Neighbouring places change together, so the evidence on a gain is counted by sector and not by sample.

    A sector is an eighth of the bearings and an octave of the distances between two radios. A row's `weight` counts
    its audible samples. If there are none, `dbm` means nothing. `expected_dbm` includes the gains.
    """

    _stats: RunningStats = child("")
    sway = number(USUAL_SWAY)
    """The variance in dB² by which a walker's body changes all readings of a radio for a while. It is taken to be half
    of what two visits differ by beyond their noise and their age. The other half is peculiar to each sector."""
    _moments = array(2, 3)
    """The normal equations from which the sway and the links' drift are learned."""

    def __init__(self, links: LinkMeans) -> None:
        super().__init__()
        self._links = links
        self._stats = RunningStats(4, MAX_COMPARISONS, began=1, ended=1, **dict.fromkeys(_MEANS, 1))

    def __getitem__(self, column: str) -> Array:
        return self._stats[column]

    @property
    def sides(self) -> Array:
        """The two sides of each row."""
        return sides_of(self._stats["key"])

    def add(self, asked: Array, usual: References, moving: Array, began: float, since: Floats) -> Array:
        """Take rows of `LinkMeans` that were heard from the time `began` on, and return the rows that they went to.

        `usual` includes the gains. For each link, `moving` says whether one of its radios roams, and `since` is the
        time from which its gains have been the present ones.
        """
        stats, now = self._stats, self._links.now
        if len(stats) > MAX_COMPARISONS:
            stats.keep(MAX_COMPARISONS * 9 // 10, stats["ended"])
        moments = moving * (int(began // max(MOMENT_SECONDS, self._links.slot)) % MOMENTS)
        rows, first, place = stats.find(np.column_stack([asked["key"][:, :2], _sectors(asked, moving), moments]))
        table, samples = stats.rows(rows), asked["unreviewed"]
        count = np.bincount(place, samples)
        # Where anything was heard, the misses are left out.
        weights = np.where(count[place] > 0, samples, 1)
        local = LOCAL_AT_ONCE + LOCAL_IN_TIME * np.where(usual.own, np.minimum(ageing(usual.age), 1), 1)
        columns = asked["unreviewed_dbm"] / np.maximum(samples, 1), usual.dbm, usual.variance, usual.age, local
        total = np.bincount(place, weights)
        new = {name: np.bincount(place, weights * one) / total for name, one in zip(_MEANS, columns, strict=True)}
        # What a walker's body adds to one reading, it adds to all that are taken in the same spot.
        new["noise"] /= np.where(moving[first], np.bincount(place, samples > 0), count).clip(1, INDEPENDENT_SAMPLES)
        jump = new["dbm"] - new["expected_dbm"] - table["dbm"] + table["expected_dbm"]
        jumped = (count > 0) & (jump**2 > 9 * (LEAST_VARIANCE + new["noise"]))
        ended = (began - table["ended"] > self._links.visit_seconds) | (table["began"] < since[first])
        anew = (table["ended"] == 0) | ended | jumped | ((count > 0) & (table["weight"] == 0))
        earlier = np.where(anew, 0, np.minimum(table["weight"], MAX_SAMPLES))
        share = np.where(earlier > 0, count / np.maximum(earlier + count, 1), 1)
        for name, values in new.items():
            table[name] += share * (values - table[name])
        table["weight"], table["began"] = earlier + count, np.where(anew, began, table["began"])
        # A miss does not prolong a comparison of audible samples, or a radio that has gone would never show.
        table["ended"] = np.where(share > 0, now, table["ended"])
        stats.put(rows, table)
        return rows

    def correct(self, since: Floats, change_db: Floats) -> None:
        """Record that each side's gain has been higher by `change_db` from its time `since` on."""
        sides = self.sides
        self["expected_dbm"][:] += ((self["began"][:, None] >= since[sides]) * change_db[sides]).sum(axis=1)

    def shared(self, rows: Array | slice = slice(None)) -> Floats:
        """The variance in dB² by which each row's whole sector may have changed. The column `noise` comes on top."""
        shared: Floats = LEAST_VARIANCE + self._links.drift * self._links.drifts * ageing(self["age"][rows])
        shared += self.sway / 2 * self.moving(rows)  # a sector is seen from several sides
        return shared

    def moving(self, rows: Array | slice = slice(None)) -> Array:
        """Which rows have a radio that roams."""
        moving: Array = self["key"][rows, 2] != 0
        return moving

    def learn(self, rows: Array, errors: Floats) -> None:
        """Fit the sway and `LinkMeans.drift` to the `errors` of fresh rows."""
        terms = np.vstack([2.0 * self.moving(rows), ageing(self["age"][rows])])
        if not len(rows) or terms.max() < 1:
            return
        # Bounded by the other rows, so that a step which is yet to be found is not learned as usual.
        limit = min(OUTLIER * np.median(errors**2), 6 * np.median(self.shared(rows) + self["noise"][rows]))
        excess = np.minimum(errors**2, limit) - self["noise"][rows]
        self._moments *= 1 - min(len(rows) / LEARNED_ROWS, 1)
        self._moments += terms @ np.vstack([terms, excess]).T
        prior = PRIOR_ROWS * np.array([4.0, 9.0])
        gram, sums = self._moments[:, :2] + np.diag(prior), self._moments[:, 2] + prior * [USUAL_SWAY, USUAL_DRIFT]
        self._links.drift = drift = max(float(np.linalg.solve(gram, sums)[1]), USUAL_DRIFT)
        self.sway = max(float((sums[0] - gram[0, 1] * drift) / gram[0, 0]), 1.0)

    def sector_numbers(self, rows: Array | slice = slice(None)) -> Array:
        """Equal for the rows of one pair and one sector, with the misses apart."""
        key = self["key"][rows]
        numbers: Array = ((key[:, 2] * 2**14 + key[:, 0]) * 2**14 + key[:, 1]) * 2 + (self["weight"][rows] > 0)
        return numbers

    def likelihoods(self, rows: Array, changes_db: Floats, floors_dbm: Floats, faint: float) -> Floats:
        """What each row adds to the log-likelihood of the rows after it, if the gains were higher by `changes_db`.

        The rows are oldest first, and those of one sector share a change. A reading at its floor only says
        that the signal is at most so strong, and a miss that it is probably below the level `faint`.
        """
        from scipy.special import expit

        groups = self.sector_numbers(rows)
        order = np.argsort(groups, kind="stable")
        rows, floors = rows[order], floors_dbm[order, None]
        stops = groups[order].searchsorted(groups[order], "right")
        precision, expected = 1 / self["noise"][rows, None], self["expected_dbm"][rows, None] + changes_db
        heard = self["weight"][rows, None] > 0
        errors = np.where(heard, np.maximum(self["dbm"][rows, None], floors), faint) - np.maximum(expected, floors)

        def from_here_on(values: Floats) -> Floats:
            sums = np.vstack([values[::-1].cumsum(axis=0)[::-1], 0 * values[:1]])
            within: Floats = sums[:-1] - sums[stops]
            return within

        total = from_here_on(precision)
        errors = from_here_on(precision * errors) / total / np.sqrt(self.shared(rows)[:, None] + 1 / total)
        fitting = np.exp(-np.minimum(errors**2 / 2, 50)) + self["local"][rows, None]
        errors = np.maximum(errors, errors[:, [len(changes_db) // 2]])  # misses never speak against a rise
        logs = np.log(np.where(heard, fitting, MISSED + (1 - MISSED) * expit(1.7 * errors)))
        followed = np.flatnonzero(np.arange(len(rows)) + 1 < stops)
        logs[followed] -= logs[followed + 1]
        added: Floats = logs[order.argsort()]
        return added


def _sectors(links: Array, moving: Array) -> Array:
    """A number for the sector of each row of `LinkMeans`. It is zero unless the link has a `moving` end."""
    if not moving.any():
        return np.zeros(len(links), np.int64)
    dx, dy = (links["ends"][:, 2:] - links["ends"][:, :2]).T
    bearing = np.floor(np.arctan2(dy, dx) * (BEARINGS / 2 / math.pi)) % BEARINGS
    octave = np.floor(np.log2(np.hypot(dx, dy) + 1e-9)) + 32
    floors = np.round(links["levels"][:, 2] - links["levels"][:, 0])
    return np.where(moving, bearing + BEARINGS * (octave + 128 * floors), 0).astype(np.int64)
