"""Radio recordings and simulated scenes, as slots for a radio site."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from operators.base import Slot
from operators.batch import Array, Batch, Floats, Names
from operators.radio.grid import Grid
from operators.radio.operator import RadioOperator
from operators.radio.settings import PathLoss, RadioSettings

CITY = Grid((0, 0, 40, 40), 1)
CITY_ELLIPSE = 0.06
CITY_PATH_LOSS = PathLoss(gain_db=-30, exponent=2)
TESTBED = Grid((0, -0.5, 21, 20.5), 0.5)
TESTBED_ELLIPSE = 0.2
TESTBED_SITE: dict[str, Any] = {"area": TESTBED.area, "cell": TESTBED.cell, "ellipse": TESTBED_ELLIPSE}


@dataclass(frozen=True)
class Survey:
    """RSS samples in order of their slots."""

    slot: Array
    radios: Array
    """The numbers of tx and rx."""
    ends: Floats
    """tx_x, tx_y, rx_x and rx_y."""
    rss_dbm: Floats
    channel: Array

    def select(self, rows: Array) -> "Survey":
        """The samples chosen by a mask or by rising indices."""
        return Survey(self.slot[rows], self.radios[rows], self.ends[rows], self.rss_dbm[rows], self.channel[rows])

    def folds(self, count: int) -> Iterable[tuple["Survey", "Survey"]]:
        """Seeded splits for cross-validation: the samples to learn from, and those held out."""
        fold = np.random.default_rng(0).permutation(len(self.slot)) % count
        return ((self.select(fold != held), self.select(fold == held)) for held in range(count))

    def shadowing(self) -> Floats:
        """What each link lost beyond `CITY_PATH_LOSS`."""
        return _unobstructed(self.ends) - self.rss_dbm

    def slots(self) -> Iterable[Slot]:
        """One slot for each second that has samples."""
        numbers = dict(zip(("tx_x", "tx_y", "rx_x", "rx_y"), self.ends.T, strict=True))
        columns = {"tx": self.radios[:, 0], "rx": self.radios[:, 1], "channel": self.channel}
        names = {field: Names.of(column.tolist()) for field, column in columns.items()}
        batch = Batch("rss", numbers | {"time": self.slot.astype(float), "rss_dbm": self.rss_dbm}, names)
        times, starts = np.unique(self.slot, return_index=True)
        for time, start, stop in zip(times, starts, [*starts[1:], len(batch)], strict=True):
            yield Slot(time=float(time), samples={"rss": batch.select(slice(start, stop))})

    def stream(self, **settings: Any) -> RadioOperator:
        """An operator that has seen every slot once."""
        operator = RadioOperator(RadioSettings(slot=1, **settings))
        for slot in self.slots():
            operator.update(slot)
        return operator

    def predicted_by(self, operator: RadioOperator) -> Floats:
        """What an operator expects of these samples."""
        return operator.gain(self.ends[:, :2], self.ends[:, 2:], *self.radios.T.astype(str).tolist())


def testbed(data: Path) -> Survey:
    """Twenty radios in 24 placements round a built structure. Gains are in dB from an arbitrary reference."""
    table = np.loadtxt(data / "testbed/structure.csv", delimiter=",", skiprows=1)
    return Survey(table[:, 0], table[:, 5:7].astype(int), table[:, 1:5], table[:, 7], np.zeros(len(table), int))


def basement(data: Path) -> tuple[Survey, dict[float, Floats]]:
    """Ten radios on eight channels in a basement, and where a walker was in the middle of each second."""
    folder = data / "basement"
    nodes = np.loadtxt(folder / "sensor_coords_basement_m.txt")
    sweeps = np.loadtxt(folder / "basement_listenx_out_1.txt.gz")
    pairs = np.argwhere(~np.eye(len(nodes), dtype=bool))
    sweep, column = np.nonzero(sweeps[:, :-1] != 127)
    channel, pair = np.divmod(column, len(pairs))
    radios = pairs[pair]
    survey = Survey(sweeps[sweep, -1] // 1000, radios, nodes[radios].reshape(-1, 4), sweeps[sweep, column], channel)
    corners = np.loadtxt(folder / "pivot_coords_basement_m.txt")
    route = corners[np.loadtxt(folder / "path_basement_1_f.txt", dtype=int)]
    passed = 56 + 8 * np.arange(len(route))
    seconds = np.arange(passed[0], passed[-1])
    track = np.column_stack([np.interp(seconds + 0.5, passed, axis) for axis in route.T])
    return survey, dict(zip(seconds.tolist(), track, strict=True))


def city(rng: np.random.Generator) -> Floats:
    """A loss field on `CITY`: three rows of three buildings, two long walls, and ten small obstacles."""
    field = np.zeros(CITY.shape)
    for y in (3, 16, 29):
        for x in (3, 16, 29):
            field[y : y + 8, x : x + 8] = 1
    field[26, :] = field[:, 13] = 0.7
    field.flat[rng.choice(field.size, 10, replace=False)] += 1
    return field


def on_edge(radios: int, side: float, rng: np.random.Generator) -> Floats:
    """Random places on the edge of a square."""
    along, edge = rng.uniform(0, side, radios), rng.integers(4, size=radios)
    across = side * (edge % 2)
    return np.where((edge < 2)[:, None], np.column_stack([along, across]), np.column_stack([across, along]))


def survey_of(field: Floats, radios: int, slots: int, rng: np.random.Generator, links: int = 10) -> Survey:
    """Random links, drawn with replacement, between radios on the edge of a field."""
    nodes, tx = on_edge(radios, len(field), rng), rng.integers(radios, size=slots * links)
    pairs = np.column_stack([tx, (tx + rng.integers(1, radios, len(tx))) % radios])
    return measured(field, nodes, pairs, rng, links)


def measured(field: Floats, nodes: Floats, pairs: Array, rng: np.random.Generator, links: int = 10) -> Survey:
    """Pairs of radios heard in turn through a square field of unit cells, with noise of variance 0.1."""
    ends, grid = nodes[pairs].reshape(-1, 4), Grid((0, 0, len(field), len(field)), 1)
    rss = _unobstructed(ends) - grid.losses(field, ends, CITY_ELLIPSE)
    return Survey(np.arange(len(ends)) // links, pairs, ends, rng.normal(rss, 0.1**0.5), np.zeros(len(ends), int))


def _unobstructed(ends: Floats) -> Floats:
    return CITY_PATH_LOSS.gain_db - 10 * CITY_PATH_LOSS.exponent * np.log10(CITY.lengths(ends))
