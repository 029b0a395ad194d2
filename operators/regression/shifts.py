"""Decides which changes of coefficients are reported. Those that began together are one shift, and one incident."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from operators.base import Finding
from operators.batch import Floats
from operators.regression.changes import CoefficientChange
from operators.state import Declared, array

CONFIRMATIONS = 3
"""A change must show in so many checks in a row, so that one bad slot is not an incident."""
SETTLED = 0.1
"""A change has ended when the errors show less than this share of it."""
MAX_NAMED = 50


class Shifts(Declared):
    """The confirmed changes that still show in the errors, each with the shift that it belongs to."""

    usual = array("features")
    """The coefficients when all was last calm."""
    _streaks = array("features", fill=0, dtype=np.int64)
    """In how many checks in a row each feature has shown a change."""
    _moves = array("features", 3, fill=np.nan, key="incidents")
    """For each confirmed change, the coefficient before and after, and the score. NaN for the other features."""
    _leads = array("features", fill=0, dtype=np.int64)
    _confirmed_at = array("features", fill=0, dtype=np.int64)
    """For each change's shift, the feature that gives the incident its key, and the row at which it was confirmed."""

    def __init__(self, names: list[str], nonnegative: bool) -> None:
        super().__init__(features=len(names))
        self._names, self._nonnegative = names, nonnegative
        self._leads = np.arange(len(names))  # each change starts as a shift of its own

    def review(
        self, changes: list[CoefficientChange], row: int, origin: Callable[[CoefficientChange, int], float]
    ) -> list[CoefficientChange]:
        """Take the changes that show at the `row`-th observation, and return those that this confirms.

        A disturbance also drags other coefficients off. Their way back is no change, so a move counts only if it
        leads away from the `usual` coefficient. `origin` is `ChangeFinder.before`.
        """
        streaks, moves, confirmed = np.zeros_like(self._streaks), np.full_like(self._moves, np.nan), []
        for change in changes:
            feature, size = change.feature, abs(change.now - change.was)
            now = max(change.now, 0.0) if self._nonnegative else change.now
            before, after, _ = self._moves[feature]
            if np.isfinite(before):
                if size > SETTLED * abs(after - before):
                    moves[feature] = self._moves[feature]
            elif change.strong and abs(now - self.usual[feature]) > size / 2:
                streaks[feature] = self._streaks[feature] + 1
                if streaks[feature] >= CONFIRMATIONS:
                    was = origin(change, row - int(self._confirmed_at[feature]))
                    confirmed.append(replace(change, was=was, now=now))
        self._streaks, self._moves = streaks, moves
        for change in sorted(confirmed, key=lambda change: -change.score):
            self._admit(change, row)
        return confirmed

    def findings(self, broad: bool) -> list[Finding]:
        """One for each shift. If the latest is `broad`, more has changed than its confirmed features explain."""
        moved, findings = np.isfinite(self._moves[:, 0]), []
        for lead in np.unique(self._leads[moved]).tolist():
            members = (moved & (self._leads == lead)).nonzero()[0]
            latest = self._confirmed_at[members[0]] == self._confirmed_at[moved].max()
            finding = shift_finding([self._names[k] for k in members.tolist()], self._moves[members], broad and latest)
            findings.append(replace(finding, key=self._names[lead]))
        return findings

    def _admit(self, change: CoefficientChange, row: int) -> None:
        """A change joins a shift only if it had begun when that was confirmed."""
        feature = change.feature
        peers = (np.isfinite(self._moves[:, 0]) & (self._confirmed_at >= row - change.age)).nonzero()[0]
        self._leads[feature] = self._leads[peers[0]] if len(peers) else feature
        self._confirmed_at[feature] = self._confirmed_at[peers[0]] if len(peers) else row
        self._moves[feature], self.usual[feature] = (change.was, change.now, change.score), change.now


def shift_finding(names: Sequence[str], moves: Floats, broad: bool = False) -> Finding:
    """For features that moved together. `moves` has a row for each: the coefficient before and after, and the score."""
    order = np.argsort(-moves[:, 2], kind="stable").tolist()
    name, (was, now, score) = names[order[0]], moves[order[0]].tolist()
    move = f"from {was:.3g} to about {now:.2g}"
    if broad or len(names) > 1:
        summary = f"{'Several' if broad else len(names)} coefficients have moved at once, among them {name}, {move}"
    else:
        summary = f"The coefficient of {name} has moved {move}"
    features = [names[k] for k in order[:MAX_NAMED]]
    return Finding(
        kind="coefficient_change",
        subject=name,
        summary=summary,
        details={"feature": name, "was": was, "now": now, "score": score, "features": features},
    )
