"""The usual state of a site: its path loss, its loss field and its channel map, learned together from RSS."""

import math

import numpy as np

from operators.batch import Array, Floats, State, part
from operators.radio.estimate.channel.channel_map import ChannelMap, Tuning
from operators.radio.estimate.channel.gains.gains import Gains
from operators.radio.estimate.channel.propagation import Propagation
from operators.radio.estimate.field.convex import FieldProblem, ProximalGradient
from operators.radio.estimate.field.sgd import FieldSgd
from operators.radio.grid import Weights, grid_changed
from operators.radio.measure.link_means import LinkMeans
from operators.radio.measure.radios import PlacedSamples
from operators.radio.settings import RadioSettings
from operators.state import UNCHANGED, Axes, Declared, array, child, number

MEMORY_SLOTS = 1000
STEPS_A_ROUND = 5
NEWS_A_ROUND = 0.01
"""The share of the statistics that must be new for another round to be worth its time."""
MAX_SLOTS_A_ROUND = 50
SETTLED, MAX_PATIENCE = 0.1, 8.0
"""A round that moves the links' predictions by less than this share of their errors doubles the news that the next one
waits for, up to this factor. One that moves them by more halves it."""
NEWS_A_TUNING, NEWS_OF_A_REPEAT = 0.35, 0.3
"""The tuning is of how links differ from each other, so links that are heard all the time count for less."""
TUNINGS_ANEW = 5
KNOWN_AFTER = 100
"""Samples after which a radio's offsets count as learned."""
MAX_ROUNDS = 10
MAX_WORK = 60_000_000
"""Multiplications a slot, beyond which only one round is made."""


