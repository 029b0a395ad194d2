"""How each link differs from its usual state, and how likely that is to be more than noise."""

import math

import numpy as np

from operators.batch import Array, Floats
from operators.radio.estimate.changes.baselines import LEAST_SAMPLES, LEAST_SPREAD_DB, SignalBaselines
from operators.radio.estimate.changes.place_baselines import PlaceBaselines
from operators.radio.estimate.channel.model import ChannelModel
from operators.radio.grid import axis_sizes
from operators.radio.measure.radios import PlacedSamples
from operators.radio.measure.running_stats import means
from operators.radio.settings import RadioSettings
from operators.state import Declared, array, child, number, records

LINK = np.dtype([("ends", float, (4,)), ("loss", float), ("size", float), ("odds", float), ("age", float)])
"""The latest change between two places, over all channels and both directions. `loss` is the dB by which it got
weaker, `size` the dB of change beyond its noise, `odds` the log-likelihood ratio of a change against none, and `age`
the slots since it was heard."""
WINDOW_LINKS = 1_000
"""Links of earlier slots are kept until there are this many."""
SHIFT, CHANGED_SPREAD = 2.5, 4.0
"""In units of a link's usual spread: the least shift that is looked for, and the spread of a restless link."""
SMOOTHED_SAMPLES = 2.4
"""The independent samples that a baseline's `unrest` is worth."""
MODEL_MARGIN = 1.5
"""A factor on the channel model's usual error. Links through one place share that error, so it does not average out."""
ERROR_SLOTS, GROWTH_SLOTS = 50, 10


