"""Coefficients in hindsight: the slots at which they changed, and an exact lasso on each stretch between."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count, pairwise

import numpy as np

from operators.base import Finding, Slot, Table
from operators.batch import Floats
from operators.hindsight import Hindsight, Progress, Solvers
from operators.regression.rls import SparseRls
from operators.regression.settings import RegressionSettings
from operators.regression.shifts import shift_finding

LEAST_ROWS = 20
"""In a stretch."""
OUTLIER = 7.0
"""An error counts no more than this many times the median one: 5 deviations if normal."""
PRECISION = 1e-6
"""Errors below this share of the values are rounding."""
CELLS = 2_000_000
"""Features times slots in a window."""


class _Rows:
    """The observations of a window, in order. A stretch of them is a slice."""

    def __init__(self, settings: RegressionSettings, rows: Floats, values: Floats, tick: Callable[[], object]) -> None:
        self._settings, self._rows, self._values, self._tick = settings, rows, values, tick
        self._rounding = PRECISION * float(np.median(np.abs(values))) + 1e-100

    def fit(self, stretch: slice) -> Floats:
        """The lasso, solved again with outliers discounted."""
        settings, coefficients, features = self._settings, None, self._rows.shape[1]
        for _ in range(3):
            model = SparseRls(
                features,
                nonnegative=settings.nonnegative,
                norm_weighted=settings.norm_weighted,
                strength=settings.strength,
                method="active_set",
                steps=2 * features,
            )
            trust = None if coefficients is None else self._errors(stretch, coefficients)[1] ** 2
            model.update(self._rows[stretch], self._values[stretch], trust)
            coefficients = model.coefficients
        self._tick()
        return model.coefficients

    def cuts(self, start: int, stop: int) -> list[int]:
        """The rows at which a coefficient changes, by binary segmentation."""
        found, waiting = [], [(start, stop)]
        while waiting:
            start, stop = waiting.pop()
            if (cut := self._clearest_cut(start, stop)) is not None:
                found.append(cut)
                waiting += [(start, cut), (cut, stop)]
        return sorted(found)

    def scores(self, before: slice, after: slice, was: Floats, now: Floats) -> Floats:
        """Each coefficient's change between two stretches, in standard errors."""
        used, variance = (was != 0) | (now != 0), np.zeros(len(was))
        for stretch, coefficients in ((before, was), (after, now)):
            rows, errors = self._rows[stretch][:, used], self._errors(stretch, coefficients)[0]
            sizes = np.linalg.norm(rows, axis=0) + 1e-100
            inverse = np.linalg.inv((rows / sizes).T @ (rows / sizes) + 1e-12 * np.eye(len(sizes)))
            noise = errors @ errors / max(len(errors) - len(sizes), 1) + self._rounding**2
            variance[used] += noise * inverse.diagonal() / sizes**2
        return np.divide(now - was, np.sqrt(variance), out=np.zeros(len(was)), where=used)

    def _clearest_cut(self, start: int, stop: int) -> int | None:
        """Where a feature's correlation with the errors shifts most, looked for over spans of every size."""
        if stop - start < 2 * LEAST_ROWS:
            return None
        rows, errors = self._rows[start:stop], self._errors(slice(start, stop), self.fit(slice(start, stop)))[0]
        shifts = ((*_shift(rows[span], errors[span], self._rounding), span) for span in _spans(stop - start))
        score, place, span = max(shifts, key=lambda shift: shift[0])
        if score < self._settings.threshold:
            return None
        first, last, cut = start + span.start, start + span.stop, start + span.start + place
        for _ in range(2):
            fits = np.column_stack([self.fit(slice(first, cut)), self.fit(slice(cut, last))])
            misfit = np.abs(self._values[first:last, None] - self._rows[first:last] @ fits)
            cost = np.cumsum(misfit[:, 0] - misfit[:, 1])[LEAST_ROWS - 1 : -LEAST_ROWS]
            cut = first + LEAST_ROWS + int(cost.argmin())
        return int(cut)

    def _errors(self, stretch: slice, coefficients: Floats) -> tuple[Floats, Floats]:
        """The errors with outliers clipped, and the factor by which each was."""
        errors = self._values[stretch] - self._rows[stretch] @ coefficients
        limit = OUTLIER * float(np.median(np.abs(errors))) + self._rounding
        trust = limit / np.maximum(np.abs(errors), limit)
        return errors * trust, trust


def _spans(rows: int) -> Iterator[slice]:
    """All the rows, then overlapping halves, quarters and so on, so that a brief change fills one of them."""
    parts = 1
    while (length := rows // parts) >= 2 * LEAST_ROWS:
        for start in np.linspace(0, rows - length, 2 * parts - 1).astype(int).tolist():
            yield slice(start, start + length)
        parts *= 2


def _shift(rows: Floats, errors: Floats, rounding: float) -> tuple[float, int]:
    """The largest CUSUM statistic of any feature, in deviations, and how many rows come before it."""
    pull, squares = np.cumsum(rows * errors[:, None], axis=0), np.cumsum(rows**2, axis=0)
    inner, total = slice(LEAST_ROWS - 1, -LEAST_ROWS), squares[-1] + 1e-100
    share = squares[inner] / total
    chi = (pull[inner] - share * pull[-1]) ** 2 / (total * (share * (1 - share) + 1e-9))
    best = chi.max(axis=1)
    return float(np.sqrt(best.max() / (np.mean(errors**2) + rounding**2))), LEAST_ROWS + int(best.argmax())


def _solve(settings: RegressionSettings, slots: Sequence[Slot], method: str, progress: Progress) -> Hindsight:
    batches = {place: slot.samples["observation"] for place, slot in enumerate(slots) if slot.samples}
    place_of = np.concatenate([np.full(len(batch), place) for place, batch in batches.items()])
    features, values = (np.concatenate([batch[field] for batch in batches.values()]) for field in ("features", "value"))
    fits_done, names = count(1), settings.feature_names
    rows = _Rows(settings, features, values, lambda: progress(next(fits_done)))
    cuts = rows.cuts(0, len(values))
    stretches = [slice(start, stop) for start, stop in pairwise([0, *cuts, len(values)])]
    fits = [rows.fit(stretch) for stretch in stretches]
    findings: list[list[Finding]] = [[] for _ in slots]
    for (before, after), (was, now) in zip(pairwise(stretches), pairwise(fits), strict=True):
        scores = np.abs(rows.scores(before, after, was, now))
        if moved := np.flatnonzero(scores >= settings.threshold).tolist():
            moves = np.column_stack([was, now, scores])[moved]
            findings[place_of[after.start]].append(shift_finding([names[k] for k in moved], moves))

    def maps(place: int) -> dict[str, Table]:
        return {"coefficients": Table(names, ["value"], fits[place_of[cuts].searchsorted(place, "right")][:, None])}

    return Hindsight(maps=maps, findings=findings.__getitem__)


def _window(settings: RegressionSettings, method: str) -> int:
    return min(CELLS // len(settings.feature_names), 20_000)


SOLVERS = Solvers(methods=("lasso",), solve=_solve, window=_window)