class ChannelModel(Declared):
    """Predicts the RSS between any two points.

    The `averaged` method keeps the links' statistics and takes warm steps on the batch problem, in rounds that
    come as fast as the statistics change. The `sgd` method steps on each slot's samples alone. Either way the
    path loss is refitted to the statistics in each round. To these two, `predict` and `estimate` add the
    kriging of a `ChannelMap`. All three are learned from samples less their radios' `gains`, and predictions add the
    present gains again.

    Links are given as in `Propagation`, between numbered radios, with -1 for any radio.
    """

    _heard = array(0)
    """By radio number, its samples so far, up to `KNOWN_AFTER`."""
    _rounds_due = number(0.0)
    _patience = number(1.0)
    _tuning = array(len(Tuning().to_array()), fill=Tuning().to_array())
    _tunings_due = number(0.0)
    links: LinkMeans = child()
    gains: Gains = child()
    propagation: Propagation = child("path_loss", when=lambda model: model.propagation.learned)
    _averaged: ProximalGradient | None = child()
    _sgd: FieldSgd | None = child()
    """The solver of the loss field is saved under the name of its method. The other one is None."""

    def __init__(self, settings: RadioSettings) -> None:
        super().__init__()
        self._settings, grid = settings, settings.grid
        self._forgetting = settings.forgetting(MEMORY_SLOTS)
        self.links = LinkMeans(settings)
        self.propagation = Propagation(settings, settings.path_loss)
        self.gains = Gains(self.links, self.propagation)
        self._solver: FieldSgd | ProximalGradient
        self._averaged = self._sgd = None
        if settings.method == "sgd":
            self._solver = self._sgd = FieldSgd(grid, settings.detour, forgetting=self._forgetting)
        else:
            self._solver = self._averaged = ProximalGradient(grid.shape)
        self._fits_links = (
            settings.method != "sgd" or settings.path_loss is None or len(settings.placed) < len(settings.nodes)
        )
        """Only `sgd` with a given path loss and given positions fits nothing to them, and so has no kriging."""
        self._map: tuple[int, ChannelMap] | None = None
        self.version = 0
        """Rises whenever the predictions change. It is for caches, and is not saved."""

    @property
    def field(self) -> Floats:
        """The loss field."""
        return self._solver.field

    @property
    def tuning(self) -> Tuning:
        """The parameters of the channel map, as last fitted."""
        return Tuning.from_array(self._tuning)

    @property
    def map(self) -> ChannelMap:
        """The channel map as of now."""
        if self._map is None or self._map[0] != self.version:
            links = self.links if self._fits_links else LinkMeans(self._settings)
            self._map = self.version, ChannelMap(self._settings, links, self.field, self.tuning)
        return self._map[1]

    def hear(self, time: float, readings: PlacedSamples, listed: Array) -> None:
        """Put a slot's RSS samples among the links, and follow the gains. `listed` masks the radios in `nodes`."""
        self.version += 1
        self.links.advance(time)
        self.gains.hear(readings, listed, self.tuning)

    def learn(self, readings: PlacedSamples, effort: int = 1) -> None:
        """Fit the model to the audible samples that `hear` was last given.

        `effort` multiplies the limit on the slot's work, for one that holds a whole survey.
        """
        settings, radios = self._settings, readings.keys[:, :2]
        heard = np.bincount(radios.ravel(), minlength=len(self._heard))
        heard[: len(self._heard)] += self._heard.astype(np.intp)
        self._heard = np.minimum(heard, float(KNOWN_AFTER))
        if self._fits_links and len(self.links):
            news = self.links.news(len(radios), self._forgetting)
            due = max(news / (NEWS_A_ROUND * self._patience), 1 / MAX_SLOTS_A_ROUND)
            rounds, self._rounds_due = divmod(self._rounds_due + due, 1)
            for _ in range(min(int(rounds), effort * self._affordable_rounds()) if rounds else 0):
                settled = self.refine(STEPS_A_ROUND) < SETTLED
                self._patience = min(max(self._patience * (2 if settled else 0.5), 1), MAX_PATIENCE)
                if settled and self._patience == MAX_PATIENCE:
                    break
            news = max(self.links.fresh / len(self.links), NEWS_OF_A_REPEAT * news)
            tunings, self._tunings_due = divmod(self._tunings_due + news / NEWS_A_TUNING, 1)
            self.retune(effort if tunings else 0)
        if self._sgd is not None:
            unobstructed = self.propagation.predict(readings.positions, radios, readings.levels) + self.gains.of(radios)
            self._sgd.update(readings.positions, unobstructed - readings.dbm, settings.nuclear, settings.l1)
            self.version += 1

    def retune(self, steps: int) -> None:
        """Fit the channel map's tuning to the links."""
        for _ in range(steps):
            self._tuning = self.map.retuned().to_array()
            self.version += 1

    def move(self, radio: int, x: float, y: float, floor: float) -> None:
        """Correct where a radio has been all along."""
        self.links.move(radio, x, y, floor)
        self.version += 1

    def refine(self, steps: int) -> float:
        """One round: steps on the field if the method is `averaged`, then a fit of the path loss.

        Returns by how much it moved the links' predictions, as a share of their errors.
        """
        self.version += 1
        links, problem = self.links, self.problem()
        before = problem.errors(self.field)
        if self._averaged is not None:
            self._averaged.descend(problem, steps, self._settings.nuclear, self._settings.l1)
        losses = problem.weights.losses(self.field)
        self.propagation.fit(links, losses)
        after = losses - self.propagation.predict(links.ends, links.radios, links.levels) + links.rss_dbm
        return math.sqrt(problem.trust @ (after - before) ** 2 / (problem.trust @ after**2 + 1e-12))

    def problem(self) -> FieldProblem:
        """The batch problem on the links' statistics, with the present offsets."""
        links = self.links
        shadowing = self.propagation.predict(links.ends, links.radios, links.levels) - links.rss_dbm
        return FieldProblem(links.weights(), shadowing, links.trust, self.propagation.trends(links))

    def knows(self, radios: Array) -> Array:
        """For rows of (tx, rx) numbers, whether both radios were heard often enough to have their offsets."""
        heard = np.append(self._heard, 0).take(radios, mode="clip").min(axis=1)
        known: Array = heard >= (KNOWN_AFTER if self.propagation.learned else 0)
        return known

    def predict(
        self, ends: Floats, radios: Array, levels: Floats | None = None, weights: Weights | None = None
    ) -> Floats:
        """The RSS in dBm. Levels that are NaN or not given are taken from the radios' links."""
        dbm, _ = self.map.estimate(ends, radios, self._filled(levels, radios), deviations=False, weights=weights)
        return self.gains.applied(dbm, radios)

    def estimate(self, ends: Floats, radios: Array, levels: Floats | None = None) -> tuple[Floats, Floats]:
        """What `predict` gives, and the standard deviation in dB of a new sample about it."""
        dbm, deviation = self.map.estimate(ends, radios, self._filled(levels, radios), deviations=True)
        return self.gains.applied(dbm, radios), np.sqrt(deviation**2 + self.gains.variance(radios))

    def load(self, state: State, axes: Axes = UNCHANGED) -> list[str]:
        """A field or a tuning that is missing or no longer applies is learned again from the links' statistics."""
        method = self._settings.method
        if grid_changed(axes):
            fitted_on_grid = f"{method}/", "tuning", "tunings_due"
            state = {key: saved for key, saved in state.items() if not key.startswith(fitted_on_grid)}
        dropped = super().load(state, axes)
        if not part(method, state):
            dropped.append("the loss field, since area, cell, ellipse or method changed")
            for _ in range(MAX_ROUNDS if len(self.links) else 0):
                self.refine(STEPS_A_ROUND)
        if "tuning" not in state and self._fits_links and len(self.links):
            self.retune(TUNINGS_ANEW)
        return dropped

    def _filled(self, levels: Floats | None, radios: Array) -> Floats:
        """Fill in unknown levels from the radio's newest link, or else with its peer's floor and a typical height."""
        links = self.links
        newest = np.full((max(links.radios.max(initial=0), radios.max(initial=0)) + 2, 2), np.nan)
        newest[links.radios.ravel()] = links.levels.reshape(-1, 2)
        known = newest[radios].reshape(-1, 4)
        known = known if levels is None else np.where(np.isnan(levels), known, levels)
        height = np.median(links.levels[:, 1::2].min(axis=1)) if len(links) else 0
        filled, floors = np.where(np.isnan(known), height, known), known[:, ::2]
        filled[:, ::2] = np.nan_to_num(np.where(np.isnan(floors), floors[:, ::-1], floors))
        return filled

    def _affordable_rounds(self) -> int:
        shape = self._settings.grid.shape
        work = STEPS_A_ROUND * (self.links.weights().edges.nnz + min(shape) ** 2 * max(shape))
        return max(1, min(MAX_ROUNDS, MAX_WORK // work))
