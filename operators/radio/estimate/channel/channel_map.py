"""The best prediction for any link: a trend for all radios, and kriging round each one that has been heard."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from operators.batch import Array, Floats
from operators.radio.estimate.channel.kriging import Covariance, Residuals, improved, krige, sill_of
from operators.radio.estimate.channel.propagation import Propagation
from operators.radio.grid import Weights
from operators.radio.measure.link_means import LinkMeans
from operators.radio.settings import RadioSettings

TUNING_RADIOS, TUNING_POINTS = 12, 120
"""The size of the sample on which the covariance is fitted."""
CLEARANCES = (0, 0.01, 0.02, 0.04, 0.08)
"""The candidates for `Propagation.clearance`, as shares of the site's side."""
USUAL_SILL, USUAL_SILL_POINTS = 25.0, 3
"""The variance of shadowing in dB² that is assumed at first, and how many points that assumption is worth."""
MAX_OPTIMISM = 1.5
"""By how much the field's errors on new links are taken to exceed, in variance, those on the links it has fitted."""
EXPONENT_DEVIATION = 0.7
"""The deviation of the path loss exponent at lengths at which nothing was measured."""
FLOOR_DEVIATION_DB = 8.0
"""The deviation of the loss to each floor beyond the most that any measured link passes."""
SWEEPS = 4


class Tuning(NamedTuple):
    """The parameters of a channel map that are slow to fit. They are kept between slots and refitted now and then."""

    covariance: Covariance = Covariance()
    sill: float = USUAL_SILL
    """In dB²."""
    clearance: float = 0.0
    field_share: float = 1.0
    """The factor on the loss field in the trend, which is the share of the shadowing that the field explains. A field
    that explains little has mostly fitted noise and the quirks of single radios, and kriging handles those better."""
    shadowing: float = 0.0
    """The variance in dB² about the path loss alone. A prediction far from a radio's links is this uncertain."""

    def to_array(self) -> Floats:
        """All the numbers in one row, for saved state."""
        return np.array([*self.covariance, *self[1:]])

    @classmethod
    def from_array(cls, saved: Floats) -> "Tuning":
        """The inverse of `to_array`."""
        numbers, size = saved.tolist(), len(Covariance._fields)
        return cls(Covariance(*numbers[:size]), *numbers[size:])


