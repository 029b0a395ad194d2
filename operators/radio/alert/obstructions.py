"""Changes of the links from their usual state: whether there is one, and where."""

import math

import numpy as np

from operators.base import Finding
from operators.batch import Array, Floats, State, nest, part
from operators.radio.estimate.baselines import (
    DISTURBED,
    LEAST_SAMPLES,
    LEAST_SPREAD_DB,
    MEMORY_SLOTS,
    Baselines,
    Deviations,
)
from operators.radio.estimate.channel import ChannelModel
from operators.radio.estimate.tracker import Tracker
from operators.radio.measure.radios import Readings
from operators.radio.measure.running_stats import means
from operators.radio.settings import RadioSettings

RATE_OBSTRUCTED = 0.6
"""The share of the links through an obstruction that it is taken to disturb."""
LEAST_RATE = 0.005
"""Links are taken to be disturbed by chance at least this often."""
WINDOW_LINKS = 100
WINDOW_SLOTS = 10
"""A slot with fewer links than `WINDOW_LINKS` is located with the help of the slots before it."""
MAX_LOCATING_LINKS = 5_000
WINDOW = np.dtype([("ends", float, (4,)), ("size", float), ("loss", float), ("age", float)])


class Obstructions:
    """Runs two cumulative likelihood ratios (CUSUM) in every cell, on which of its links are disturbed.

    In `onset` a link soon stops counting, so it takes about three links through one place to alert: a link that
    fades alone never does. `level` keeps counting them, and holds the incident for as long as they last.
    A link with no baseline of its own, such as that of a moving radio, is compared with the channel model.
    """

    def __init__(self, settings: RadioSettings, channel_model: ChannelModel) -> None:
        self._settings, self._channel_model, grid = settings, channel_model, settings.grid
        self._baselines = Baselines(6, settings.memory_slots, shared_drift=True)
        self._tracker = Tracker(grid, settings.detour)
        self._ellipses = 1.5 * grid.cell**2 / grid.side, grid.side / 100
        """Evidence is gathered at two widths: about two cells, and a seventh of the area."""
        self._onset, self._level = (np.zeros((len(self._ellipses), *grid.shape)) for _ in range(2))
        self._crossings, self.change = np.zeros(grid.shape), np.zeros(grid.shape)
        self._window = np.zeros(0, WINDOW)
        self._slots, self._rate, self._atlas_error, self._polarity = 0.0, 0.0, 0.0, 0.0
        self._active = False
        """Whether something is being followed: from when two links point to it, until hardly one does."""
        self._peak = np.zeros(3)
        """The x and y of the change, and the dB by which it changes the links there."""
        self.error_db = math.nan
        """The root mean square of the latest changes."""

    def update(self, readings: Readings | None) -> list[Finding]:
        """Take a slot's RSS samples, before the channel model has learned from them."""
        threshold = self._settings.threshold
        for evidence in (self._onset, self._level):
            np.maximum(evidence - threshold / self._baselines.settling, 0, out=evidence)
        if readings is not None:
            self._observe(readings)
        self._review()
        if not self._active:
            self._tracker.reset()
            self.change, self._window, self._polarity = np.zeros_like(self.change), self._window[:0], 0.0
            return []
        return [self._finding(strong=bool(self._onset.max() >= threshold))]

    def save(self) -> State:
        """The links' baselines, and the evidence on the grid."""
        scalars = {"slots": self._slots, "rate": self._rate, "atlas_error": self._atlas_error}
        cells = {"onset": self._onset, "level": self._level, "crossings": self._crossings, "change": self.change}
        cells |= {
            "peak": self._peak,
            "polarity": np.array(self._polarity),
            "active": np.array(self._active),
        } | self._tracker.save()
        window = {name: np.ascontiguousarray(self._window[name]) for name in WINDOW.names or ()}
        state = {name: np.array(value) for name, value in scalars.items()}
        return state | nest("baselines", self._baselines.save()) | nest("cells", cells) | nest("window", window)

    def load(self, state: State, *, same_grid: bool) -> None:
        """The inverse of `save`."""
        self._baselines.load(part("baselines", state))
        self._slots, self._rate, self._atlas_error = (float(state[name]) for name in ("slots", "rate", "atlas_error"))
        if same_grid:
            cells = part("cells", state)
            self._onset, self._level, self._crossings = cells["onset"], cells["level"], cells["crossings"]
            self.change, self._peak, self._polarity = cells["change"], cells["peak"], float(cells["polarity"])
            self._active = bool(cells["active"])
            self._tracker.load(cells)
            self._window = np.zeros(len(state["window/age"]), WINDOW)
            for name, column in part("window", state).items():
                self._window[name] = column

    def _observe(self, readings: Readings) -> None:
        self._slots += 1
        seen = self._baselines.update(readings, incident=self._active)
        change, spread, unrest, usable = self._judge(readings, seen)
        self.error_db = math.sqrt(change @ change / len(change))
        if not usable.any():
            return
        change, first = change[usable], seen.first[usable]
        one, pair = _pairs(readings.keys[first])
        ends, channels = readings.positions[first[one]], np.maximum(np.bincount(pair) / 2, 1)
        disturbed = means(pair, unrest[usable]) > 2 + (DISTURBED - 2) / np.sqrt(channels)
        self._weigh(ends, disturbed, means(pair, self._baselines.habits(seen.rows[usable], disturbed[pair])))
        self._review()
        if self._active:
            links = np.zeros(len(ends), WINDOW)
            links["ends"], links["loss"] = ends, -means(pair, change)
            links["size"] = np.maximum(means(pair, np.abs(change) - spread[usable]), 0)
            self._locate(links[:: 1 + len(links) // MAX_LOCATING_LINKS])

    def _judge(self, readings: Readings, seen: Deviations) -> tuple[Floats, Floats, Floats, Array]:
        """Each link's change, usual spread and unrest, and whether these mean anything."""
        change, spread, unrest, usable = (a.copy() for a in (seen.change_db, seen.spread_db, seen.unrest, seen.known))
        if len(new := np.flatnonzero(~seen.known)):
            ends, radios = readings.positions[seen.first[new]], readings.keys[seen.first[new], :2]
            weights = self._settings.grid.weights(ends, self._settings.detour)
            expected = self._channel_model.propagation.predict(ends, radios) - weights.losses(self._channel_model.field)
            change[new], spread[new] = seen.dbm[new] - expected, max(self._atlas_error, LEAST_SPREAD_DB)
            unrest[new] = np.abs(change[new]) / spread[new]
            # What the channel model has not explored is no change, and a radio's offset must be learned first.
            unexplored = weights.losses((self._crossings < LEAST_SAMPLES - 0.5).astype(float))
            usable[new] = (unexplored == 0) & self._channel_model.knows(radios)
            self._crossings = np.minimum(self._crossings + weights.cover(np.ones(len(new))), LEAST_SAMPLES)
            self._atlas_error += (np.abs(change[new]).mean() - self._atlas_error) / min(self._slots, 50)
        return change, spread, unrest, usable

    def _weigh(self, ends: Floats, disturbed: Array, habits: Floats) -> None:
        by_chance = min(max(self._rate, LEAST_RATE), RATE_OBSTRUCTED / 3)
        slots = MEMORY_SLOTS if self._active else min(self._slots, MEMORY_SLOTS)
        self._rate += (float(disturbed.mean()) - self._rate) / slots
        if not (disturbed.any() or self._level.any()):
            return
        widths = [self._settings.grid.weights(ends, ellipse) for ellipse in self._ellipses]
        for evidence, rate in ((self._onset, habits.clip(by_chance, RATE_OBSTRUCTED)), (self._level, by_chance)):
            ratio = np.where(disturbed, RATE_OBSTRUCTED / rate, (1 - RATE_OBSTRUCTED) / (1 - rate))
            news = [weights.cover(np.log(ratio)) for weights in widths]
            np.clip(evidence + news, 0, self._settings.threshold, out=evidence)
        np.minimum(self._onset, self._level, out=self._onset)

    def _review(self) -> None:
        threshold = self._settings.threshold
        self._active = bool((self._active or self._onset.max() > threshold / 2) and self._level.max() > threshold / 3)

    def _locate(self, links: Array) -> None:
        grid, older = self._settings.grid, self._window
        older["age"] += 1
        window = np.concatenate([links, older[older["age"] < WINDOW_SLOTS]])
        newest = np.sort(np.unique(window["ends"], axis=0, return_index=True)[1])
        window = window[newest[: max(len(links), WINDOW_LINKS)]]
        self._window = window[:WINDOW_LINKS].copy()
        # A body can strengthen a link too, but a loss says more about where it is.
        image = self._tracker.update(window["ends"], np.sqrt(window["size"] + np.maximum(window["loss"], 0) / 2))
        row, column = np.unravel_index(image.argmax(), image.shape)
        losses = grid.weights(window["ends"], self._settings.detour).losses(image * (image > 0.5))
        change_db = 0.0
        if (weight := losses @ window["size"]) > 0:
            # A walker strengthens a link now and then, so only a gain that is clear and lasts is called one.
            polarity = float(np.clip(losses @ window["loss"] / weight, -1, 1))
            self._polarity += 0.5 * (polarity - self._polarity)
            sign = -1 if polarity < -0.9 and self._polarity < -0.45 else 1
            self.change = image * (sign * weight / (losses @ losses))
            change_db = sign * (losses @ window["size"] ** 2) / weight
        self._peak = np.array([grid.xs[column], grid.ys[row], change_db])

    def _finding(self, *, strong: bool) -> Finding:
        x, y, change_db = self._peak.tolist()
        place = self._settings.grid.name(x, y)
        if change_db < 0:
            summary = f"An obstacle near {place} is gone: links through there are {-change_db:.1f} dB stronger"
        else:
            summary = f"Something is in the way near {place}: links through there changed by {change_db:.1f} dB"
        details = {"x": x, "y": y, "change_db": change_db}
        return Finding(kind="obstruction", subject=place, summary=summary, details=details, strong=strong, key="area")


def _pairs(keys: Array) -> tuple[Array, Array]:
    """Group links that differ only in channel or direction: one link of each group, and each link's group."""
    keys = np.where(keys[:, :1] < keys[:, 1:2], keys, keys[:, [1, 0, 4, 5, 2, 3]])
    order = np.lexsort(keys.T)
    starts = np.append(True, np.diff(keys[order], axis=0).any(axis=1))
    group = np.empty_like(order)
    group[order] = np.cumsum(starts) - 1
    return order[starts], group
