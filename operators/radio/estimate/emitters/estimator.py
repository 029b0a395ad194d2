"""Estimates where unknown transmitters are, and how strong, from the total power that sensors hear."""

import math
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from operators.batch import Array, Floats, State, nest, part
from operators.radio.estimate.changes.baselines import DISTURBED, Deviations, SignalBaselines
from operators.radio.estimate.channel.model import ChannelModel
from operators.radio.estimate.emitters.fit import MODEL_ERROR_DB, fit_emitter, likeliest_cell, misfit
from operators.radio.grid import Weights, grid_changed
from operators.radio.measure.radios import PlacedSamples
from operators.radio.settings import RadioSettings
from operators.state import UNCHANGED, Axes, Declared, child, number

if TYPE_CHECKING:
    from operators.regression import SparseRls

MAX_CANDIDATES = 900
"""On a finer grid, only every second or third cell or so can hold an emitter."""
MAX_CACHED_RUNS = 2_000_000
MEMORY_SLOTS = 30
STEPS = 30
LEAST_SENSORS = 3
SURPRISE = 4
"""A further transmitter is looked for when the known ones fit this many times worse than they have."""
CONFIRM_SLOTS = 4
"""Slots for which a further transmitter must be needed before it is reported."""


@dataclass
class Transmitter:
    """A transmitter that has come on. `number` keys its incident."""

    number: float
    x: float
    y: float
    power_mw: float
    unheard: float
    """Slots since it was last heard."""
    slots: float
    """Slots for which it has been heard since it was believed; negative until then."""
    strong: bool = False
    """Whether enough sensors hear it in this slot to open an incident. It is not saved."""


