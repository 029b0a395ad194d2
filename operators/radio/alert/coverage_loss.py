"""A fixed radio whose gain has fallen, and stays low."""

import math

import numpy as np

from operators.base import Finding
from operators.batch import Array
from operators.radio.estimate.channel.gains.gains import GAIN_DRIFT
from operators.radio.estimate.channel.gains.references import sides_of
from operators.radio.estimate.channel.model import ChannelModel
from operators.radio.measure.link_means import ageing
from operators.radio.measure.radios import PlacedSamples, Radios
from operators.radio.settings import RadioSettings
from operators.state import Declared, records

LOSS_DB = 6.0
"""A loss of this much halves a radio's range in free space."""
DEVIATIONS = (2.0, 4.0)
"""How many times what drift and a walker's body usually come to a loss must be, for `info` and for a warning.
Sound access points in a library came to more than three times that."""
LEAST_PATHS, MOST_PATHS = 3, 8
"""A loss must show in half of a radio's sectors, but in at least and at most so many."""
LASTING_SLOTS, LASTING_SECONDS = 3, 60
SETTLING_SLOTS = 12
"""For this long after a radio is mended, the baselines of its links still look disturbed."""
ACCEPTED_AFTER_SECONDS = 86_400
"""A loss that lasts for this long, and for any `memory`, is the radio's usual state."""

LOSS = np.dtype(
    [
        ("usual_db", float),
        ("last_db", float),
        ("seen_at", float),
        ("since", float),
        ("open", bool),
        ("sure", bool),
        ("accepted", bool),
    ]
)
"""For a side: its usual gain, its gain when it was last heard and when that was, the time since which it has been low
(or zero), whether that is reported, whether it is beyond chance, and whether it is about to become usual."""


