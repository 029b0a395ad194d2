"""A listed transmitter that nobody hears any more, though those who used to hear it still report."""

import numpy as np

from operators.base import Finding
from operators.batch import Array, Floats
from operators.gaps import (
    FEW_REPORTS,
    GAP_FACTOR,
    LEAST_GAP,
    MANY_REPORTS,
    RETIRED_AFTER_SECONDS,
    learn_gaps,
    patience,
)
from operators.radio.alert.coverage_loss import LEAST_PATHS, LOSS_DB
from operators.radio.measure.radios import PlacedSamples, Radios
from operators.radio.measure.running_stats import RunningStats, firsts
from operators.state import Declared, array, child, number

BLOCK = 8
"""How many steps of a place's key make one block: two cells."""
MAX_PATHS = 200_000
LEAST_SECONDS = 60

_RADIO = ("heard_at", "gap_seconds", "block_x", "block_y", "receives", "dead")
HEARD_AT, GAP, BLOCK_X, BLOCK_Y, RECEIVES, DEAD = range(len(_RADIO))


class DeadTransmitters(Declared):
    """Counts misses on each path, which leads from a transmitter to a receiver in one block of the area.

    A miss is a slot in which the receiver reports from that block and does not name the transmitter. So a receiver
    that is dead, or has walked out of range, blames nobody. A transmitter that moves starts afresh. One that is also
    a receiver is missed only while it reports, since the runtime raises `silence` for a receiver that stops.
    """

    _table = array(0, len(_RADIO), key="radios")
    _longest = array(0)
    """Each radio's longest recent gap, in seconds."""
    _paths: RunningStats = child()
    _reported_at = number(0.0)
    """The time of the last slot with RSS samples."""

    def __init__(self, radios: Radios) -> None:
        super().__init__()
        self._radios = radios
        self._paths = RunningStats(4, MAX_PATHS, dbm=1, gap=1, longest=1, missed=1, unheard=1)
        """`weight` counts reports, and `gap` and `longest` are runs of misses, as in `learn_gaps`. `missed` is the
        present run, and `unheard` the part of it since anyone heard the transmitter."""

    @property
    def started(self) -> bool:
        """Whether it has seen a slot of a site that has radios. Until then there is nothing to save."""
        return len(self._table) > 0

    def update(self, time: float, rss: PlacedSamples | None, power: PlacedSamples | None) -> list[Finding]:
        """Take a slot's samples, without those of surveys. A "not heard" names its transmitter: see `CoverageLoss`."""
        if missing := len(self._radios) - len(self._table):
            self._table = np.pad(self._table, [(0, missing), (0, 0)])
        if missing := len(self._table) - len(self._longest):
            self._longest = np.pad(self._longest, (0, missing))
        reporting = np.zeros(len(self._table), bool)
        for readings, end in ((rss, 1), (power, 0)):
            if readings is not None:
                reporting[readings.keys[:, end]] = True
        self._table[reporting, RECEIVES] = 1
        if rss is not None:
            self._observe(time, rss, reporting)
        for radio in np.flatnonzero(self._table[:, DEAD]).tolist():
            if time - self._table[radio, HEARD_AT] > RETIRED_AFTER_SECONDS or not self._radios.is_listed(radio):
                self._forget(np.array([radio]))
        return [self._finding(radio) for radio in np.flatnonzero(self._table[:, DEAD]).tolist()]

    def _observe(self, time: float, rss: PlacedSamples, reporting: Array) -> None:
        paths, table, listed = self._paths, self._table, self._radios.listed
        if len(paths) > MAX_PATHS:
            paths.keep(MAX_PATHS * 9 // 10, paths["weight"])
        tx, rx = rss.keys[:, :2].T
        keys = np.column_stack([tx, rx, rss.keys[:, 4:] // BLOCK])
        senders, first = firsts(tx, len(table))
        blocks = rss.keys[first, 2:4] // BLOCK
        moved = listed[senders] & (table[senders, BLOCK_X:RECEIVES] != blocks).any(axis=1)
        if moved.any():
            self._forget(senders[moved])
        table[senders, BLOCK_X:RECEIVES] = blocks
        # A receiver of which nothing says where it is may be anywhere.
        usable = listed[tx] & (listed[rx] | ~self._radios.unplaced[rx]) & ~np.isnan(rss.dbm)
        heard = self._hear(keys[usable], rss.dbm[usable])

        named = np.zeros(len(table), bool)
        named[senders] = True
        # Time in which the whole site was silent is no gap of a transmitter's own.
        gap = np.where(table[senders, HEARD_AT] > 0, self._reported_at - table[senders, HEARD_AT], 0)
        self._reported_at = time
        table[senders, GAP], self._longest[senders] = learn_gaps(
            table[senders, GAP], self._longest[senders], gap, table[senders, DEAD] > 0
        )
        table[senders, HEARD_AT], table[senders, DEAD] = time, 0

        key = paths["key"]
        expected = (reporting | (table[:, RECEIVES] == 0))[key[:, 0]] & reporting[key[:, 1]]
        expected[heard] = False
        if len(rows := np.flatnonzero(expected)):
            stations = np.sort(_stations(keys))
            wanted = _stations(key[rows])
            rows = rows[stations.take(stations.searchsorted(wanted), mode="clip") == wanted]
        paths["missed"][rows] += 1
        paths["unheard"][rows] += 1
        paths["unheard"][named[key[:, 0]]] = 0
        if not len(rows := rows[paths["unheard"][rows] >= LEAST_GAP]):
            return
        overdue = (time - table[:, HEARD_AT] >= np.maximum(GAP_FACTOR * table[:, GAP], LEAST_SECONDS)) & ~named
        for radio in np.unique(key[rows, 0]).tolist():
            if overdue[radio] and not table[radio, DEAD]:
                table[radio, DEAD] = self._is_missed(radio)

    def _hear(self, keys: Array, dbm: Floats) -> Array:
        """Learn the paths that were heard, and return their rows."""
        paths = self._paths
        rows, first, _ = paths.find(keys)
        outage = self._table[keys[first, 0], DEAD] > 0
        usual, longest, missed = (paths[column][rows] for column in ("gap", "longest", "missed"))
        paths["gap"][rows], paths["longest"][rows] = learn_gaps(usual, longest, missed, outage)
        paths["missed"][rows] = 0
        paths["weight"][rows] = np.minimum(paths["weight"][rows] + 1, MANY_REPORTS)
        paths["dbm"][rows] += (dbm[first] - paths["dbm"][rows]) / paths["weight"][rows]
        return rows

    def _is_missed(self, radio: int) -> bool:
        """Whether one receiver that stays put misses it, or moving ones do in several blocks where it was strong."""
        paths = self._paths
        key, own = paths["key"], np.flatnonzero((paths["key"][:, 0] == radio) & (paths["weight"] >= FEW_REPORTS))
        gap = np.maximum(paths["gap"][own], paths["missed"][own] - paths["unheard"][own])
        own = own[paths["unheard"][own] >= patience(gap, paths["weight"][own])]
        if any(not np.ptp(key[key[:, 1] == rx, 2:], axis=0).any() for rx in np.unique(key[own, 1]).tolist()):
            return True
        return bool(np.count_nonzero(paths["dbm"][own] >= paths["dbm"].min() + 2 * LOSS_DB) >= LEAST_PATHS)

    def _forget(self, radios: Array) -> None:
        self._paths["weight"][np.isin(self._paths["key"][:, 0], radios)] = 0
        self._table[radios, DEAD] = self._table[radios, HEARD_AT] = 0

    def _finding(self, radio: int) -> Finding:
        name = list(self._radios.numbers)[radio]
        return Finding(
            kind="silence",
            subject=name,
            nodes=[name],
            summary=f"Nobody hears {name} any more, though those who did still report; check its power and antenna",
            details={"last_heard": round(float(self._table[radio, HEARD_AT]), 6), "whole_site": False},
        )


def _stations(keys: Array) -> Array:
    """A hash of each path's receiver and block."""
    hashes: Array = keys[:, 1:] @ np.array([1, 0x1E3779B97F4A7C15, 0x42B2AE3D27D4EB4F])
    return hashes
