"""Confirms changes of coefficients, and states each as a finding for as long as the errors show it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from operators.base import Finding
from operators.batch import Floats
from operators.findings import MAX_LISTED, Symptom
from operators.regression.changes import CoefficientChange
from operators.state import Declared, array

CONFIRMATIONS = 3
"""A change must show in so many checks in a row, so that one bad slot is not an incident."""
SETTLED = 0.1
"""A change has ended when the errors show less than this share of it."""
SYMPTOM = "change"


class Shifts(Declared):
    """The confirmed changes that still show in the errors."""

    usual = array("features")
    """The coefficients when all was last calm."""
    _streaks = array("features", fill=0, dtype=np.int64)
    """In how many checks in a row each feature has shown a change."""
    _moves = array("features", 3, fill=np.nan, key="incidents")
    """For each confirmed change, the coefficient before and after, and the score. NaN for the other features."""
    _began_at = array("features", fill=0, dtype=np.int64)
    _confirmed_at = array("features", fill=0, dtype=np.int64)
    """For each confirmed change, the rows at which it began and at which it was confirmed."""

    def __init__(self, names: list[str], nonnegative: bool) -> None:
        super().__init__(features=len(names))
        self._names, self._nonnegative = names, nonnegative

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
        for change in confirmed:
            feature = change.feature
            self._began_at[feature], self._confirmed_at[feature] = row - change.age, row
            self._moves[feature], self.usual[feature] = (change.was, change.now, change.score), change.now
        return confirmed

    def findings(self, broad: bool) -> list[Finding]:
        """One for each confirmed change. If the latest are `broad`, more has changed than they explain.

        A change that had already begun when another was confirmed goes with that one.
        """
        moved, findings = np.isfinite(self._moves[:, 0]).nonzero()[0], []
        for feature in moved.tolist():
            name, latest = self._names[feature], self._confirmed_at[feature] == self._confirmed_at[moved].max()
            peers = [self._names[peer] for peer in moved[self._confirmed_at[moved] >= self._began_at[feature]]]
            finding = shift_finding([name], self._moves[[feature]], broad and latest)
            findings.append(replace(finding, touches=peers, explains={SYMPTOM: [name]}, crowd="features"))
        return findings


def shift_finding(names: Sequence[str], moves: Floats, broad: bool = False) -> Finding:
    """For features that moved together. `moves` has a row for each: the coefficient before and after, and the score."""
    order = np.argsort(-moves[:, 2], kind="stable").tolist()
    name, (was, now, score) = names[order[0]], moves[order[0]].tolist()
    move = f"from {was:.3g} to about {now:.2g}"
    if broad or len(names) > 1:
        summary = f"{'Several' if broad else len(names)} coefficients have moved at once, among them {name}, {move}"
    else:
        summary = f"The coefficient of {name} has moved {move}"
    features = [names[k] for k in order[:MAX_LISTED]]
    return Finding(
        kind="coefficient_change",
        symptom=SYMPTOM,
        subject=name,
        summary=summary,
        details={"feature": name, "was": was, "now": now, "score": score, "features": features, "broad": broad},
    )


def _merge(findings: Sequence[Finding]) -> Finding:
    moves = np.array([[one.details[key] for key in ("was", "now", "score")] for one in findings])
    return shift_finding([one.subject for one in findings], moves, broad=findings[0].details["broad"])


SYMPTOMS = {SYMPTOM: Symptom(merge=_merge)}
