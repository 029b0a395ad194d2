"""Unknown transmitters, from the total power that sensors hear."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from operators.base import Finding
from operators.batch import Array, Floats, State, nest, part
from operators.radio.estimate.baselines import DISTURBED, Baselines, Deviations
from operators.radio.estimate.channel import ChannelModel
from operators.radio.measure.radios import Readings
from operators.radio.settings import RadioSettings

if TYPE_CHECKING:
    from operators.regression import SparseRls

MAX_CANDIDATES = 900
"""On a finer grid, only every second or third cell or so can hold an emitter."""
MEMORY_SLOTS = 30
STEPS = 30
LEAST_SENSORS = 3
LEAST_FIT = 0.5
"""The share of the rise that one transmitter must explain."""


class Emitters:
    """Non-negative sparse RLS on the sensors' powers, with the channel model's channel gains as regressors.

    This is the use for which Yang, Zhang, Pesavento and Palomar made the estimator. One more regressor takes
    the noise floor. An alert needs several sensors above their baselines, in a pattern that one place explains.
    """

    def __init__(self, settings: RadioSettings, channel_model: ChannelModel) -> None:
        self._settings, self._channel_model, shape = settings, channel_model, settings.grid.shape
        stride = 1
        while math.ceil(shape[0] / stride) * math.ceil(shape[1] / stride) > MAX_CANDIDATES:
            stride += 1
        rows, columns = (np.arange((size - 1) % stride // 2, size, stride) for size in shape)
        self._cells = (rows[:, None] * shape[1] + columns).ravel()
        self._baselines = Baselines(3, settings.memory_slots, shared_drift=False)
        self._rls: SparseRls | None = None
        self._gains: dict[bytes, Floats] = {}
        self._gains_version = -1
        self._source = np.zeros(0)
        """During an incident: the x, y and mW of the new transmitter, and the slots since it was last heard."""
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

    def update(self, readings: Readings | None) -> list[Finding]:
        """Take a slot's power samples."""
        if len(self._source):
            self._source[3] += 1
            if self._source[3] > self._baselines.settling:
                self._source = np.zeros(0)
        strong = readings is not None and self._observe(readings)
        if not len(self._source):
            return []
        x, y, power_mw, _ = self._source.tolist()
        place = self._settings.grid.name(x, y)
        summary = f"A new transmitter near {place} sends about {power_mw:.3g} mW"
        details = {"x": x, "y": y, "power_mw": power_mw}
        return [Finding(kind="emitter", subject=place, summary=summary, details=details, strong=strong, key="area")]

    def save(self) -> State:
        """The sensors' baselines, and the estimate once there is one."""
        rls = self._rls.save() if self._rls else {}
        return {"source": self._source} | nest("baselines", self._baselines.save()) | nest("rls", rls)

    def load(self, state: State, *, same_grid: bool) -> None:
        """The inverse of `save`."""
        self._baselines.load(part("baselines", state))
        self._source = state["source"]
        if same_grid and (rls := part("rls", state)):
            self._rls = self._new_rls()
            self._rls.load(rls)

    def _observe(self, readings: Readings) -> bool:
        incident = bool(len(self._source))
        seen = self._baselines.update(readings, incident=incident)
        self.error_db = math.sqrt(np.mean(seen.change_db**2))
        gains = self._gains_to(readings.positions[seen.first], readings.keys[seen.first, 0])
        strong = self._detect(seen, gains)
        # The weights favour the quiet past so much that a change would take many memories to show.
        if self._rls is None or incident != bool(len(self._source)):
            self._rls = self._new_rls()
        scale = 10 ** (-np.maximum(seen.recent_dbm, seen.dbm - 3) / 10)
        rows = np.column_stack([gains, np.ones(len(gains))])
        self._rls.update(rows * scale[:, None], 10 ** (seen.dbm / 10) * scale)
        return strong

    def _detect(self, seen: Deviations, gains: Floats) -> bool:
        """Keep `_source` up to date, and say whether the evidence is enough to alert."""
        raised = seen.known & (seen.change_db > 2 * seen.spread_db) & (seen.unrest > DISTURBED)
        needed = min(LEAST_SENSORS, self._baselines.established)
        if raised.sum() >= max(1, needed - 1 if len(self._source) else needed):
            # Both sides are shares of what each sensor hears now, in units of its noise.
            noise = seen.spread_db[seen.known]
            rise = np.maximum(1 - 10 ** (-seen.change_db[seen.known].clip(0) / 10), 0) / noise
            patterns = gains[seen.known] * (10 ** (-seen.dbm[seen.known] / 10) / noise)[:, None]
            overlap, energy = rise @ patterns, (patterns**2).sum(axis=0)
            best = int((overlap**2 / energy).argmax())
            power = overlap[best] / energy[best]
            strong = bool(raised.sum() >= needed and power * overlap[best] >= LEAST_FIT * (rise @ rise))
            if strong or len(self._source):
                self._source = np.array([*self._candidates[best], power, 0])
            return strong
        if seen.known.sum() > self._baselines.established / 2:
            self._source = np.zeros(0)
        return False

    def _gains_to(self, positions: Floats, radios: Array) -> Floats:
        """The linear gain from each candidate to each sensor. Cached until the sensor or the channel changes."""
        known = self._gains if self._gains_version == self._channel_model.version else {}
        self._gains, self._gains_version, rows = {}, self._channel_model.version, []
        for position, radio in zip(positions, radios, strict=True):
            key = position.tobytes() + radio.tobytes()
            if (gains := known.get(key)) is None:
                ends = np.hstack(np.broadcast_arrays(self._candidates, position))
                dbm = self._channel_model.predict(ends, np.tile([-1, radio], (len(ends), 1)))
                gains = 10 ** (dbm.clip(-300, 200) / 10)
            self._gains[key] = gains
            rows.append(gains)
        return np.array(rows)

    @cached_property
    def _candidates(self) -> Floats:
        return self._settings.grid.centres().take(self._cells, axis=0)

    def _new_rls(self) -> "SparseRls":
        from operators.regression import SparseRls

        forgetting = self._settings.forgetting(MEMORY_SLOTS)
        return SparseRls(len(self._cells) + 1, forgetting=forgetting, nonnegative=True, steps=STEPS)
