"""Finds the coefficients that have changed, in the errors of the latest predictions."""

from dataclasses import dataclass

import numpy as np

from operators.batch import Array, Floats
from operators.regression.least_squares import UNEXPLAINED
from operators.regression.sums import PROXIMAL
from operators.state import Declared, array, number

WINDOWS = (32, 64, 128, 256)
"""In rows. A large change shows in a short window, and a small one needs a long one."""
ENTRY = 3.5
"""Deviations at which a feature is taken to explain part of the errors, and below which its incident ends."""
MIN_ROWS = 5
"""A change must rest on so many rows, or it could be an outlier."""
MIN_MOVE = 0.01
"""A smaller share of a coefficient is not worth an alert, however little noise there is."""
NEGLIGIBLE = 1e-5
"""An effect below this share of the values is rounding."""
WANDER_ROWS = 2_000
WANDER_MARGIN = 8.0


@dataclass(frozen=True)
class CoefficientChange:
    """One coefficient's move, `age` rows ago. `score` is in deviations, and `squares` is the feature's mean square."""

    feature: int
    was: float
    now: float
    score: float
    strong: bool
    squares: float
    age: int


class ChangeFinder(Declared):
    """Regresses the latest errors on the features, by forward selection in windows of several lengths.

    A feature on which the errors often depend, such as an intercept under a daily cycle, earns a higher threshold.
    """

    # The latest rows come last, each with the coefficients that predicted it. Rows not yet filled are zero.
    rows = array(WINDOWS[-1], "features")
    coefficients = array(WINDOWS[-1], "features")
    errors = array(WINDOWS[-1])
    values = array(WINDOWS[-1])
    wander = array("features")
    """Each feature's mean squared score in past checks. A high one raises that feature's threshold."""
    seen = number(0, key="counts")
    unchecked = number(0, key="counts")
    """How many rows have come in all, and since the last `check`."""

    def __init__(self, features: int, threshold: float) -> None:
        super().__init__(features=features)
        self.threshold = threshold

    def add(self, rows: Floats, values: Floats, errors: Floats, coefficients: Floats) -> None:
        """Take rows, with the errors that `coefficients` made on them before learning from them."""
        count = min(len(rows), WINDOWS[-1])
        news = ((self.rows, rows[-count:]), (self.values, values[-count:]), (self.errors, errors[-count:]))
        for history, new in (*news, (self.coefficients, coefficients)):
            history[:-count] = history[count:]
            history[-count:] = new
        self.seen += count
        self.unchecked += count

    def check(self) -> list[CoefficientChange]:
        """The changes that the latest rows show."""
        best: dict[int, CoefficientChange] = {}
        limit = np.maximum(self.threshold**2, WANDER_MARGIN * self.wander)
        alone = np.zeros(len(limit))
        for window in (window for window in WINDOWS if window <= self.seen):
            rows, errors = self.rows[-window:], self.errors[-window:]
            chosen, squared_scores = _select(rows, errors)
            alone = np.maximum(alone, squared_scores)
            for change in self._measure(window, chosen, limit) if chosen else ():
                if change.feature not in best or change.score > best[change.feature].score:
                    best[change.feature] = change
        rate = min(self.unchecked, WINDOWS[0]) / min(max(self.seen, WINDOWS[-1] * 4), WANDER_ROWS)
        self.wander += rate * (np.minimum(alone, limit) - self.wander)
        self.unchecked = 0
        return [best[feature] for feature in sorted(best)]

    def before(self, change: CoefficientChange, most_rows: int) -> float:
        """A coefficient as it was when its change began, at most so many rows ago.

        The model follows a change, so that its errors show only the latest part, and `change.was` may be from halfway.
        Here each possible beginning is judged by the errors that the coefficients of that moment would have made since.
        """
        latest = slice(None, -1 - max(min(most_rows, self.seen), MIN_ROWS + 1), -1)
        rows, coefficients = self.rows[latest], self.coefficients[latest]
        column, values = rows[:, change.feature], self.errors[latest] + np.vecdot(rows, coefficients)
        products = np.cumsum(column * values) - np.vecdot(np.cumsum(column[:, None] * rows, axis=0), coefficients)
        scores = np.sign(change.now - change.was) * products / np.sqrt(np.cumsum(column**2) + PROXIMAL)
        return float(coefficients[MIN_ROWS + scores[MIN_ROWS:].argmax(), change.feature])

    def unexplained(self, changes: list[CoefficientChange]) -> float:
        """The median size of the very latest errors, once these changes are fitted to them."""
        latest = slice(-(WINDOWS[0] // 2 + 2 * len(changes)), None)
        rows = self.rows[latest]
        errors = self.errors[latest] + np.vecdot(rows, self.coefficients[latest] - self.coefficients[-1])
        rows = rows[:, [change.feature for change in changes]]
        rows = rows / (np.linalg.norm(rows, axis=0) + PROXIMAL)
        left = float(np.median(abs(errors - rows @ np.linalg.lstsq(rows, errors)[0])))
        return left if left > NEGLIGIBLE * np.median(abs(self.values[latest])) else 0.0

    def clear(self) -> None:
        """Forget the rows, because the model that predicted them is gone."""
        self.seen = self.unchecked = 0

    def _measure(self, window: int, chosen: list[int], limit: Floats) -> list[CoefficientChange]:
        """Fit the chosen features together. The variance is the larger of the classical and White's."""
        rows, errors = self.rows[-window:, chosen], self.errors[-window:]
        norms = np.linalg.norm(rows, axis=0)
        influence = np.linalg.pinv(rows / norms)
        shift = influence @ errors
        left, free = errors - rows / norms @ shift, window - len(chosen)
        floor = NEGLIGIBLE**2 * np.mean(self.values[-window:] ** 2) + PROXIMAL
        classical = (influence**2).sum(axis=1) * (left @ left / free + floor)
        variance = np.maximum(classical, influence**2 @ left**2 * window / free)
        squared_scores = free * np.log1p(shift**2 / variance / free)
        supported = 1 / ((rows / norms) ** 4).sum(axis=0) >= MIN_ROWS
        changes = []
        for k in (squared_scores >= ENTRY**2).nonzero()[0].tolist():
            feature, column = chosen[k], rows[:, k]
            was, now, age = _levels(column, left + column * shift[k] / norms[k], self.coefficients[-window:, feature])
            strong = bool(supported[k] and squared_scores[k] >= limit[feature] and abs(now - was) > MIN_MOVE * abs(was))
            score = float(squared_scores[k] ** 0.5)
            changes.append(CoefficientChange(feature, was, now, score, strong, norms[k] ** 2 / window, age))
        return changes


def _select(rows: Floats, errors: Floats) -> tuple[list[int], Array]:
    """The features that explain the errors, and the squared score that each feature has alone.

    Each one chosen brings its runner-up, so that it is named only if it can be told from that.
    """
    chosen: list[int] = []
    rivals = []
    scores = []
    least = UNEXPLAINED * np.einsum("ij,ij->j", rows, rows) + PROXIMAL
    while len(chosen) < len(rows) // 8:
        squares = np.maximum(np.einsum("ij,ij->j", rows, rows), least)
        explained = (errors @ rows) ** 2 / squares / (errors @ errors + PROXIMAL)
        scores.append(-(len(rows) - len(chosen) - 1) * np.log1p(-np.minimum(explained, 1 - 1e-12)))
        feature = int(scores[-1].argmax())
        if scores[-1][feature] < ENTRY**2 or squares[feature] <= least[feature]:
            break
        chosen.append(feature)
        unit = rows[:, feature] / np.sqrt(squares[feature])
        rows, errors = rows - np.outer(unit, unit @ rows), errors - unit * (unit @ errors)
        distinct = np.einsum("ij,ij->j", rows, rows) > least
        rivals.append(int((scores[-1] * distinct).argmax()))
    if chosen:
        chosen += [rival for rival in dict.fromkeys(rivals) if distinct[rival]]
    return chosen, scores[0]


def _levels(column: Floats, errors: Floats, coefficients: Floats) -> tuple[float, float, int]:
    """A coefficient before and since the most likely moment of its change, and how many rows ago that was."""
    column, errors, coefficients = column[::-1], errors[::-1], coefficients[::-1]
    squares = np.cumsum(column**2) + PROXIMAL
    back = MIN_ROWS + int((np.cumsum(column * errors) ** 2 / squares)[MIN_ROWS:].argmax())
    now = (column * (errors + column * coefficients))[: back + 1].sum() / squares[back]
    return float(coefficients[back]), float(now), back
