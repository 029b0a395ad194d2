"""Channel maps from real surveys, beside path loss and kriging.

The method was developed on all but the three-floor survey, which is only checked.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.accuracy.result import Result
from benchmarks.radio_kriging import kriged, path_loss
from operators.base import Slot
from operators.batch import Array, Batch, Floats, Names
from operators.radio.frame import Projection
from operators.radio.operator import RadioOperator
from operators.radio.settings import RadioSettings

SURVEYS = {"wifi": "Wi-Fi", "ble": "BLE", "wifi-floors": "Wi-Fi, three floors", "lora": "LoRa"}
LORA_GATEWAY = (-43.373362, -21.778842)
FOLDS = 4
BLOCKS_A_SIDE = 10
Z_90 = 1.645


@dataclass(frozen=True)
class Walk:
    """What a moving device heard of fixed radios, in the order in which it was measured."""

    point: Array
    radio: Array
    radio_at: Floats
    at: Floats
    """Both are rows of x, y and floor, in metres."""
    rss_dbm: Floats

    @classmethod
    def read(cls, data: Path, name: str) -> "Walk":
        """One of `SURVEYS`."""
        table = np.genfromtxt(data / f"surveys/{name}.csv.gz", delimiter=",", names=True, dtype=None, encoding="utf-8")
        zeros, columns = np.zeros(len(table)), table.dtype.names or ()
        if "lat" in columns:
            plane = Projection.around(LORA_GATEWAY * 2).to_plane(np.column_stack([table["lon"], table["lat"]]))
            at = np.column_stack([plane, zeros])
            return cls(np.arange(len(table)), zeros.astype(int), 0 * at, at, table["rss_dbm"].astype(float))
        radio_at, at = (
            np.column_stack([table[own + axis] if own + axis in columns else zeros for axis in ("x", "y", "floor")])
            for own in ("radio_", "")
        )
        return cls(table["point"], np.unique(table["radio"], return_inverse=True)[1], radio_at, at, table["rss_dbm"])

    def hold_outs(self, seed: int) -> dict[str, Array]:
        """Each sample's fold, for each way of holding out. All samples of one position share a fold."""
        block = np.ptp(self.at[:, :2], axis=0).max() / BLOCKS_A_SIDE
        groups = {"random points": self.at[:, :2], "blocks": self.at[:, :2] // block, "radios": self.radio[:, None]}
        rng, folds = np.random.default_rng(seed), {}
        for name, keys in groups.items():
            group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
            if group.max() >= FOLDS:
                folds[name] = rng.permutation(group.max() + 1)[group] % FOLDS
        return folds

    def streamed(self, known: Array) -> RadioOperator:
        """A site that is told only its area, after it has seen the known samples once, a point in each slot."""
        places = np.vstack([self.radio_at, self.at])[:, :2]
        (x0, y0), (x1, y1) = places.min(axis=0).tolist(), places.max(axis=0).tolist()
        operator = RadioOperator(RadioSettings(slot=1, area=(x0, y0, x1, y1)))
        numbers = {"time": self.point.astype(float), "rss_dbm": self.rss_dbm, "survey": np.ones(len(known), bool)}
        for end, place in (("tx", self.radio_at), ("rx", self.at)):
            numbers |= {f"{end}_{axis}": column for axis, column in zip(("x", "y", "floor"), place.T, strict=True)}
        names = {"tx": self.radio.tolist(), "rx": ["device"] * len(known), "channel": [None] * len(known)}
        batch = Batch("rss", numbers, {field: Names.of(column) for field, column in names.items()})
        for point in np.unique(self.point[known]).tolist():
            operator.update(Slot(time=point, samples={"rss": batch.select(known & (self.point == point))}))
        return operator

    def predicted(self, known: Array) -> tuple[Floats, Floats]:
        """The RSS and the deviation that such a site gives for the other samples."""
        stated = np.pad(
            np.stack([self.radio_at, self.at], axis=1)[~known], [(0, 0), (0, 0), (0, 2)], constant_values=np.nan
        )
        return self.streamed(known).estimate(stated, self.radio[~known].astype(str).tolist(), ["device"] * len(stated))


def measure(data: Path) -> list[Result]:
    """Cross-validation on every survey."""
    return [result for name in SURVEYS for result in score(data, name)]


def score(data: Path, name: str, folds: int = FOLDS, seed: int = 0) -> Iterator[Result]:
    """The errors on one survey, over the first so many folds."""
    walk = Walk.read(data, name)
    for hold_out, fold in walk.hold_outs(seed).items():
        errors: dict[str, list[Floats]] = {"tomostream": [], "Kriging": [], "Path loss": []}
        inside = []
        for held in (fold == number for number in range(folds)):
            ours, deviation = walk.predicted(~held)
            trend = path_loss(walk.radio, walk.radio_at, walk.at, walk.rss_dbm, ~held)
            peer = trend + kriged(walk.radio, walk.at, walk.rss_dbm - trend, ~held)
            for method, dbm in zip(errors, (ours, peer[held], trend[held]), strict=True):
                errors[method].append(dbm - walk.rss_dbm[held])
            inside.append(np.abs(ours - walk.rss_dbm[held]) < Z_90 * deviation)
        task, case = "Radio: RMS error on real surveys, dB", f"{SURVEYS[name]}; {hold_out} held out"
        for method, some in errors.items():
            yield Result(task, case, method, float(np.sqrt(np.mean(np.concatenate(some) ** 2))))
        yield Result(task, case, "Inside our 90% interval", float(np.concatenate(inside).mean()))
