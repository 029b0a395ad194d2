"""Where a fixed radio is, from the strength of its links to known places."""

from collections.abc import Iterable

import numpy as np

from operators.batch import Floats
from operators.radio.estimate.channel.model import ChannelModel
from operators.radio.estimate.channel.propagation import Propagation
from operators.radio.grid import Grid
from operators.radio.measure.link_means import LinkMeans
from operators.radio.measure.radios import FLOOR, PlacedSamples, Radios
from operators.state import Axes, Declared, array

GROWTH, MAX_SAMPLES_BETWEEN = 1.2, 2_000
"""A radio is located again when its samples have grown by this factor, or by this many."""
MAX_LINKS = 200
CANDIDATES_A_SIDE = 15
NOISE_DB = 6.0
OFFSET_DB = 8.0
"""The deviation of the radio's own level from the site's. It decides when the links all lie to one side."""
INDEPENDENT_LINKS = 30
"""The most that the links count for, since neighbours share their shadowing."""


class Locator(Declared):
    """Keeps the estimates of the radios that `nodes` lists without a position, and moves their links with them."""

    _samples = array(0, 2)
    """For each radio, how many samples it had while it had no position: in all, and as of its latest estimate."""

    def __init__(self, grid: Grid, radios: Radios, channel_model: ChannelModel) -> None:
        super().__init__()
        self._grid, self._radios, self._channel_model = grid, radios, channel_model

    def update(self, readings: PlacedSamples) -> None:
        """Locate the radios whose samples have grown by a good share, these readings included."""
        numbers = readings.keys[:, :2].ravel()
        if len(numbers := numbers[self._radios.unplaced[numbers]]):
            self._samples = np.pad(self._samples, [(0, len(self._radios) - len(self._samples)), (0, 0)])
            now, then = self._samples.T
            now += np.bincount(numbers, minlength=len(now))
            due = np.flatnonzero(now > np.minimum(GROWTH * then, then + MAX_SAMPLES_BETWEEN))
            then[due] = now[due]
            self.relocate(due.tolist())

    def relocate(self, numbers: Iterable[int]) -> None:
        """Estimate the places of these radios anew."""
        radios, model, facts = self._radios, self._channel_model, self._radios.facts
        for number in numbers:
            floor = float(facts[number, FLOOR]) if radios.floor_is_stated(number) else None
            if place := locate(number, model.links, model.propagation, self._grid, floor):
                radios.locate(number, *place)
                model.move(number, *place)

    def loaded(self, axes: Axes) -> None:
        """A position that is now in `nodes` replaces an estimate. The radios and the model must be loaded first."""
        facts, unplaced = self._radios.facts, self._radios.unplaced
        for number in np.flatnonzero(self._samples[:, 0]).tolist():
            if not unplaced[number] and not self._radios.reports_position(number):
                x, y, floor = np.nan_to_num(facts[number, : FLOOR + 1]).tolist()
                self._channel_model.move(number, x, y, floor)
                self._samples[number] = 0


def locate(
    radio: int, links: LinkMeans, propagation: Propagation, grid: Grid, floor: float | None
) -> tuple[float, float, float] | None:
    """The x, y and floor at which the path loss best explains a radio's links, or None if it has none.

    The position is the mean of its posterior over the area and a margin, worked out twice: the second time on a finer
    grid round the first answer. Without a given `floor`, it is the likeliest of those that its peers were on.
    """
    rows, own = np.nonzero(links.radios == radio)
    if not len(rows):
        return None
    every = slice(None, None, 1 + len(rows) // MAX_LINKS)
    rows, own = rows[every], own[every]
    peers, peer_levels = (
        column[rows].reshape(-1, 2, 2)[np.arange(len(rows)), 1 - own] for column in (links.ends, links.levels)
    )
    height = links.levels[rows[0], 2 * own[0] + 1]
    radios = np.where(links.radios[rows] == radio, -1, links.radios[rows])
    measured = links.rss_dbm[rows] - propagation.offsets(radios).sum(axis=1) - propagation.gain_db
    worth = min(len(rows), INDEPENDENT_LINKS)

    def costs(candidates: Floats, on_floor: float) -> Floats:
        """Minus twice the log-likelihood of each candidate, with the noise and the radio's level unknown."""
        ends = np.hstack([np.repeat(candidates, len(rows), axis=0), np.tile(peers, (len(candidates), 1))])
        levels = np.tile(np.hstack([np.tile([on_floor, height], (len(rows), 1)), peer_levels]), (len(candidates), 1))
        errors = measured + (propagation.slopes @ propagation.terms(ends, levels)).reshape(len(candidates), -1)
        total: Floats = (
            worth * np.log(errors.var(axis=1) + NOISE_DB**2 / worth) + (errors.mean(axis=1) / OFFSET_DB) ** 2
        )
        return total

    corners = np.reshape(grid.area, (2, 2))
    centre, reach = corners.mean(axis=0), 0.6 * (corners[1] - corners[0])
    steps = np.linspace(-1, 1, CANDIDATES_A_SIDE)
    lattice = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    if floor is None:
        loudest = np.argsort(-measured, kind="stable")[: 1 + len(rows) // 4]
        floor = min(
            np.unique(peer_levels[loudest, 0]).tolist(), key=lambda one: costs(centre + reach * lattice, one).min()
        )
    for _ in range(2):
        candidates = centre + reach * lattice
        cost = costs(candidates, floor)
        weights = np.exp(np.maximum(cost.min() - cost, -100) / 2)
        centre = np.average(candidates, axis=0, weights=weights)
        spread = np.sqrt(np.average((candidates - centre) ** 2, axis=0, weights=weights))
        reach = np.clip(3 * spread, 3 * reach / CANDIDATES_A_SIDE, reach)
    return float(centre[0]), float(centre[1]), floor
