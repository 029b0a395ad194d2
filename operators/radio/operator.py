"""The operator of a radio site."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from operators.base import Finding, Operator, Slot, Table
from operators.batch import Floats, State, nest, part
from operators.radio.atlas import Atlas
from operators.radio.maps import atlas_maps, grid_table, link_ends
from operators.radio.radios import Radios
from operators.radio.settings import RadioSettings


class RadioOperator(Operator[Slot]):
    """Maps an area from what its radios hear: what is usually there, what has changed, and who transmits."""

    def __init__(self, settings: RadioSettings) -> None:
        self._settings = settings
        self._radios = Radios(settings)
        self._atlas = Atlas(settings)

    def update(self, slot: Slot) -> list[Finding]:
        if "rss" in slot.samples:
            self._atlas.update(self._radios.place(slot.samples["rss"]))
        return []

    def maps(self) -> dict[str, Table]:
        grid = self._settings.grid
        unknown = grid_table(grid, np.full(grid.shape, np.nan))
        return atlas_maps(grid, self._atlas, self._radios) | {"loss_change": unknown, "emitters": unknown}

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
        return self._atlas.predict(ends, radios)

    def save(self) -> State:
        return nest("radios", self._radios.save()) | nest("atlas", self._atlas.save())

    def load(self, state: State) -> list[str]:
        self._radios.load(part("radios", state))
        return self._atlas.load(part("atlas", state))
