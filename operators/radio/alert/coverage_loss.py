"""A fixed radio whose links have become weaker together, and stay so."""

import math

import numpy as np

from operators.base import Finding
from operators.batch import Array
from operators.radio.estimate.channel.model import MEMORY_SLOTS, ChannelModel
from operators.radio.measure.radios import PlacedSamples, Radios
from operators.radio.measure.running_stats import RunningStats
from operators.radio.settings import RadioSettings
from operators.state import Declared, array, child, number

LOSS_DB = 6.0
"""A path is down if it is this much weaker than usual, which halves its range in free space."""
MOST = 2 / 3
LEAST_PATHS = 3
LASTING_SLOTS, LASTING_SECONDS = 20, 60
AGAINST = 1.5
"""A slot in which most of a radio's paths are down adds 1 to the evidence. Any other takes this much away."""
SUSPECT = 3
"""The evidence from which a radio's paths keep their usual levels."""
ACCEPTED_AFTER_SECONDS = 86_400
"""A loss that lasts for this long, and for the memory, is the radio's usual state."""
BLOCK = 8
"""How many steps of a place's key make one block: two cells."""
MAX_PATHS = 200_000

_SIDE = ("evidence", "since", "lost_db")
EVIDENCE, SINCE, LOST = range(len(_SIDE))


