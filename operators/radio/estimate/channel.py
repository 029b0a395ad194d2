"""The usual state of a site: its path loss and its loss field, learned together from RSS."""

import numpy as np

from operators.batch import Array, Floats, State, nest, part
from operators.radio.estimate.convex import Problem, ProximalGradient
from operators.radio.estimate.propagation import Propagation
from operators.radio.estimate.sgd import FieldSgd
from operators.radio.measure.link_means import LinkMeans
from operators.radio.measure.radios import Readings
from operators.radio.settings import RadioSettings

MEMORY_SLOTS = 1000
STEPS_A_ROUND = 5
NEWS_A_ROUND = 0.01
"""The share of the statistics that must be new for another round to be worth its time."""
MAX_SLOTS_A_ROUND = 50
KNOWN_AFTER = 100
"""Samples after which a radio's offsets count as learned."""
MAX_ROUNDS = 10
MAX_WORK = 60_000_000
"""Multiplications a slot, beyond which only one round is made."""


class ChannelModel:
    """Predicts the RSS between any two points.

    The `averaged` method keeps the links' statistics and takes warm steps on the batch problem, in rounds that
    come as fast as the statistics change. The `sgd` method steps on each slot's samples alone. Either way the
    path loss is refitted to the statistics in each round.
    """

    def __init__(self, settings: RadioSettings) -> None:
        self._settings, grid = settings, settings.grid
        self._forgetting = settings.forgetting(MEMORY_SLOTS)
        self.links = LinkMeans(grid, settings.detour)
        self.propagation = Propagation(grid, settings.path_loss)
        self._solver = (
            FieldSgd(grid, settings.detour, forgetting=self._forgetting)
            if settings.method == "sgd"
            else ProximalGradient(grid.shape)
        )
        self._rounds_due = 0.0
        self._heard = np.zeros(0)
        self.version = 0
        """Rises whenever the predictions change. It is for caches, and is not saved."""

    @property
    def field(self) -> Floats:
        """The loss field."""
        return self._solver.field

    def update(self, readings: Readings) -> None:
        """Learn from a slot's RSS samples."""
        settings = self._settings
        heard = np.bincount(readings.keys[:, :2].ravel(), minlength=len(self._heard))
        self._heard = np.minimum(heard + np.pad(self._heard, (0, len(heard) - len(self._heard))), KNOWN_AFTER)
        if self.propagation.learned or isinstance(self._solver, ProximalGradient):
            news = self.links.add(readings, self._forgetting)
            self._rounds_due += max(news / NEWS_A_ROUND, 1 / MAX_SLOTS_A_ROUND)
            rounds, self._rounds_due = divmod(self._rounds_due, 1)
            if rounds:
                for _ in range(min(int(rounds), self._affordable_rounds())):
                    self.refine(STEPS_A_ROUND)
        if isinstance(self._solver, FieldSgd):
            shadowing = self.propagation.predict(readings.positions, readings.keys[:, :2]) - readings.dbm
            self._solver.update(readings.positions, shadowing, settings.nuclear, settings.l1)
            self.version += 1

    def refine(self, steps: int) -> None:
        """One round: steps on the field if the method is `averaged`, then a fit of the path loss."""
        self.version += 1
        if isinstance(self._solver, ProximalGradient):
            self._solver.descend(self.problem(), steps, self._settings.nuclear, self._settings.l1)
        if self.propagation.learned:
            self.propagation.fit(self.links, self.links.weights().losses(self.field))

    def problem(self) -> Problem:
        """The batch problem on the links' statistics, with the present offsets."""
        links = self.links
        shadowing = self.propagation.predict(links.ends, links.radios) - links.rss_dbm
        return Problem(links.weights(), shadowing, links.trust, self.propagation.trends(links))

    def knows(self, radios: Array) -> Array:
        """For rows of (tx, rx) numbers, whether both radios were heard often enough to have their offsets."""
        heard = np.append(self._heard, 0).take(radios, mode="clip").min(axis=1)
        known: Array = heard >= (KNOWN_AFTER if self.propagation.learned else 0)
        return known

    def predict(self, ends: Floats, radios: Array) -> Floats:
        """The RSS in dBm of links (tx_x, tx_y, rx_x, rx_y) between numbered radios, -1 being any radio."""
        losses = self._settings.grid.losses(self.field, ends, self._settings.detour)
        return self.propagation.predict(ends, radios) - losses

    def save(self) -> State:
        """The statistics, the path loss, and the field under its method's name."""
        return (
            {"heard": self._heard, "rounds_due": np.array(self._rounds_due)}
            | nest("links", self.links.save())
            | nest("path_loss", self.propagation.save())
            | nest(self._settings.method, self._solver.save())
        )

    def load(self, state: State, *, same_grid: bool) -> list[str]:
        """The inverse of `save`. A field that no longer applies is learned again from the links' statistics."""
        dropped = self.links.load(part("links", state)) + self.propagation.load(part("path_loss", state))
        self._rounds_due, self._heard = float(state["rounds_due"]), state["heard"]
        solver = part(self._settings.method, state)
        if solver and same_grid:
            self._solver.load(solver)
            return dropped
        for _ in range(MAX_ROUNDS if len(self.links) else 0):
            self.refine(STEPS_A_ROUND)
        return [*dropped, "the loss field, since area, cell, ellipse or method changed"]

    def _affordable_rounds(self) -> int:
        shape = self._settings.grid.shape
        work = STEPS_A_ROUND * (self.links.weights().edges.nnz + min(shape) ** 2 * max(shape))
        return max(1, min(MAX_ROUNDS, MAX_WORK // work))
