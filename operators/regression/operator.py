"""The model of a regression site."""

import math

import numpy as np

from operators.base import Finding, Operator, Slot, Table
from operators.batch import Floats, State, part
from operators.regression.changes import MIN_ROWS, ChangeFinder, CoefficientChange
from operators.regression.rls import SparseRls
from operators.regression.settings import RegressionSettings
from operators.regression.shifts import SYMPTOMS, Shifts
from operators.state import UNCHANGED, Axes, Declared, Renaming, array, child, number

MEMORY_SLOTS = 1_000
ACTIVE_SET_STEPS = 10
CHECK_ROWS = 4
"""Changes are looked for once so many rows have come."""
BROAD = 3.0
"""A shift is broad if the changes that were found leave errors of so many times the calm ones."""
CALM_ROWS = 1_000
"""In so many rows, the error that counts as calm can grow by the factor e."""
RECENT_ERRORS = 64
OUTLIER = 3.0
"""An error counts no more than this many times the 90th percentile of the recent ones: 5 deviations if normal."""
LARGEST = float(np.finfo(np.float32).max)


class RegressionOperator(Declared, Operator[Slot]):
    """Sparse RLS that discounts outliers, and learns a coefficient again once it is known to have changed."""

    symptoms = SYMPTOMS
    _recent_errors = array(RECENT_ERRORS)
    _relearning = number(0, key="recovery")
    """Rows until a model that began again has warmed up."""
    _calm_error = number(math.inf, key="recovery")
    """The median of the recent errors, which is allowed to rise only slowly."""
    _shifts: Shifts = child("")
    _model: SparseRls = child(passing=())
    _finder: ChangeFinder = child()

    def __init__(self, settings: RegressionSettings) -> None:
        super().__init__()
        self._settings, self._names = settings, settings.feature_names
        self._model = self._new_model()
        self._finder = ChangeFinder(len(self._names), settings.threshold)
        self._shifts = Shifts(self._names, settings.nonnegative)
        self._warm_rows = max(50, 2 * len(self._names))
        self._rows_seen = 0

    def update(self, slot: Slot) -> list[Finding]:
        batch = slot.samples.get("observation")
        if batch is None:
            self._model.update(np.empty((0, len(self._names))), ())
            self.residual = math.nan
        else:
            self._learn(np.ascontiguousarray(batch["features"]), np.ascontiguousarray(batch["value"]))
            if self._finder.unchecked >= CHECK_ROWS:
                self._review(self._finder.check())
        return self._shifts.findings(broad=self._relearning > 0)

    def maps(self) -> dict[str, Table]:
        values = np.where(np.isnan(self._model.noise), np.nan, self._model.coefficients.clip(-LARGEST, LARGEST))
        return {"coefficients": Table(self._names, ["value"], values[:, np.newaxis])}

    def save(self) -> State:
        return {"features": np.array(self._names), "rows_seen": np.array([self._rows_seen])} | super().save()

    def load(self, state: State, axes: Axes = UNCHANGED) -> list[str]:
        """The model follows its features by name. The rest applies only to the same features in the same order."""
        if state["features"].tolist() != self._names:
            features = Renaming(state["features"], self._names)
            if features.present:
                self._model.load(part("model", state), features.origin)
            return [*(f"the feature {name!r}" for name in features.gone), "the recent errors, so alerts warm up again"]
        self._rows_seen = state["rows_seen"].item()
        self.ready = self._rows_seen >= self._warm_rows
        return super().load(state, axes)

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
        if self.ready and not self._relearning:
            self._finder.add(rows, values * trust, errors * trust, coefficients)
            ceiling = self._calm_error * math.exp(min(len(rows), RECENT_ERRORS) / CALM_ROWS) or math.inf
            self._calm_error = min(float(np.sort(self._recent_errors)[RECENT_ERRORS // 2]), ceiling)
        else:
            self._shifts.usual, self._calm_error = self._model.coefficients, math.inf
        self._relearning = max(self._relearning - len(rows), 0)
        self.ready = self._rows_seen >= self._warm_rows

    def _review(self, changes: list[CoefficientChange]) -> None:
        """Restart the coefficients whose change is confirmed, or the whole model if they do not explain the errors."""
        if not changes and self._finder.seen >= len(self._finder.coefficients):
            self._shifts.usual = self._finder.coefficients[0].copy()
        confirmed = self._shifts.review(changes, self._rows_seen, self._finder.before)
        if confirmed and self._finder.unexplained(changes) > BROAD * self._calm_error:
            self._model, self._relearning = self._new_model(), self._warm_rows
            self._finder.clear()
            return
        for change in confirmed:
            self._model.restart(change.feature, change.now, MIN_ROWS * change.squares)

    def _new_model(self) -> SparseRls:
        settings, count = self._settings, len(self._names)
        return SparseRls(
            count,
            forgetting=settings.forgetting(max(MEMORY_SLOTS, 4 * count)),
            nonnegative=settings.nonnegative,
            norm_weighted=settings.norm_weighted,
            rls_pilot=settings.rls_pilot,
            method=settings.method,
            steps=ACTIVE_SET_STEPS if settings.method == "active_set" else 1,
            strength=settings.strength,
        )
