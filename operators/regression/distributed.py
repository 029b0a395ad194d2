"""Sparse recursive least squares without a fusion centre."""

import numpy as np
from numpy.typing import ArrayLike

from operators.batch import Floats
from operators.regression.complex import ComplexLasso, ComplexSums
from operators.regression.lasso import Lasso
from operators.regression.sums import Sums


class SparseRlsSensor:
    """One of several sensors that keep their rows to themselves, yet all hold the estimate of a central `SparseRls`.

    Section IV-B of Yang, Zhang, Pesavento and Palomar. In every slot each sensor calls `observe`, `respond` and
    `settle`, giving each of the last two the sum over all sensors of what the call before returned. Any network
    that can add vectors will do. For K features a sensor sends 2K + 6 numbers a slot. The paper's 4K is more,
    because its second phase sends two vectors of which only one inner product is used.

    The arguments are those of `SparseRls`, and must be the same on every sensor. Once any sensor has had complex
    rows or values, the messages of `observe` and all sensors' coefficients are complex.
    """

    def __init__(
        self,
        features: int,
        *,
        forgetting: float = 1.0,
        nonnegative: bool = False,
        norm_weighted: bool = False,
        strength: float | None = None,
        penalty: float | None = None,
    ) -> None:
        self._sums = Sums(features, forgetting)
        self._lasso = Lasso(features, nonnegative, norm_weighted, strength, penalty)
        self._idle = True

    @property
    def coefficients(self) -> Floats:
        """A copy of the current estimate."""
        return self._lasso.point[:-1].copy()

    def observe(self, rows: ArrayLike, values: ArrayLike, weights: ArrayLike | None = None) -> Floats:
        """Take this sensor's rows of the slot, if any. Returns its share of (22a) and (22b), and its counts."""
        if np.iscomplexobj(rows) or np.iscomplexobj(values):
            self._become_complex()
        sums = self._sums
        fresh = sums.add(rows, values, weights)
        return np.concatenate([sums.diagonal(), sums.times(self._lasso.point), [sums.count, sums.count_squared, fresh]])

    def respond(self, total: Floats) -> float:
        """Find the best responses. Returns this sensor's share of the denominator of the step size (16)."""
        if np.iscomplexobj(total):
            self._become_complex()
        count, count_squared, fresh = total[-3:].real.tolist()
        self._idle = not fresh
        if self._idle:
            return 0.0
        diagonal, gradient = np.split(total[:-3], 2)
        way = self._lasso.aim(diagonal.real, gradient, (self._sums.gain, count, count_squared))
        return self._lasso.inner(way, self._sums.times(way))

    def settle(self, total: float) -> None:
        """Take the step."""
        if not self._idle:
            self._lasso.advance(total)

    def _become_complex(self) -> None:
        if not isinstance(self._lasso, ComplexLasso):
            self._lasso, self._sums = ComplexLasso(self._lasso), ComplexSums(self._sums)
