"""The operator of a radio site."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from operators.base import Finding, Operator, Slot, Table
from operators.batch import Floats, State, nest, part
from operators.radio.alert.emitters import Emitters
from operators.radio.alert.obstructions import Obstructions
from operators.radio.estimate.channel import ChannelModel
from operators.radio.maps import channel_maps, grid_table, link_ends
from operators.radio.measure.radios import Radios
from operators.radio.settings import RadioSettings

WARM_UP_SLOTS = 25


class RadioOperator(Operator[Slot]):
    """Maps an area from what its radios hear: what is usually there, what has changed, and who transmits."""

    def __init__(self, settings: RadioSettings) -> None:
        self._settings = settings
        self._radios = Radios(settings)
        self._channel_model = ChannelModel(settings)
        self._obstructions = Obstructions(settings, self._channel_model)
        self._emitters = Emitters(settings, self._channel_model)
        self._slots = 0

    def update(self, slot: Slot) -> list[Finding]:
        rss, power = (self._radios.place(slot.samples[k]) if k in slot.samples else None for k in ("rss", "power"))
        findings = self._obstructions.update(rss)
        if rss is not None:
            self._channel_model.update(rss)
        findings += self._emitters.update(power)
        self.residual = math.nan
        if (readings := rss or power) is not None:
            self._slots = min(self._slots + 1, WARM_UP_SLOTS)
            self.ready = self._slots >= WARM_UP_SLOTS
            error_db = (self._obstructions if rss else self._emitters).error_db
            self.residual = error_db / max(math.sqrt(np.mean(readings.dbm**2)), 1)
        return findings

    def maps(self) -> dict[str, Table]:
        grid = self._settings.grid
        return channel_maps(grid, self._channel_model.field, self._channel_model.propagation, self._radios) | {
            "loss_change": grid_table(grid, self._obstructions.change),
            "emitters": grid_table(grid, self._emitters.power_mw),
        }

    def gain(
        self, tx_xy: ArrayLike, rx_xy: ArrayLike, tx: Sequence[str] | None = None, rx: Sequence[str] | None = None
    ) -> Floats:
        """The RSS in dBm between pairs of points, given as N by 2 arrays.

        `tx` and `rx` name the radios at those points. One that the site does not know gets no offset.
        """
        ends = link_ends(tx_xy, rx_xy)
        radios = np.full((len(ends), 2), -1)
        for end, names in enumerate((tx, rx)):
            if names is not None:
                radios[:, end] = [self._radios.numbers.get(name, -1) for name in names]
        return self._channel_model.predict(ends, radios)

    def save(self) -> State:
        return (
            {"geometry": self._geometry(), "slots": np.array(self._slots)}
            | nest("radios", self._radios.save())
            | nest("atlas", self._channel_model.save())
            | nest("obstructions", self._obstructions.save())
            | nest("emitters", self._emitters.save())
        )

    def load(self, state: State) -> list[str]:
        same_grid = np.array_equal(state["geometry"], self._geometry())
        self._slots = int(state["slots"])
        self.ready = self._slots >= WARM_UP_SLOTS
        self._radios.load(part("radios", state))
        self._obstructions.load(part("obstructions", state), same_grid=same_grid)
        self._emitters.load(part("emitters", state), same_grid=same_grid)
        dropped = self._channel_model.load(part("atlas", state), same_grid=same_grid)
        return dropped if same_grid else [*dropped, "the changes and emitters located on the old grid"]

    def _geometry(self) -> Floats:
        return np.array([*self._settings.grid.area, self._settings.grid.cell, self._settings.detour], float)
