"""The radios of a site: their numbers, where they are, and how strongly they send."""

import math
from dataclasses import dataclass, replace
from zlib import crc32

import numpy as np

from operators.batch import Array, Batch, Floats, State
from operators.radio.frame import Projection
from operators.radio.samples import NOT_HEARD
from operators.radio.settings import RadioSettings, column, ends_of
from operators.state import UNCHANGED, Axes

X, Y, FLOOR, Z, POWER = range(5)
"""The facts that are kept of a radio. NaN is unknown."""
SURVEY_DETAIL = 16


@dataclass(frozen=True, slots=True)
class PlacedSamples:
    """A slot's samples of one kind, with their radios placed. A link has two ends, and a sensor one."""

    keys: Array
    """What identifies the link or sensor: its radios' numbers, then two integers for the place of each end."""
    positions: Floats
    """The x and y of each end, on the site's plane."""
    channels: Array
    dbm: Floats
    """A link's is as if it had been sent at `Radios.reference_dbm`, and NaN if it was not heard."""
    levels: Floats
    """The floor and the height of each end."""

    def select(self, rows: Array) -> "PlacedSamples | None":
        """The readings that a mask chooses, or None if there are none."""
        if rows.all():
            return self
        columns = self.keys, self.positions, self.channels, self.dbm, self.levels
        return PlacedSamples(*(one[rows] for one in columns)) if rows.any() else None