class CoverageLoss(Declared):
    """Compares each path, which is a pair of radios between two blocks of the area, with its own usual level.

    A radio is judged apart as a sender and as a receiver; each is a side, numbered `2 * radio + end`. A path that is
    down does not count against one end if the other end's paths are down too, as when a phone is put in a pocket.
    The channel model is told of a loss, so that the radio's whole map follows.
    """

    _sides = array(0, len(_SIDE))
    _weakest_dbm = number(math.inf)
    _paths: RunningStats = child()

    def __init__(self, settings: RadioSettings, radios: Radios, channel_model: ChannelModel) -> None:
        super().__init__()
        self._radios, self._channel_model, self._frame = radios, channel_model, settings.frame
        self._memory = settings.memory_slots if math.isfinite(settings.memory_slots) else MEMORY_SLOTS
        self._accepted_after = max(ACCEPTED_AFTER_SECONDS, self._memory * settings.slot)
        self._paths = RunningStats(6, MAX_PATHS, usual_dbm=1, drop_db=1, compared_at=1)

    def update(self, time: float, readings: PlacedSamples | None) -> list[Finding]:
        """Take a slot's RSS samples, with those that were not heard."""
        if readings is not None:
            if missing := 2 * len(self._radios) - len(self._sides):
                self._sides = np.pad(self._sides, [(0, missing), (0, 0)])
            for side in self._observe(time, readings).tolist():
                self._review(time, side)
        lost = self._sides[:, LOST].reshape(-1, 2)
        return [self._finding(radio, *lost[radio].tolist()) for radio in np.flatnonzero(lost.any(axis=1)).tolist()]

    def accounts_for(self, readings: PlacedSamples) -> Array:
        """Which of the latest slot's samples have a fixed end that is in a loss, or has many paths that are down."""
        sides = 2 * readings.keys[:, :2] + [0, 1]
        suspect = (self._sides[sides, EVIDENCE] > 0) & self._radios.listed[readings.keys[:, :2]]
        if suspect.any():
            paths = np.bincount((2 * np.unique(readings.keys[:, :2], axis=0) + [0, 1]).ravel())
            suspect &= paths[sides] >= 2 * LEAST_PATHS
        accounted: Array = (suspect | (self._sides[sides, LOST] > 0)).any(axis=1)
        return accounted

    def _observe(self, time: float, readings: PlacedSamples) -> Array:
        """Weigh and learn a slot. Returns the sides that it bears on and that are, or may now be, in a loss."""
        paths = self._paths
        if len(paths) > MAX_PATHS:
            paths.keep(MAX_PATHS * 9 // 10, paths["weight"])
        rows, first, place = paths.find(np.column_stack([readings.keys[:, :2], readings.keys[:, 2:] // BLOCK]))
        sides, count, usual = 2 * readings.keys[first, :2] + [0, 1], paths["weight"][rows], paths["usual_dbm"][rows]
        audible = ~np.isnan(readings.dbm)
        self._weakest_dbm = readings.dbm[audible].min(initial=self._weakest_dbm)
        samples = np.bincount(place, audible)
        heard = samples > 0
        # What was not heard is at most as strong as the weakest that ever was.
        dbm = np.bincount(place, np.where(audible, readings.dbm, 0)) / np.maximum(samples, 1)
        drop = usual - np.where(heard, dbm, self._weakest_dbm)
        compared = (count > 0) & (heard | (drop >= 2 * LOSS_DB))
        paths["drop_db"][rows[compared]], paths["compared_at"][rows[compared]] = drop[compared], time
        judged = self._weigh(time, sides[compared], drop[compared] >= LOSS_DB)

        learns = heard & ((count == 0) | (self._sides[sides, EVIDENCE].max(axis=1) < SUSPECT))
        count = np.minimum(count + learns, self._memory)
        unimpaired = dbm + self._sides[sides, LOST].sum(axis=1)
        paths["usual_dbm"][rows] = usual + learns * (unimpaired - usual) / np.maximum(count, 1)
        paths["weight"][rows] = count
        due: Array = judged[(self._sides[judged, EVIDENCE] >= LASTING_SLOTS) | (self._sides[judged, LOST] > 0)]
        return due

    def _weigh(self, time: float, sides: Array, down: Array) -> Array:
        """Add the votes of the paths that were compared to the evidence. Returns the sides that got any."""
        if not (down.any() or self._sides.any()):
            return np.zeros(0, np.intp)

        def tally(chosen: Array) -> Array:
            return np.bincount(sides.ravel(), np.broadcast_to(chosen, sides.shape).ravel(), len(self._sides))

        down, peers = down[:, None], sides[:, ::-1]
        others = tally(np.array(True))[peers] - 1
        counted = ~(down & (others >= 2) & (tally(down)[peers] - 1 >= MOST * others))
        votes, downs = tally(counted), tally(counted & down)
        judged = np.flatnonzero(votes)
        before = self._sides[judged, EVIDENCE]
        after = (before + np.where(downs[judged] >= MOST * votes[judged], 1, -AGAINST)).clip(0, LASTING_SLOTS)
        self._sides[judged, EVIDENCE] = after
        self._sides[judged, SINCE] = np.where(after == 0, 0, np.where(before == 0, time, self._sides[judged, SINCE]))
        return judged

    def _review(self, time: float, side: int) -> None:
        """Open, measure, end or accept the loss of one side."""
        radio, end = divmod(side, 2)
        evidence, since, lost_db = self._sides[side].tolist()
        own = self._paths["key"][:, end] == radio
        drops = self._paths["drop_db"][own & (self._paths["compared_at"] >= since) & (self._paths["weight"] > 0)]
        if lost_db and evidence and time - since >= self._accepted_after:
            self._paths["usual_dbm"][own] -= lost_db
            self._channel_model.accept_impairment(radio, end)
            self._sides[side] = 0
            return
        broad = len(drops) >= LEAST_PATHS and np.mean(drops >= LOSS_DB) >= MOST
        if not evidence:
            lost_db = 0.0
        elif broad and (lost_db or (time - since >= LASTING_SECONDS and self._is_fixed(radio))):
            lost_db = float(np.median(drops))
        if lost_db != self._sides[side, LOST]:
            self._sides[side, LOST] = lost_db
            self._channel_model.impair(radio, end, lost_db)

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
        return Finding(kind="coverage_loss", subject=name, summary=summary, details=details | place, nodes=[name])
