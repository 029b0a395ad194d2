"""Notices a source that stopped, judged by its usual gaps: a probe sent hourly is not silent after ten minutes."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from operators.base import Source
from operators.batch import Array, State
from operators.findings import MAX_LISTED, Finding, Symptom
from operators.gaps import FEW_REPORTS, LEAST_GAP, RETIRED_AFTER_SECONDS, learn_gaps, patience
from operators.schema import Settings
from operators.words import some
from streams.core.checkpoint.format import pack_json, unpack_json
from streams.text.times import show_time

_SITE: Source = ()
_LAST, _GAP, _REPORTS, _CONTAINER, _SILENT, _LONGEST = range(6)
"""The columns of the table: the slot in which a source was last heard, its usual long gap, its number of reports, the
row of what contains it, 1 if it is silent, and its longest gap."""


def _merge(findings: Sequence[Finding]) -> Finding:
    names, last = sorted({one.subject for one in findings}), max(findings, key=lambda one: one.details["last_heard"])
    since = last.summary.rpartition(" since ")[2]
    return Finding(
        kind="silence",
        subject="many sources",
        key=findings[0].key,
        severity="info",
        summary=f"Nothing from {some(names, 3)} since {since}; check what collects them",
        details={**last.details, "sources": names[: 10 * MAX_LISTED]},
    )


SYMPTOM = Symptom(quiet=2, wait=1, merge=_merge, many=4)


class Silence:
    """Tracks when each source was last heard, and the longest gap that it has lately left between reports.

    A source is reported only in a slot in which whatever contains it is heard. So a dead collector is one
    incident and not one for each router, and a dead router is not one for each link.
    """

    def __init__(self, site: str, settings: Settings) -> None:
        self._site, self._settings, self._configured = site, settings, set(settings.source_names())
        self._sources: list[Source] = [_SITE]
        self._row = {_SITE: 0}
        self._table = np.zeros((1, 6))
        self.told_until = -math.inf
        """Until this time the samples' server was known to be down. That has woken someone, and its gap does not."""
        self.retired: list[str] = []
        """The keys of the findings about the sources that are no longer watched as of the latest slot."""

    @property
    def site_patience(self) -> int:
        """Empty slots after which the site as a whole is silent."""
        return int(patience(self._table[:1, _GAP], self._table[:1, _REPORTS])[0]) + 1

    def update(self, index: int, heard: Iterable[Source], empty: bool) -> list[Finding]:
        """The sources that are silent as of slot `index`, and as weak findings those that will be in the next."""
        rows = [] if empty else [0, *map(self._row_of, heard)]
        if rows:
            self._hear(index, np.array(rows))
        self.retired = []
        last, gap, reports, container, silent, _ = self._table.T
        if not silent.any() and index - last.min() < LEAST_GAP - 1:
            return []
        late = index - last - patience(gap, reports)
        reports[late * self._settings.slot > RETIRED_AFTER_SECONDS] = 0
        self.retired = [self._key(row) for row in ((silent > 0) & (reports == 0)).nonzero()[0].tolist()]
        missed = (late >= -1) & (reports >= FEW_REPORTS)
        missed[1:] &= (silent[1:] > 0) | (last[container[1:].astype(int)] == index)
        silent[:] = missed & (late >= 0)
        return [self._finding(row, index) for row in missed.nonzero()[0].tolist()]

    def _hear(self, index: int, rows: Array) -> None:
        table, heard = self._table, self._table[rows]
        outage = heard[:, _SILENT] > 0
        # When a router is back, the wait for its links starts again.
        back = rows[outage]
        for _ in range(2 if len(back) else 0):
            back = np.isin(table[:, _CONTAINER], back).nonzero()[0]
            table[back[table[back, _SILENT] == 0], _LAST] = index - 1
        gaps = (index - table[rows, _LAST]) * (heard[:, _REPORTS] > 0)
        heard[:, _GAP], heard[:, _LONGEST] = learn_gaps(heard[:, _GAP], heard[:, _LONGEST], gaps, outage)
        heard[:, _LAST], heard[:, _SILENT] = index, 0
        heard[:, _REPORTS] += 1
        table[rows] = heard

    def _row_of(self, source: Source) -> int:
        if source not in self._row:
            container = self._row_of(source[:-1])
            self._row[source] = len(self._sources)
            self._sources.append(source)
            self._table = np.vstack([self._table, [0, 0, 0, container, 0, 0]])
        return self._row[source]

    def _key(self, row: int) -> str:
        return "/".join(["source", *self._sources[row]])

    def _finding(self, row: int, index: int) -> Finding:
        source, last, slot = self._sources[row], float(self._table[row, _LAST]), self._settings.slot
        what = f"Nothing from {source[-1]}" if source else f"No samples for {self._site}"
        nodes, ports = self._settings.locate(source[-1]) if source else ([], [])
        told = (index - LEAST_GAP) * slot < self.told_until
        return Finding(
            kind="silence",
            subject=source[-1] if source else self._site,
            key=self._key(row),
            severity="info" if told else "warning" if source else "critical",
            strong=bool(self._table[row, _SILENT]),
            summary=f"{what} since {show_time(round((last + 1) * slot, 3))}",
            details={"last_heard": round(last * slot, 6), "whole_site": not source},
            nodes=nodes or source[:1],
            interfaces=ports,
            crowd="sources" if source else "",
        )

    def save(self) -> State:
        state = {"sources": pack_json(self._sources), "configured": self._are_configured()}
        return state | {"table": self._table, "told_until": np.array(self.told_until)}

    def load(self, state: State) -> None:
        self._sources = [tuple(source) for source in unpack_json(state["sources"])]
        self._row = {source: row for row, source in enumerate(self._sources)}
        self._table, self.told_until = state["table"], float(state.get("told_until", -math.inf))
        self._table[state["configured"] & ~self._are_configured(), _REPORTS] = 0

    def _are_configured(self) -> Array:
        return np.array([bool(source) and source[-1] in self._configured for source in self._sources])
