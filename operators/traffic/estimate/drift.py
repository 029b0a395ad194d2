"""The long time scale: how far the levels, which follow the last few slots, are from those of the last days."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from operators.arrays import or_zero
from operators.batch import Floats
from operators.state import Declared, array, child
from operators.traffic.estimate.baselines import LEAST_VARIANCE, UNUSUAL
from operators.traffic.estimate.pace import DAY, Pace
from operators.traffic.estimate.result import Estimate
from operators.traffic.estimate.tides import median_ratio, median_ratios
from operators.traffic.history import History, quantiles

SPAN = 3 * DAY
"""How far back the usual level is taken from."""
RECENT = 4 * 3_600.0
"""The latest levels do not count as usual variation, or a ramp would excuse itself."""
FEWEST_ROWS = 12
WANDER, FIRST_WANDER = 0.1, 0.3
"""The share of its rate by which any flow may drift, and how much more while less than a day has been seen."""
SWELL, FIRST_SWELL = 2.5, 4.0
"""The factor by which all traffic may leave its past range, and how much more while less than a day has been seen."""
COARSER = 3.0
"""How many times coarser the resolution is than on the short time scale."""
OVERSHOOT = 0.25
"""The share of a shift by which its end may lead past the usual level."""


@dataclass(frozen=True)
class Past:
    """What the history says is usual."""

    median: Floats
    deviations: Floats
    """Rows by series: the older rows' distances from the median, less their common factor. Their mean square is
    their sum of squares."""
    wander: float
    factors: tuple[float, float]
    """The range in which the common factor is usual."""


class Drift(Declared):
    """Compares the levels of some series with their medians, after taking out the factor that all have in common.

    That factor is most of the daily cycle. The rest of the cycle is in the history's own variation about the median.
    This class judges series that are flows; `LinkDrift` judges flows by links.
    """

    _history: History = child()
    _away = array("flows", fill=np.inf)
    """The slots since each flow was last seen to be away from its usual level."""

    def __init__(self, series: int, flows: int, pace: Pace) -> None:
        super().__init__(series=series, flows=flows)
        self._pace, self._history = pace, History(series, 3, SPAN / pace.slot)

    def note(self, level: Floats, shifted: list[int]) -> bool:
        """End a slot, in which these flows' levels were away from their usual. Returns whether the past changed."""
        self._away += 1
        for flow in shifted:
            self._away[flow] = 0
        if kept := self._history.note(level):
            self._refresh()
        return kept

    def gap(self, level: Floats) -> tuple[Floats, float, float] | None:
        """Each series' distance from its usual level, the common factor, and that factor again if it is unusual,
        or else 1. None while there is too little history."""
        if (past := self._past) is None:
            return None
        factor = max(median_ratio(level, past.median), 1e-3)
        return level - factor * past.median, factor, 1.0 if past.factors[0] <= factor <= past.factors[1] else factor

    def estimate(self, level: Floats, resolution: Floats | float) -> Estimate | None:
        """Judge the flows' levels, in which NaN is unknown."""
        if (found := self.gap(level)) is None:
            return None
        gap, factor, tide = found
        variance = self._variance * max(factor, 1) ** 2 + (COARSER * resolution) ** 2
        score = or_zero(gap / np.sqrt(variance))
        odd = np.abs(score) >= UNUSUAL
        return Estimate(np.where(odd, gap, 0), score, odd.nonzero()[0].tolist(), {}, tide)

    def returned(self, level: Floats, excess: Floats, unusual: list[int]) -> list[int]:
        """Those of the unusual flows whose excess only ends, or lessens, an earlier shift of their level."""
        shifted = [flow for flow in unusual if self._away[flow] < SPAN / self._pace.slot]
        if not shifted or (past := self._past) is None:
            return []
        gap = level - median_ratio(level, past.median) * past.median
        return [flow for flow in shifted if self._lead(gap, flow) / -excess[flow] >= 1 / (1 + OVERSHOOT)]

    def _lead(self, gap: Floats, flow: int) -> float:
        """How far a flow is from its usual level, if the series are this far from theirs."""
        return float(gap[flow])

    def _refresh(self) -> None:
        for derived in ("_past", "_variance"):
            vars(self).pop(derived, None)

    @cached_property
    def _past(self) -> Past | None:
        if len(self._history) < FEWEST_ROWS:
            return None
        rows, seconds = self._history.rows, self._history.stride * self._pace.slot
        unseen = max(0.0, 1 - len(rows) * seconds / DAY)
        rows = rows[: len(rows) - min(len(rows) // 3, max(2, round(RECENT / seconds)))]
        median, counts = quantiles(rows, 0.5)[0], np.count_nonzero(~np.isnan(rows), axis=0)
        median[counts < len(rows) / 2] = np.nan
        factors = median_ratios(rows, median)
        deviations = or_zero(rows - np.outer(factors, median)) / np.sqrt(np.maximum(counts, 1))
        slack = SWELL * FIRST_SWELL ** max(0.0, 1 - len(rows) * seconds / DAY)
        return Past(median, deviations, WANDER + FIRST_WANDER * unseen, (factors.min() / slack, factors.max() * slack))

    @cached_property
    def _variance(self) -> Floats:
        past = self._past
        assert past is not None
        variance: Floats = (past.deviations**2).sum(axis=0) + (past.wander * past.median) ** 2 + LEAST_VARIANCE
        return variance