class Radios:
    """Numbers the radios in order of appearance, and keeps what is known of each.

    A fact comes from the radio's latest sample, or else from `nodes`, or else from `locate`.
    """

    def __init__(self, settings: RadioSettings) -> None:
        self._settings = settings
        self.numbers = dict(settings.listed)
        stated = np.array([(radio.floor, radio.z, radio.tx_power_dbm) for radio in settings.nodes], float)
        self._listed = np.hstack([settings.listed_at, stated.reshape(-1, 3)])
        self._listed_numbers = set(self.numbers.values())
        self._reported, self._located = (np.full_like(self._listed, np.nan) for _ in range(2))
        self._default_floor = min((radio.floor for radio in settings.nodes if radio.floor is not None), default=0.0)
        self._resolution, self._key_projection = settings.grid.cell / 4, settings.projection
        """The step and the plane on which positions are rounded to keys. They are saved, so keys survive a new grid."""
        self.reference_dbm = _typical(self._listed[:, POWER])
        """The transmit power assumed for a radio that states none: the median of the first ones that were stated."""

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def facts(self) -> Floats:
        """A row of X, Y, FLOOR, Z and POWER for each radio."""
        return _either(self._reported, _either(self._listed, self._located))

    @property
    def positions(self) -> Floats:
        """Each radio's x and y; NaN if unknown."""
        return self.facts[:, :FLOOR]

    @property
    def unplaced(self) -> Array:
        """For each radio, whether neither its samples nor `nodes` give its position."""
        unplaced: Array = np.isnan(self._reported[:, X]) & np.isnan(self._listed[:, X])
        return unplaced

    @property
    def listed(self) -> Array:
        """For each radio, whether it is in `nodes`."""
        listed = np.zeros(len(self), bool)
        listed[list(self._listed_numbers)] = True
        return listed

    def is_listed(self, number: int) -> bool:
        """Whether a radio is in `nodes`."""
        return number in self._listed_numbers

    def completed(self, numbers: Array, stated: Floats) -> Floats:
        """Facts in the site's coordinates, put on the plane, and where NaN taken from the numbered radios."""
        facts = stated.copy()
        facts[..., :FLOOR] = self._settings.projection.to_plane(stated[..., :FLOOR])
        return _either(facts, np.vstack([self.facts, np.full(POWER + 1, np.nan)])[numbers])

    def reports_position(self, number: int) -> bool:
        """Whether a radio's latest sample said where it was."""
        return not math.isnan(self._reported[number, X])

    def floor_is_stated(self, number: int) -> bool:
        """Whether a sample or `nodes` gives a radio's floor."""
        return not np.isnan([self._reported[number, FLOOR], self._listed[number, FLOOR]]).all()

    def locate(self, number: int, x: float, y: float, floor: float) -> None:
        """Take an estimate of where a radio is."""
        self._located[number, :Z] = x, y, floor

    def above_reference(self, power_dbm: Floats) -> Floats:
        """By how many dB each transmit power exceeds `reference_dbm`; zero if either is unknown."""
        return _either(power_dbm - self.reference_dbm, 0.0)

    def place(self, batch: Batch) -> PlacedSamples:
        """Number and place the radios of screened samples."""
        numbers, stated = zip(*(self._stated(batch, end) for end in ends_of(batch)), strict=True)
        keys = np.column_stack([*numbers, *map(self._place_keys, stated)])
        facts = list(stated)
        for end, radios in enumerate(numbers):
            if (unplaced := np.isnan(stated[end][:, X])).any():
                self._guess(radios[unplaced], stated[1 - end][unplaced])
                facts[end] = _either(stated[end], self._located[radios])
        positions = np.hstack([one[:, :FLOOR] for one in facts])
        levels = _either(
            np.hstack([one[:, FLOOR:POWER] for one in facts]), np.array([self._default_floor, 0] * len(facts))
        )
        if batch.kind == "power":
            return PlacedSamples(keys, positions, np.zeros(len(batch), np.int64), batch["power_dbm"], levels)
        channel = batch.names["channel"]
        channels = np.array([crc32(label.encode()) for label in channel.labels], np.int64)[channel.codes]
        if math.isnan(self.reference_dbm):
            self.reference_dbm = _typical(facts[0][:, POWER])
        dbm = np.where(not_heard(batch), np.nan, batch["rss_dbm"] - self.above_reference(facts[0][:, POWER]))
        return PlacedSamples(keys, positions, channels, dbm, levels)

    def finer(self, readings: PlacedSamples, rows: Array) -> PlacedSamples:
        """Give these rows finer keys, so that nearby points of a survey are not merged into one link."""
        parts = np.floor((readings.positions / self._resolution + 0.382) % 1 * SURVEY_DETAIL).astype(np.int64)
        parts[self.unplaced[readings.keys[:, :2]].repeat(2, axis=1)] = 0  # an estimated position is no part of a key
        keys = readings.keys.copy()
        keys[rows, 2:] += parts[rows] << 26
        return replace(readings, keys=keys)

    def save(self) -> State:
        """The names in order of their numbers, and what the settings do not say of them."""
        return {
            "names": np.array(list(self.numbers), str),
            "reported": self._reported,
            "located": self._located,
            "reference_dbm": np.array(self.reference_dbm),
            "resolution": np.array(self._resolution),
            "key_projection": self._key_projection.to_array(),
        }

    def load(self, state: State, axes: Axes = UNCHANGED) -> None:
        """Keep every radio's number, so that all that was learned under it still applies."""
        listed = self._settings.listed
        names = dict.fromkeys([*state["names"].tolist(), *listed])
        self.numbers = {name: number for number, name in enumerate(names)}
        rows, self._listed = self._listed, self._padded(self._listed[:0])
        self._listed[[self.numbers[name] for name in listed]] = rows
        self._listed_numbers = {self.numbers[name] for name in listed}
        self._reported, self._located = self._padded(state["reported"]), self._padded(state["located"])
        self._resolution = float(state["resolution"])
        self._key_projection = Projection.from_array(state["key_projection"])
        if not math.isnan(reference_dbm := float(state["reference_dbm"])):
            self.reference_dbm = reference_dbm

    def _stated(self, batch: Batch, end: str) -> tuple[Array, Floats]:
        """The numbers of the radios at one end, and the facts that their samples or `nodes` give."""
        names = batch.names[end]
        numbers = names.lookup(self.numbers)
        if numbers.min() < 0:
            for name in names.used():
                self.numbers.setdefault(name, len(self))
            self._listed, self._reported, self._located = map(
                self._padded, (self._listed, self._reported, self._located)
            )
            numbers = names.lookup(self.numbers)
        fields = *self._settings.axes, "floor", "z", "power_dbm"
        reported = np.column_stack([column(batch, f"{end}_{field}") for field in fields])
        reported[:, :FLOOR] = self._settings.projection.to_plane(reported[:, :FLOOR])
        told = POWER + 1 if end == "tx" else POWER if batch.kind == "rss" else FLOOR
        self._reported[numbers, :told] = reported[:, :told]
        return numbers, _either(reported, self._listed[numbers])

    def _place_keys(self, stated: Floats) -> Array:
        """Two integers for each place: its rounded x and y, with its height and floor in their upper halves."""
        positions = self._key_projection.taken_from(self._settings.projection, stated[:, :FLOOR])
        steps = np.column_stack([positions / self._resolution, stated[:, Z] / self._resolution, 2 * stated[:, FLOOR]])
        # The odd shift keeps round coordinates away from the edges, where rounding error would split a link.
        rounded = np.floor(_either(steps, 0.0) + 0.382).astype(np.int64)
        keys: Array = rounded[:, :2] + (rounded[:, 2:] << 32)
        return keys

    def _guess(self, radios: Array, peers: Floats) -> None:
        """Until it is located, a radio is taken to be where its first peer is."""
        new = np.isnan(self._located[radios, X])
        self._located[radios[new], :Z] = peers[new, :Z]

    def _padded(self, facts: Floats) -> Floats:
        return np.pad(facts, [(0, len(self) - len(facts)), (0, 0)], constant_values=np.nan)


def not_heard(batch: Batch) -> Array:
    """The mask of `rss` samples that hold a marker for "not heard"."""
    markers: Array = (batch["rss_dbm"][:, None] == NOT_HEARD).any(axis=1)
    return markers


def surveyed(batch: Batch) -> Array:
    """The mask of samples that belong to a survey."""
    flags: Array = column(batch, "survey") == 1
    return flags


def _either(first: Floats, otherwise: Floats | float) -> Floats:
    return np.where(np.isnan(first), otherwise, first)


def _typical(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else math.nan