class LinkChanges(Declared):
    """Keeps the latest change of each link that was heard lately, in `window`, newest first.

    A link is compared with the best reference that it has: its own baseline, else what was heard earlier between the
    same two places, else the channel model where that has explored the way. A link with none is left out.
    """

    _slots = number(0.0)
    _model_error = number(0.0, key="atlas_error")
    """The channel model's mean absolute error in dB, on links that have no baseline."""
    window = records(LINK, "window")
    _baselines: SignalBaselines = child()
    _places: PlaceBaselines = child()
    _crossings = array("rows", "columns", key="cells/crossings")
    """How often each cell was crossed, up to `LEAST_SAMPLES`."""
    growth = number(0.0)
    """The share of recent slots that brought a link which was not in the window."""

    def __init__(self, settings: RadioSettings, channel_model: ChannelModel) -> None:
        super().__init__(window=0, **axis_sizes(settings.grid.shape))
        self._settings, self._channel_model = settings, channel_model
        self._baselines = SignalBaselines(6, settings.memory_slots, shared_drift=True)
        self._places = PlaceBaselines()
        self.error_db = math.nan
        """The root mean square of the latest changes."""

    @property
    def since_settled(self) -> float:
        return self._baselines.since_settled

    def update(self, readings: PlacedSamples | None, ignored: Array | None, *, incident: bool) -> None:
        """Take a slot's RSS samples, before the channel model does. During an `incident`, baselines learn slowly.

        They learn from the `ignored` samples too, but the window leaves those out.
        """
        self.window["age"] += 1
        heard = self.window[:0] if readings is None else self._compare(readings, ignored, incident)
        older = self.window[self.window["age"] < self._baselines.settling]
        if len(older) == len(heard) and np.array_equal(older["ends"], heard["ends"]):
            self.window, self.growth = heard, self.growth - self.growth / GROWTH_SLOTS
            return
        links = np.concatenate([heard, older])
        newest = np.sort(np.unique(np.ascontiguousarray(links["ends"]).view("V32"), return_index=True)[1])
        self.window = links[newest[: max(len(heard), WINDOW_LINKS)]]
        self.growth += (min(len(newest) - len(older), 1) - self.growth) / GROWTH_SLOTS

    def _compare(self, readings: PlacedSamples, ignored: Array | None, incident: bool) -> Array:
        """The slot's links that have a reference."""
        self._slots += 1
        seen = self._baselines.update(readings, incident=incident)
        ends = readings.positions[seen.first]
        change, spread = seen.change_db.copy(), seen.spread_db.copy()
        if (young := ~seen.known).any():
            change[young], spread[young] = self._without_baseline(readings, seen.first[young], seen.dbm[young])
        self.error_db = math.sqrt(np.mean(change**2))
        if ignored is not None:
            spread[ignored[seen.first]] = np.inf
        if not (usable := np.isfinite(spread)).any():
            return self.window[:0]
        unrest = np.where(seen.known, seen.unrest, np.abs(change) / spread)[usable]
        odds = np.where(seen.known[usable], SMOOTHED_SAMPLES * _restless_odds(unrest), change_odds(unrest))
        change, spread, ends = change[usable], spread[usable], ends[usable]
        ends = np.where(_is_reversed(ends)[:, None], ends[:, [2, 3, 0, 1]], ends) + 0.0  # no negative zero
        order = np.lexsort(ends.T[::-1])
        begins = np.append(True, (ends[order[1:]] != ends[order[:-1]]).any(axis=1))
        places, pair = ends[order[begins]], np.empty(len(ends), np.intp)
        pair[order] = begins.cumsum() - 1
        links = np.zeros(len(places), LINK)
        links["ends"], links["loss"] = places, -means(pair, change)
        links["size"] = np.maximum(means(pair, np.abs(change) - spread), 0)
        # The two directions say the same, and channels are not independent either.
        links["odds"] = means(pair, odds) * np.sqrt(np.maximum(np.bincount(pair) / 2, 1))
        return links

    def _without_baseline(self, readings: PlacedSamples, rows: Array, dbm: Floats) -> tuple[Floats, Floats]:
        """The change and the usual spread of links that were seldom heard. The spread is infinite with no reference."""
        keys, ends, channels = readings.keys[rows], readings.positions[rows], readings.channels[rows]
        model, radios = self._channel_model, keys[:, :2]
        weights = self._settings.grid.recent_weights(ends, self._settings.detour)
        change = dbm - model.propagation.predict(ends, radios, readings.levels[rows]) + weights.losses(model.field)
        change -= model.gains.of(radios)
        explored = weights.losses((self._crossings < LEAST_SAMPLES - 0.5).astype(float)) == 0
        spread = np.where(
            explored & model.knows(radios), MODEL_MARGIN * max(self._model_error, LEAST_SPREAD_DB), np.inf
        )
        self._crossings = np.minimum(self._crossings + weights.cover(np.ones(len(ends))), LEAST_SAMPLES)
        self._model_error += (np.abs(change).mean() - self._model_error) / min(self._slots, ERROR_SLOTS)

        places = keys[:, 2:]
        places = np.where(_is_reversed(places)[:, None], np.roll(places, places.shape[1] // 2, axis=1), places)
        own = dbm - model.propagation.offsets(radios).sum(axis=1)
        place_change, place_spread = self._places.update(np.column_stack([places, channels]), own, self._slots)
        known = np.isfinite(place_spread)
        return np.where(known, place_change, change), np.where(known, place_spread, spread)


def change_odds(spreads: Floats) -> Floats:
    """The log-likelihood ratio of a change against none, for one Laplacian error of so many spreads.

    A link that has changed either has a new level (`SHIFT`) or varies more (`CHANGED_SPREAD`).
    """
    shifted = spreads - np.abs(spreads - SHIFT) - math.log(2)
    odds: Floats = np.logaddexp(shifted, _restless_odds(spreads)) - math.log(2)
    return odds


def _restless_odds(spreads: Floats) -> Floats:
    return (1 - 1 / CHANGED_SPREAD) * spreads - math.log(CHANGED_SPREAD)


def _is_reversed(ends: Array) -> Array:
    """For rows of (x, y, x, y), whether the second point sorts before the first."""
    found: Array = (ends[:, 0] > ends[:, 2]) | ((ends[:, 0] == ends[:, 2]) & (ends[:, 1] > ends[:, 3]))
    return found
