"""Notices a source that stopped, judged by its usual gaps: a probe sent hourly is not silent after ten minutes."""

from collections.abc import Iterable

import numpy as np

from operators.base import Finding, Source
from operators.batch import Array, State
from operators.words import some
from streams.core.checkpoint.format import pack_json, unpack_json
from streams.text.times import show_time

MIN_SILENT_SLOTS = 5
MAX_SILENT_SLOTS = 10_000
FORGET_AFTER_SECONDS = 7 * 86_400
"""A source that has been silent this long is taken to be retired, and its incident resolves."""
LEAST_GROUP = 4
"""So many sources that stop together are one incident."""
MAX_LISTED = 500
_GAP_FACTOR = 4
_GAP_DECAY = 0.999
_FEW_REPORTS, _MANY_REPORTS = 5, 30
_SITE: Source = ()


class Silence:
    """Tracks when each source was last heard, and the longest gap that it has lately left between reports.

    A source is reported only in a slot in which whatever contains it is heard. So a dead collector is one
    incident and not one for each router, and a dead router is not one for each link. Sources that stop together are
    one incident too, which covers none that stops later.
    """

    def __init__(self, site: str, slot: float, configured: Iterable[str] = ()) -> None:
        self._site, self._slot, self._configured = site, slot, set(configured)
        self._sources: list[Source] = [_SITE]
        self._row = {_SITE: 0}
        self._table = np.zeros((1, 6))
        """A row for each source: the slot last heard, its usual long gap, its number of reports, the row of what
        contains it, 1 if it is silent, and its longest gap. The usual long gap is at most three times the longest
        before it, so that one outage does not make later ones look normal."""
        self._groups = np.full(1, np.nan)
        """For each source that stopped together with others, the slot in which they were last heard."""

    @property
    def site_patience(self) -> int:
        """Empty slots after which the site as a whole is silent."""
        return int(self._limits()[0]) + 1

    def update(self, index: int, heard: Iterable[Source], empty: bool) -> list[Finding]:
        """The sources that are silent as of slot `index`."""
        if empty and not self._table[0, 2]:
            return []
        rows = [] if empty else [0, *map(self._row_of, heard)]
        table = self._table
        if rows:
            self._hear(index, np.array(rows))
        last, _, reports, container, silent, _ = table.T
        limits = self._limits()
        overdue = (index - last >= limits) & (reports >= _FEW_REPORTS)
        overdue[1:] &= (silent[1:] > 0) | (last[container[1:].astype(int)] == index)
        retired = overdue & ((index - last) * self._slot > FORGET_AFTER_SECONDS + limits * self._slot)
        reports[retired] = 0
        new = overdue & ~retired & (silent == 0)
        silent[:] = overdue & ~retired
        self._groups = np.append(self._groups, np.full(len(table) - len(self._groups), np.nan))
        self._groups[silent == 0] = np.nan
        if not silent.any():
            return []
        self._regroup(new)
        alone = (silent > 0) & np.isnan(self._groups)
        groups = np.unique(self._groups[~np.isnan(self._groups)]).tolist()
        return [*map(self._finding, alone.nonzero()[0].tolist()), *map(self._group_finding, groups)]

    def _regroup(self, new: Array) -> None:
        """Put sources that have just fallen silent with those that were last heard when they were."""
        last = self._table[:, 0]
        for slot in np.unique(last[1:][new[1:]]).tolist():
            members = new & np.isnan(self._groups) & (np.abs(last - slot) <= 1)
            if len(near := self._groups[np.abs(self._groups - slot) <= 1]):
                self._groups[members] = near[0]
            elif np.count_nonzero(members) >= LEAST_GROUP:
                self._groups[members] = slot
        # When most are back, the few that are not have a trouble of their own.
        groups, sizes = np.unique(self._groups[~np.isnan(self._groups)], return_counts=True)
        self._groups[np.isin(self._groups, groups[sizes < LEAST_GROUP])] = np.nan

    def _group_finding(self, slot: float) -> Finding:
        names = sorted({self._sources[row][-1] for row in (self._groups == slot).nonzero()[0].tolist()})
        return Finding(
            kind="silence",
            subject="many sources",
            key=f"together/{slot:.0f}",
            summary=f"Nothing from {some(names, 3)} since {self._end_of(slot)}; check what collects them",
            details={"last_heard": round(slot * self._slot, 6), "whole_site": False, "sources": names[:MAX_LISTED]},
        )

    def _end_of(self, slot: float) -> str:
        return show_time(round((slot + 1) * self._slot, 3))

    def _hear(self, index: int, rows: Array) -> None:
        table, heard = self._table, self._table[rows]
        gaps = index - heard[:, 0]
        if gaps.max() >= MIN_SILENT_SLOTS:
            # An outage is not a usual gap. When a router is back, the wait for its links starts again.
            back = rows[heard[:, 4] > 0]
            for _ in range(2 if len(back) else 0):
                back = np.isin(table[:, 3], back).nonzero()[0]
                table[back[table[back, 4] == 0], 0] = index - 1
            gaps = index - table[rows, 0]
            gaps = np.where(heard[:, 4] > 0, np.minimum(gaps, 1.5 * heard[:, 1]), gaps)
        heard[:, 0], heard[:, 4] = index, 0
        gaps *= heard[:, 2] > 0
        heard[:, 1] = np.maximum(_GAP_DECAY * heard[:, 1], np.minimum(gaps, 3 * heard[:, 5]))
        heard[:, 5] = np.maximum(_GAP_DECAY * heard[:, 5], gaps)
        heard[:, 2] += 1
        table[rows] = heard

    def _limits(self) -> Array:
        gap, reports = self._table.T[1:3]
        # The longest of a few irregular gaps says little about the next.
        doubt = np.where(gap > 1, np.maximum(1, _MANY_REPORTS / np.maximum(reports, 1)), 1)
        limits: Array = np.clip(_GAP_FACTOR * gap * doubt, MIN_SILENT_SLOTS, MAX_SILENT_SLOTS)
        return limits

    def _row_of(self, source: Source) -> int:
        if source not in self._row:
            container = self._row_of(source[:-1])
            self._row[source] = len(self._sources)
            self._sources.append(source)
            self._table = np.vstack([self._table, [0, 0, 0, container, 0, 0]])
        return self._row[source]

    def _finding(self, row: int) -> Finding:
        source, last = self._sources[row], self._table[row, 0]
        what = f"Nothing from {source[-1]}" if source else f"No samples for {self._site}"
        return Finding(
            kind="silence",
            subject=source[-1] if source else self._site,
            key="/".join(["source", *source]),
            severity="warning" if source else "critical",
            summary=f"{what} since {self._end_of(last)}",
            details={"last_heard": round(float(last) * self._slot, 6), "whole_site": not source},
        )

    def save(self) -> State:
        state = {"sources": pack_json(self._sources), "configured": self._are_configured()}
        return state | {"table": self._table, "groups": self._groups}

    def load(self, state: State) -> None:
        self._sources = [tuple(source) for source in unpack_json(state["sources"])]
        self._row = {source: row for row, source in enumerate(self._sources)}
        self._table, self._groups = state["table"], state.get("groups", self._groups)
        self._table[state["configured"] & ~self._are_configured(), 2] = 0

    def _are_configured(self) -> Array:
        return np.array([bool(source) and source[-1] in self._configured for source in self._sources])