class CoverageLoss(Declared):
    """Reads the channel model's gains, and compares each with its usual value, which follows it over a day.

    A radio is judged apart as a sender and as a receiver; each is a side, as in `Gains`.
    """

    _sides = records(LOSS, "sides")

    def __init__(self, settings: RadioSettings, radios: Radios, channel_model: ChannelModel) -> None:
        super().__init__(sides=0)
        self._radios, self._channel_model, self._frame = radios, channel_model, settings.frame
        self._settling = SETTLING_SLOTS * settings.slot
        self._lasting = max(LASTING_SECONDS, (LASTING_SLOTS - 1) * settings.slot)
        memory = settings.memory_slots * settings.slot
        self._accepted_after = max(ACCEPTED_AFTER_SECONDS, memory if math.isfinite(memory) else 0)

    def update(self, *, heard: bool) -> list[Finding]:
        """Call it for each slot, after the channel model has `heard` any RSS samples in it."""
        if heard:
            self._follow()
        if not self._sides["open"].any():
            return []
        lost = np.where(self._sides["open"], self._losses(), 0).reshape(-1, 2)
        return [self._finding(radio, *lost[radio].tolist()) for radio in np.flatnonzero(lost.any(axis=1)).tolist()]

    def accounts_for(self, readings: PlacedSamples) -> Array:
        """Which of the latest slot's samples have a fixed end that is in a loss, or has just fallen or been mended."""
        gains = self._channel_model.gains
        stepped_at = gains.sides["stepped_at"]
        lately = (stepped_at > 0) & (self._channel_model.links.now - stepped_at <= self._settling)
        if not (gains.fallen.any() or self._sides["since"].any() or lately.any()):
            return np.zeros(len(readings.dbm), bool)
        sides, pairs = sides_of(readings.keys), np.unique(readings.keys[:, :2], axis=0)
        many = np.bincount(sides_of(pairs).ravel(), minlength=len(self._sides)) >= 2 * LEAST_PATHS
        suspect = ((gains.fallen > 0) | (self._sides["since"] > 0) | lately) & many & self._radios.listed.repeat(2)
        accounted: Array = (suspect | self._sides["open"])[sides].any(axis=1)
        return accounted

    def _losses(self) -> Array:
        losses: Array = self._sides["usual_db"] - self._channel_model.gains.sides["gain_db"]
        return losses

    def _follow(self) -> None:
        gains, now = self._channel_model.gains.sides, self._channel_model.links.now
        if missing := len(gains) - len(self._sides):
            self._sides = np.append(self._sides, np.zeros(missing, LOSS))
        sides, heard = self._sides, gains["heard_at"] == now
        waited = (now - sides["seen_at"]) * (heard & (sides["since"] == 0))
        sides["usual_db"] -= (sides["last_db"] - sides["usual_db"]) * np.expm1(-waited / self._accepted_after)
        sides["last_db"], sides["seen_at"] = gains["gain_db"], gains["heard_at"]
        losses = self._losses()
        for side in np.flatnonzero(heard & ((losses >= LOSS_DB) | (sides["since"] > 0))).tolist():
            self._review(side, float(losses[side]), now)

    def _review(self, side: int, loss_db: float, now: float) -> None:
        """Begin, report, end or accept the loss of one side."""
        own, gain = self._sides[side], self._channel_model.gains.sides[side]
        if own["accepted"] or loss_db < (LOSS_DB / 2 if own["open"] else LOSS_DB):
            own["usual_db"] = gain["gain_db"] if own["accepted"] else own["usual_db"]
            own["since"], own["open"], own["sure"], own["accepted"] = 0, False, False, False
        elif not own["since"]:
            own["since"] = max(gain["since"], now - self._lasting)
        elif now - own["since"] >= self._accepted_after:
            own["accepted"] = True
        elif not own["sure"] and now - own["since"] >= self._lasting:
            chance = self._chance_db(side)
            if loss_db >= max(LOSS_DB, DEVIATIONS[0] * chance) and self._is_fixed(side // 2):
                own["open"], own["sure"] = True, loss_db >= DEVIATIONS[1] * chance

    def _chance_db(self, side: int) -> float:
        """The deviation of a gain that is sound. Infinite until enough sectors were seen to rule out a new wall."""
        gain, table = self._channel_model.gains.sides[side], self._channel_model.gains.comparisons
        rows = np.flatnonzero(table["key"][:, side % 2] == side // 2)
        sectors, since = table.sector_numbers(rows) // 2, table["ended"][rows] >= gain["since"]
        if len(np.unique(sectors[since])) < np.clip(len(np.unique(sectors)) / 2, LEAST_PATHS, MOST_PATHS):
            return math.inf
        drift = GAIN_DRIFT * ageing(np.median(table["age"][rows[since]]))
        return math.sqrt(gain["variance"] + drift + table.sway * table.moving(rows).mean())

    def _is_fixed(self, radio: int) -> bool:
        return self._radios.is_listed(radio) or self._channel_model.map.stays(radio)

    def _finding(self, radio: int, tx_db: float, rx_db: float) -> Finding:
        name, loss_db = list(self._radios.numbers)[radio], max(tx_db, rx_db)
        direction = "both" if tx_db and rx_db else "tx" if tx_db else "rx"
        what = {"both": "hears and is heard", "tx": "is heard", "rx": "hears"}[direction]
        summary = f"{name} {what} {loss_db:.0f} dB more weakly than usual on most paths; check its antenna and cable"
        details = {"loss_db": round(loss_db, 1), "direction": direction}
        x, y = self._radios.positions[radio].tolist()
        place = {} if math.isnan(x) else self._frame.details(x, y)
        sure = self._sides["sure"][2 * radio : 2 * radio + 2].any()
        return Finding(
            kind="coverage_loss",
            subject=name,
            nodes=[name],
            summary=summary,
            details=details | place,
            severity="warning" if sure else "info",
            accepted=bool(self._sides["accepted"][2 * radio : 2 * radio + 2].any()),
        )
