"""The model of a regression site."""

import math

import numpy as np

from operators.base import Finding, Operator, Slot, Table
from operators.batch import Floats, State, nest, part
from operators.regression.changes import MIN_ROWS, Change, ChangeFinder
from operators.regression.rls import SparseRls
from operators.regression.settings import RegressionSettings

MEMORY_SLOTS = 1_000
ACTIVE_SET_STEPS = 10
CHECK_ROWS = 4
"""Changes are looked for once so many rows have come."""
CONFIRMATIONS = 3
"""A change must show in so many checks in a row, so that one bad slot is not an incident."""
SETTLED = 0.1
"""An incident ends when the errors show less than this share of its change."""
RECENT_ERRORS = 64
OUTLIER = 3.0
"""An error counts no more than this many times the 90th percentile of the recent ones: 5 deviations if normal."""
LARGEST = float(np.finfo(np.float32).max)


class RegressionOperator(Operator[Slot]):
    """Sparse RLS that discounts outliers, and restarts a coefficient once it is known to have changed."""

    def __init__(self, settings: RegressionSettings) -> None:
        self._names, self._nonnegative = settings.feature_names, settings.nonnegative
        count = len(self._names)
        self._model = SparseRls(
            count,
            forgetting=settings.forgetting(max(MEMORY_SLOTS, 4 * count)),
            nonnegative=settings.nonnegative,
            norm_weighted=settings.norm_weighted,
            rls_pilot=settings.rls_pilot,
            method=settings.method,
            steps=ACTIVE_SET_STEPS if settings.method == "active_set" else 1,
            strength=settings.strength,
        )
        self._finder = ChangeFinder(count, settings.threshold)
        self._warm_rows = max(50, 2 * count)
        self._rows_seen = 0
        self._recent_errors = np.zeros(RECENT_ERRORS)
        self._streaks = np.zeros(count, np.int64)
        self._usual = np.zeros(count)
        # Of each open incident: the coefficient before and after, and the score. NaN for the other features.
        self._incidents = np.full((count, 3), np.nan)

    def update(self, slot: Slot) -> list[Finding]:
        batch = slot.samples.get("observation")
        if batch is None:
            self._model.update(np.empty((0, len(self._names))), ())
            self.residual = math.nan
        else:
            self._learn(np.ascontiguousarray(batch["features"]), np.ascontiguousarray(batch["value"]))
            if self._finder.unchecked >= CHECK_ROWS:
                self._review(self._finder.check())
        return [self._finding(feature) for feature in np.isfinite(self._incidents[:, 0]).nonzero()[0].tolist()]

    def maps(self) -> dict[str, Table]:
        values = np.where(np.isnan(self._model.noise), np.nan, self._model.coefficients.clip(-LARGEST, LARGEST))
        return {"coefficients": Table(self._names, ["value"], values[:, np.newaxis])}

    def save(self) -> State:
        return {
            "features": np.array(self._names),
            "rows_seen": np.array([self._rows_seen]),
            "recent_errors": self._recent_errors,
            "streaks": self._streaks,
            "usual": self._usual,
            "incidents": self._incidents,
            **nest("model", self._model.save()),
            **nest("finder", self._finder.save()),
        }

    def load(self, state: State) -> list[str]:
        saved = {name: place for place, name in enumerate(state["features"].tolist())}
        places = np.array([saved.get(name, -1) for name in self._names])
        dropped = [f"the feature {name!r}" for name in sorted(saved.keys() - set(self._names))]
        if (places >= 0).any():
            self._model.load(part("model", state), places)
        if list(saved) != self._names:
            return [*dropped, "the recent errors, so alerts warm up again"]
        self._finder.load(part("finder", state))
        self._recent_errors, self._streaks, self._usual = state["recent_errors"], state["streaks"], state["usual"]
        self._incidents, self._rows_seen = state["incidents"], state["rows_seen"].item()
        self.ready = self._rows_seen >= self._warm_rows
        return []

    def _learn(self, rows: Floats, values: Floats) -> None:
        coefficients = self._model.coefficients
        errors = values - rows @ coefficients
        sizes = np.abs(errors)
        total = float(np.abs(values).sum())
        self.residual = min(float(sizes.sum()) / total, LARGEST) if total else math.nan
        recent = self._recent_errors[-self._rows_seen :] if self._rows_seen else sizes
        self._rows_seen += len(rows)
        self._recent_errors = np.concatenate([self._recent_errors, sizes])[-RECENT_ERRORS:]
        limit = OUTLIER * np.sort(recent)[int(0.9 * (len(recent) - 1))]
        trust = limit / np.maximum(sizes, limit) if limit else np.ones(len(rows))
        self._model.update(rows, values, trust**2)
        if self.ready:
            self._finder.add(rows, values * trust, errors * trust, coefficients)
        else:
            self._usual = self._model.coefficients
        self.ready = self._rows_seen >= self._warm_rows

    def _review(self, changes: list[Change]) -> None:
        """Open an incident for each change that is confirmed, and end those of which no trace is left.

        A disturbance also drags other coefficients off. Their way back is no change, so a move counts only if it
        leads away from where the coefficient was when all was last calm.
        """
        if not changes and self._finder.seen >= len(self._finder.coefficients):
            self._usual = self._finder.coefficients[0].copy()
        streaks, incidents = np.zeros_like(self._streaks), np.full_like(self._incidents, np.nan)
        for change in changes:
            feature = change.feature
            now = max(change.now, 0.0) if self._nonnegative else change.now
            if np.isfinite(self._incidents[feature, 0]):
                before, after, _ = self._incidents[feature]
                if abs(change.now - change.was) > SETTLED * abs(after - before):
                    incidents[feature] = self._incidents[feature]
            elif change.strong and abs(now - self._usual[feature]) > abs(change.now - change.was) / 2:
                streaks[feature] = self._streaks[feature] + 1
                if streaks[feature] >= CONFIRMATIONS:
                    incidents[feature] = change.was, now, change.score
                    self._usual[feature] = now
                    self._model.restart(feature, now, MIN_ROWS * change.squares)
        self._streaks, self._incidents = streaks, incidents

    def _finding(self, feature: int) -> Finding:
        return change_finding(self._names[feature], *self._incidents[feature].tolist())


def change_finding(name: str, was: float, now: float, score: float) -> Finding:
    """A coefficient that has moved."""
    return Finding(
        kind="coefficient_change",
        subject=name,
        summary=f"The coefficient of {name} has moved from {was:.3g} to about {now:.2g}",
        details={"feature": name, "was": was, "now": now, "score": score},
    )