class ChannelMap:
    """Predicts RSS from a snapshot of the links and the loss field. A change to either makes it invalid.

    The residuals of a radio's links are kriged for as long as it stays in one place, whether it sent or received
    them. Links are given as in `Propagation`, and radios by number, with -1 for one that was never heard.
    """

    def __init__(self, settings: RadioSettings, links: LinkMeans, field: Floats, tuning: Tuning) -> None:
        self._settings, self._links, self._field, self._tuning = settings, links, field, tuning
        self._side = settings.grid.side

    def estimate(
        self, ends: Floats, radios: Array, levels: Floats, *, deviations: bool, weights: Weights | None = None
    ) -> tuple[Floats, Floats]:
        """The RSS of each link in dBm, and if `deviations` are wanted, that of a new sample about it in dB.

        A caller that asks about the same links again and again saves time by giving their `weights`.
        """
        tuning, grid, field = self._tuning, self._settings.grid, self._field
        losses = grid.losses(field, ends, self._settings.detour) if weights is None else weights.losses(field)
        trend = self._propagation.predict(ends, radios, levels) - tuning.field_share * losses
        prior = tuning.covariance.prior
        # Where both ends were measured round, the two estimates are joined as in Tresp, "A Bayesian Committee Machine".
        precision, weighted = np.full(len(ends), 1 / prior), np.zeros(len(ends))
        places = [_end(ends, levels, end) for end in range(2)]
        support = np.column_stack([self._support(radios[:, end], places[end]) for end in range(2)])
        kriged = (support > 0) & (4 * support >= support[:, ::-1])
        for end in range(2):
            chosen = np.flatnonzero(kriged[:, end])
            own, other = places[end][chosen], places[1 - end][chosen]
            for rows in _groups(np.column_stack([radios[chosen, end], own])):
                known = self._residuals_around(int(radios[chosen[rows[0]], end]), own[rows[0]], self._residuals)
                needed = deviations or bool(kriged[chosen[rows], 1 - end].any())
                mean, left = krige(known, tuning.covariance, self._points(other[rows], own[rows[0]]), variances=needed)
                weighted[chosen[rows]] += mean / left
                precision[chosen[rows]] += 1 / left - 1 / prior
        dbm = trend + weighted / precision
        if not deviations:
            return dbm, np.full(len(ends), np.nan)
        left = np.maximum(1 / precision, tuning.covariance.nugget)
        remote = (left - tuning.covariance.nugget) / (prior - tuning.covariance.nugget)
        variance = tuning.sill * left + remote**2 * max(tuning.shadowing - tuning.sill * prior, 0) + self._links.scatter
        return dbm, np.sqrt(variance + self._trend_variance(ends, radios, levels))

    def stays(self, radio: int) -> bool:
        """Whether a radio made several links, and most of them from the place of its newest."""
        ends = self._ends_of(radio)
        return len(ends) >= 3 and 2 * len(self._ends_at(radio, self._places[ends[-1]])) > len(ends)

    def retuned(self) -> Tuning:
        """A tuning that fits the links better: the trend's part anew, and one step on the covariance."""
        links, losses = self._links, self._losses
        plain, fitted = (self._spread(self._less_trend(0, share * losses)) for share in (0, 1))
        # The field carries what some radios heard over to others, so it adds nothing where one has all the links.
        others = 1 - (max(map(len, self._stations)) / len(links)) ** 2
        share = others * max(1 - fitted / max(plain, 1e-9), 0) if self._settings.path_loss is None else 1.0
        clearances = [self._side * one for one in CLEARANCES] if self._settings.path_loss is None else [0.0]
        clearance = min(clearances, key=lambda one: self._spread(self._less_trend(one, share * losses)))

        def samples(field_share: float) -> list[Residuals]:
            residuals = self._less_trend(clearance, field_share * losses)
            return [
                self._residuals_around(radio, place, residuals).sample(TUNING_POINTS)
                for radio, place in self._best_measured
            ]

        own = samples(share)
        covariance = improved(self._tuning.covariance, own)
        # The field has seen the points that are left out, so their errors flatter it. Those with half as much of it
        # do not, unless it is so good that they are too large by far.
        sill = min(MAX_OPTIMISM * sill_of(own, covariance), sill_of(samples(share / 2), covariance))
        points = min(sum(map(len, own)), len(links) - 1)
        sill += (USUAL_SILL - sill) * (USUAL_SILL_POINTS / (USUAL_SILL_POINTS + points)) ** 2
        return Tuning(covariance, sill, clearance, share, plain)

    @cached_property
    def _losses(self) -> Floats:
        return self._links.weights().losses(self._field)

    @cached_property
    def _stale(self) -> Floats:
        return self._links.staleness(self._tuning.sill) / self._tuning.sill

    @cached_property
    def _propagation(self) -> Propagation:
        return self._fitted(self._tuning.clearance, self._tuning.field_share * self._losses)

    @cached_property
    def _residuals(self) -> Floats:
        links, losses = self._links, self._tuning.field_share * self._losses
        return links.rss_dbm + losses - self._propagation.predict(links.ends, links.radios, links.levels)

    def _fitted(self, clearance: float, losses: Floats) -> Propagation:
        propagation = Propagation(self._settings, self._settings.path_loss, clearance)
        if len(self._links):
            propagation.fit(self._links, losses, SWEEPS)
        return propagation

    def _less_trend(self, clearance: float, losses: Floats) -> Floats:
        links = self._links
        return links.rss_dbm + losses - self._fitted(clearance, losses).predict(links.ends, links.radios, links.levels)

    def _spread(self, residuals: Floats) -> float:
        return float(np.average(residuals**2, weights=self._links.trust))

    def _trend_variance(self, ends: Floats, radios: Array, levels: Floats) -> Floats:
        """What is added for a radio with no offset of its own, and for links unlike any that were measured."""
        links, propagation = self._links, self._propagation
        if not len(links):
            return np.zeros(len(ends))
        terms, seen = propagation.terms(ends, levels), propagation.terms(links.ends, links.levels)
        beyond = terms - terms.clip(seen.min(axis=1, keepdims=True), seen.max(axis=1, keepdims=True))
        strangers = np.column_stack([~np.isin(radios[:, end], links.radios[:, end]) for end in range(2)])
        offsets = strangers @ np.mean(propagation.offsets(links.radios) ** 2, axis=0)
        variance: Floats = (
            offsets + (EXPONENT_DEVIATION * beyond[0]) ** 2 + (FLOOR_DEVIATION_DB * (beyond[1] + beyond[2])) ** 2
        )
        return variance

    # The ends of all links are numbered: link i has its tx at 2i and its rx at 2i + 1, so `^ 1` gives the other end.

    @cached_property
    def _places(self) -> Floats:
        """The x, y, z and floor of every end."""
        return np.column_stack([self._links.ends.reshape(-1, 2), self._links.levels.reshape(-1, 2)[:, ::-1]])

    @cached_property
    def _by_radio(self) -> dict[int, Array]:
        radios = self._links.radios.ravel()
        return {int(radios[rows[0]]): rows for rows in _groups(radios[:, None])}

    def _ends_of(self, radio: int) -> Array:
        return self._by_radio.get(radio, np.zeros(0, np.intp))

    def _spots(self, places: Floats) -> Floats:
        """Scale places so that a distance of at most 1 means the same spot: within half a cell, on one floor."""
        return np.column_stack([places[:, :2] * (2 / self._settings.grid.cell), 4 * places[:, 3]])

    def _ends_at(self, radio: int, place: Floats) -> Array:
        ends = self._ends_of(radio)
        there: Array = ends[np.linalg.norm(self._spots(self._places[ends] - place), axis=1) <= 1]
        return there

    def _support(self, radios: Array, places: Floats) -> Array:
        """How many links each radio has made from its place."""
        support = np.zeros(len(radios), np.intp)
        for rows in _groups(radios[:, None]):
            if len(ends := self._ends_of(int(radios[rows[0]]))):
                if (places[rows] == places[rows[0]]).all():
                    support[rows] = len(self._ends_at(int(radios[rows[0]]), places[rows[0]]))
                else:
                    from scipy.spatial import KDTree

                    tree = KDTree(self._spots(self._places[ends]))
                    support[rows] = tree.query_ball_point(self._spots(places[rows]), 1 - 1e-9, return_length=True)
        return support

    def _points(self, places: Floats, radio_at: Floats) -> Floats:
        points: Floats = (places - [*radio_at[:2], 0, 0]) / [self._side, self._side, self._side, 1]
        return points

    def _residuals_around(self, radio: int, place: Floats, residuals: Floats) -> Residuals:
        """The residuals of the links that a radio has made from a place."""
        links, ends = self._links, self._ends_at(radio, place)
        rows = ends // 2
        noise = links.scatter / self._tuning.sill / links.samples[rows]
        return Residuals(self._points(self._places[ends ^ 1], place), residuals[rows], noise, self._stale[rows])

    @cached_property
    def _stations(self) -> list[Array]:
        """The ends of each radio in each of its places."""
        return _groups(np.column_stack([self._links.radios.ravel(), np.floor(self._spots(self._places))]))

    @cached_property
    def _best_measured(self) -> list[tuple[int, Floats]]:
        """Radios and places that have many links, spread evenly over all such."""
        radios, groups = self._links.radios.ravel(), self._stations
        sizes = np.array([len(ends) for ends in groups])
        large = np.flatnonzero(4 * sizes >= min(sizes.max(), 4 * TUNING_POINTS))
        chosen = [groups[at][0] for at in large[:: math.ceil(len(large) / TUNING_RADIOS)].tolist()]
        return [(int(radios[end]), self._places[end]) for end in chosen]


def _end(ends: Floats, levels: Floats, end: int) -> Floats:
    """The x, y, z and floor of one end of each link."""
    return np.column_stack([ends[:, 2 * end : 2 * end + 2], levels[:, 2 * end + 1], levels[:, 2 * end]])


def _groups(keys: Array) -> list[Array]:
    """The numbers of the rows that are equal, for each distinct row."""
    order = np.lexsort(keys.T)
    return np.split(order, 1 + np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1))) if len(keys) else []
