"""A warehouse of 16 by 10 metres, with radios along its walls."""

from collections.abc import Iterator

import numpy as np

from operators.batch import Floats
from operators.radio.samples import Power, Rss
from operators.schema import Sample
from streams.runtimes.demo.scene import HISTORY_SLOTS, INCIDENT_SLOTS, Injection, Scene, csv_text, daily, phase

_RADIOS = np.array(
    [(x, y) for x in np.linspace(0, 16, 7) for y in (0, 10)] + [(x, y) for x in (0, 16) for y in (2, 4, 6, 8)]
).round(2)
_NAMES = [f"r{number:02d}" for number in range(1, len(_RADIOS) + 1)]
_RACKS = ((3, 2, 5, 8), (10, 6, 14, 8))
_RACK_DB_PER_METRE = 1.5
_LISTENING_SLOTS = 40
"""Of the history, only so much has power samples. They are the dearest to learn from, and would delay the start."""


class Hall(Scene):
    """Two racks stand in the way. Now and then a forklift crosses the floor, or an unknown transmitter comes on."""

    name = "hall"
    section = '[radio.hall]\nslot = "1m"\nnodes = "radios.csv"\narea = [0, 0, 16, 10]\ncell = 0.5\n'

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self._tx, self._rx = np.triu_indices(len(_RADIOS), 1)
        starts, ends = _RADIOS[self._tx], _RADIOS[self._rx]
        self._rays = starts[:, None] + np.linspace(0, 1, 60)[:, None] * (ends - starts)[:, None]
        offsets = rng.normal(0, 0.7, len(_RADIOS))
        self._usual_dbm = _gain_db(starts, ends) + offsets[self._tx] + offsets[self._rx]
        self._route = np.zeros((2, 2))
        self._emitter = np.zeros(2)

    def tables(self) -> dict[str, str]:
        return {"radios.csv": csv_text("name,x,y", zip(_NAMES, *_RADIOS.T.tolist(), strict=True))}

    def slot(self, number: int, start: float) -> Iterator[Sample | Injection]:
        dbm = self._usual_dbm + 0.2 * daily(number) + self.rng.normal(0, 0.5, len(self._tx))
        if (age := phase(number, first=8, every=40)) == 0:
            self._route = np.column_stack([self.rng.uniform(6.5, 13, 2), self.rng.uniform(2, 5, 2)]).round(1)
            words = "a forklift drives from ({:g}, {:g}) to ({:g}, {:g})".format(*self._route.ravel())
            yield Injection(self.name, "obstruction", words)
        if age is not None:
            where = self._route[0] + (self._route[1] - self._route[0]) * age / (INCIDENT_SLOTS - 1)
            dbm -= 7 * np.exp(-((np.linalg.norm(self._rays - where, axis=2).min(axis=1) / 0.6) ** 2))
        for tx, rx, value in zip(self._tx.tolist(), self._rx.tolist(), dbm.round(1).tolist(), strict=True):
            yield Rss(site=self.name, time=start + 20, tx=_NAMES[tx], rx=_NAMES[rx], rss_dbm=value)

        milliwatts = np.full(len(_RADIOS), 1e-10)
        if (age := phase(number, first=28, every=80)) == 0:
            self._emitter = np.array([self.rng.uniform(6.5, 14), self.rng.uniform(1.5, 5)]).round(1)
            words = "a transmitter of 1 mW comes on at ({:g}, {:g})".format(*self._emitter)
            yield Injection(self.name, "emitter", words)
        if age is not None:
            milliwatts += 10 ** (_gain_db(self._emitter[None], _RADIOS) / 10)
        heard = 10 * np.log10(milliwatts) + self.rng.normal(0, 0.3, len(_RADIOS))
        if number < HISTORY_SLOTS - _LISTENING_SLOTS:
            return
        for name, value in zip(_NAMES, heard.round(1).tolist(), strict=True):
            yield Power(site=self.name, time=start + 30, rx=name, power_dbm=value)


def _gain_db(starts: Floats, ends: Floats) -> Floats:
    """Free space, less a loss for each metre inside a rack."""
    metres = np.linalg.norm(ends - starts, axis=1)
    x, y = (starts + np.linspace(0, 1, 200)[:, None, None] * (ends - starts)).T
    inside = sum(((x >= x0) & (x <= x1) & (y >= y0) & (y <= y1)).mean(axis=1) for x0, y0, x1, y1 in _RACKS)
    gain: Floats = -40 - 20 * np.log10(metres) - _RACK_DB_PER_METRE * inside * metres
    return gain
