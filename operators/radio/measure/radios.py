"""The radios of a site, and where they are."""

from dataclasses import dataclass
from zlib import crc32

import numpy as np

from operators.batch import Array, Batch, Floats, State
from operators.radio.settings import RadioSettings, ends_of


@dataclass(frozen=True, slots=True)
class Readings:
    """A slot's samples of one kind, with their radios placed. A link has two ends, and a sensor one."""

    keys: Array
    """What identifies the link or sensor: its radios' numbers, then their rounded positions."""
    positions: Floats
    """The x and y of each end."""
    channels: Array
    dbm: Floats


class Radios:
    """Numbers the radios in order of appearance, and keeps the latest position of each."""

    def __init__(self, settings: RadioSettings) -> None:
        self._settings = settings
        self.numbers = dict(settings.listed)
        self._listed_at = np.array([(radio.x, radio.y) for radio in settings.nodes], float).reshape(-1, 2)
        self._reported_at = np.full_like(self._listed_at, np.nan)
        self._resolution = settings.grid.cell / 4

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def positions(self) -> Floats:
        """Where each radio last said it was, or else where it is listed. NaN if neither."""
        return np.where(np.isnan(self._reported_at), self._listed_at, self._reported_at)

    def place(self, batch: Batch) -> Readings:
        """Number and place the radios of screened samples."""
        numbers, places = zip(*(self._place(batch, end) for end in ends_of(batch)), strict=True)
        positions = np.hstack(places)
        # The odd shift keeps round coordinates away from the edges, where rounding error would split a link.
        keys = np.column_stack([*numbers, np.floor(positions / self._resolution + 0.382).astype(np.int64)])
        if batch.kind == "power":
            return Readings(keys, positions, np.zeros(len(batch), np.int64), batch["power_dbm"])
        channel = batch.names["channel"]
        channels = np.array([crc32(label.encode()) for label in channel.labels], np.int64)[channel.codes]
        return Readings(keys, positions, channels, batch["rss_dbm"])

    def save(self) -> State:
        """The names in order of their numbers, and what the settings do not say of them."""
        names = np.array(list(self.numbers), str)
        return {"names": names, "reported_at": self._reported_at, "resolution": np.array(self._resolution)}

    def load(self, state: State) -> None:
        """Keep every radio's number, so that all that was learned under it still applies."""
        listed = self._settings.listed
        names = dict.fromkeys([*state["names"].tolist(), *listed])
        self.numbers = {name: number for number, name in enumerate(names)}
        listed_at, self._listed_at = self._listed_at, np.full((len(self), 2), np.nan)
        self._listed_at[[self.numbers[name] for name in listed]] = listed_at
        self._reported_at = self._padded(state["reported_at"])
        self._resolution = float(state["resolution"])

    def _place(self, batch: Batch, end: str) -> tuple[Array, Floats]:
        names = batch.names[end]
        numbers = names.lookup(self.numbers)
        if numbers.min() < 0:
            for name in names.used():
                self.numbers.setdefault(name, len(self))
            self._listed_at, self._reported_at = self._padded(self._listed_at), self._padded(self._reported_at)
            numbers = names.lookup(self.numbers)
        reported = np.column_stack([batch[f"{end}_x"], batch[f"{end}_y"]])
        self._reported_at[numbers] = reported
        return numbers, np.where(np.isnan(reported), self._listed_at[numbers], reported)

    def _padded(self, positions: Floats) -> Floats:
        return np.vstack([positions, np.full((len(self) - len(positions), 2), np.nan)])