class EmitterEstimator(Declared):
    """Non-negative sparse RLS on the sensors' powers, with the channel's gains as regressors.

    This is the use for which Yang, Zhang, Pesavento and Palomar made the estimator. One more regressor takes
    the noise floor. That gives the map. Apart from the map, each transmitter that comes on is followed on its own. To
    count as one, several sensors must be above their baselines, in a pattern that one place explains.
    """

    _usual_error = number(math.inf)
    """How well the known transmitters have fitted lately."""
    _baselines: SignalBaselines = child()

    def __init__(self, settings: RadioSettings, channel_model: ChannelModel) -> None:
        super().__init__()
        self._settings, self._channel_model, shape = settings, channel_model, settings.grid.shape
        stride = 1
        while math.ceil(shape[0] / stride) * math.ceil(shape[1] / stride) > MAX_CANDIDATES:
            stride += 1
        rows, columns = (np.arange((size - 1) % stride // 2, size, stride) for size in shape)
        self._cells = (rows[:, None] * shape[1] + columns).ravel()
        self._baselines = SignalBaselines(3, settings.memory_slots, shared_drift=False)
        self._rls: SparseRls | None = None
        self._gains: Floats = np.zeros(0)
        self._gains_key: object = None
        self._weights: tuple[Floats, Weights] | None = None
        self._sources: list[Transmitter] = []
        self.error_db = math.nan
        """The root mean square of the latest changes."""

    @property
    def power_mw(self) -> Floats:
        """The transmitted power in each cell; unknown until a sensor reports."""
        if self._rls is None:
            return np.full(self._settings.grid.shape, np.nan)
        power = np.zeros(self._settings.grid.shape)
        power.flat[self._cells] = self._rls.coefficients[:-1].clip(0, 1e30)
        return power

    def update(self, readings: PlacedSamples | None) -> list[Transmitter]:
        """Take a slot's power samples, and return the confirmed transmitters that are on."""
        for source in self._sources:
            source.unheard += 1
            source.strong = False
        self._sources = [source for source in self._sources if source.unheard <= self._baselines.settling]
        if readings is not None:
            self._observe(readings)
        return [source for source in self._sources if source.slots >= 0]

    def save(self) -> State:
        """The declared fields, a row for each transmitter, and the map's estimator once there is one."""
        rows = np.array([astuple(source)[:-1] for source in self._sources], float).reshape(-1, 6)
        return {"sources": rows} | super().save() | nest("rls", self._rls.save() if self._rls else {})

    def load(self, state: State, axes: Axes = UNCHANGED) -> list[str]:
        self._sources = [Transmitter(*row) for row in state["sources"].tolist()]
        if not grid_changed(axes) and (rls := part("rls", state)):
            self._rls = self._new_rls()
            self._rls.load(rls)
        return super().load(state, axes)

    def _observe(self, readings: PlacedSamples) -> None:
        before = len(self._sources)
        seen = self._baselines.update(readings, incident=bool(before))
        self.error_db = math.sqrt(np.mean(seen.change_db**2))
        gains = self._gains_to(readings.positions[seen.first], readings.keys[seen.first, 0])
        self._detect(seen, gains)
        # The weights favour the quiet past so much that a change would take many memories to show.
        if self._rls is None or before != len(self._sources):
            self._rls = self._new_rls()
        scale = 10 ** (-np.maximum(seen.recent_dbm, seen.dbm - 3) / 10)
        rows = np.column_stack([gains, np.ones(len(gains))])
        self._rls.update(rows * scale[:, None], 10 ** (seen.dbm / 10) * scale)

    def _detect(self, seen: Deviations, gains: Floats) -> None:
        """Bring `_sources` up to date: move those that are known, drop those that have stopped, and add a new one."""
        raised = int(np.sum(seen.known & (seen.change_db > 2 * seen.spread_db) & (seen.unrest > DISTURBED)))
        needed = min(LEAST_SENSORS, self._baselines.established)
        if raised < max(1, needed - bool(self._sources)):
            if seen.known.sum() > self._baselines.established / 2:
                self._sources = []
            return
        dbm, spread, gains = seen.dbm[seen.known], seen.spread_db[seen.known], gains[seen.known]
        quiet = 10 ** ((seen.dbm - seen.change_db)[seen.known] / 10)

        def expected(sources: list[Transmitter]) -> Floats:
            return sum((gains[:, self._cell(source)] * source.power_mw for source in sources), quiet)

        def refit(source: Transmitter, others: list[Transmitter]) -> Transmitter:
            fit = fit_emitter(dbm, expected(others), spread, gains)
            cell = likeliest_cell(fit.error, self._candidates, len(dbm))
            x, y = self._candidates[cell].tolist()
            return replace(source, x=x, y=y, power_mw=float(fit.power_mw[cell]), unheard=0, slots=source.slots + 1)

        def error(sources: list[Transmitter]) -> float:
            return misfit(dbm, expected(sources), spread)

        held, tolerated = self._sources, SURPRISE * self._usual_error + MODEL_ERROR_DB**2
        sources = list(held)
        for at in range(len(sources)):
            sources[at] = refit(sources[at], sources[:at] + sources[at + 1 :])
        for source in held if held[1:] else ():
            if error(fewer := [other for other in held if other is not source]) < max(tolerated, error(sources)):
                sources = fewer
                break
        if not held or error(sources) > tolerated:
            # What has just come is fitted on top of the others as they were, since they have bent toward it.
            number = next(number for number in count() if all(number != source.number for source in held))
            new = refit(Transmitter(number, 0, 0, 0, 0, -CONFIRM_SLOTS if held else -1), held)
            if raised >= needed and error([*held, new]) < min(tolerated if held else math.inf, error(sources) / 2):
                sources = [*held, new]
        for source in sources:
            source.strong = raised >= needed
        usual = self._usual_error if held and math.isfinite(self._usual_error) else error(sources)
        self._usual_error = usual + (error(sources) - usual) / 4
        self._sources = sources

    def _cell(self, source: Transmitter) -> int:
        return int(np.linalg.norm(self._candidates - (source.x, source.y), axis=1).argmin())

    def _gains_to(self, positions: Floats, radios: Array) -> Floats:
        """The linear gain from each candidate to each sensor. Cached until the sensors or the channel change."""
        key = self._channel_model.version, positions.tobytes(), radios.tobytes()
        if key != self._gains_key:
            cells = len(self._candidates)
            ends = np.hstack([np.tile(self._candidates, (len(radios), 1)), positions.repeat(cells, axis=0)])
            numbers = np.column_stack([np.full(len(ends), -1), radios.repeat(cells)])
            dbm = self._channel_model.predict(ends, numbers, weights=self._weights_of(ends))
            self._gains_key, self._gains = key, 10 ** (dbm.clip(-300, 200).reshape(-1, cells) / 10)
        return self._gains

    def _weights_of(self, ends: Floats) -> Weights | None:
        """The weights of the ways to the sensors, unless they are too many to keep. Cached until a sensor moves."""
        grid = self._settings.grid
        if len(ends) * grid.shape[0] > MAX_CACHED_RUNS:
            return None
        if self._weights is None or not np.array_equal(self._weights[0], ends):
            self._weights = ends, grid.weights(ends, self._settings.detour)
        return self._weights[1]

    @cached_property
    def _candidates(self) -> Floats:
        return self._settings.grid.centres().take(self._cells, axis=0)

    def _new_rls(self) -> "SparseRls":
        from operators.regression import SparseRls

        forgetting = self._settings.forgetting(MEMORY_SLOTS)
        return SparseRls(len(self._cells) + 1, forgetting=forgetting, nonnegative=True, steps=STEPS)
