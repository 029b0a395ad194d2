"""Sparse recursive least squares."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from operators.batch import Array, Floats, State
from operators.regression.complex import ComplexLasso, ComplexSums
from operators.regression.lasso import Lasso
from operators.regression.stepper import Stepper, compiled_steps
from operators.regression.sums import Sums

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class SparseRls:
    """Tracks a sparse `x` from rows `g` and values `g @ x + noise`, by one parallel step on the lasso per update.

    Algorithm 1 of Yang, Zhang, Pesavento and Palomar, "An Online Parallel and Distributed Algorithm for Recursive
    Estimation of Sparse Signals". Memory, and time per row and per step, grow with the square of `features`.

    >>> rows = np.random.default_rng(0).normal(size=(100, 20))
    >>> estimator = SparseRls(20)
    >>> for row in rows:
    ...     estimator.update(row, 3 * row[7])
    >>> round(float(estimator.coefficients[7]), 3)
    3.0

    `filter` runs compiled code, and so does `update` for one real row given as a vector with no weight, unless there
    is an `rls_pilot`. The first such call on a machine takes about ten seconds to compile it.

    From the first complex row or value on, `x` is complex, and the penalty is on each coefficient's modulus. No
    conjugate is taken of `g`. That cannot be combined with `nonnegative`, and raises ValueError.

    Args:
        forgetting: the share of its weight that the past keeps at each update (`beta`, section IV-D).
        nonnegative: keep the coefficients at or above zero (section IV-A).
        norm_weighted: lift the penalty from large coefficients, which removes their bias (section IV-C).
        rls_pilot: judge what is large by the plain RLS estimate, as the paper does. That takes a dense solve per
            update, and more rows than features. By default the judge is the step's own estimate without a penalty.
        method: `"parallel"` is the paper's step, which crawls when features are strongly correlated.
            `"active_set"` lets one feature in per step and solves exactly for those that are in. With
            `norm_weighted`, it also sizes each penalty by the part of the feature that the others do not explain.
        steps: the most steps per update.
        strength: the penalty, in deviations of a feature's correlation with the noise. By default it suits the
            number of features. The noise is estimated, so units and the scale of each feature do not matter.
        penalty: a fixed penalty on the summed squares instead: the paper's `mu` times the count of slots.
    """

    def __init__(
        self,
        features: int,
        *,
        forgetting: float = 1.0,
        nonnegative: bool = False,
        norm_weighted: bool = False,
        rls_pilot: bool = False,
        method: Literal["parallel", "active_set"] = "parallel",
        steps: int = 1,
        strength: float | None = None,
        penalty: float | None = None,
    ) -> None:
        if steps < 1 or method not in ("parallel", "active_set"):
            raise ValueError("steps must be at least 1, and method 'parallel' or 'active_set'")
        self._sums = Sums(features, forgetting)
        self._lasso = Lasso(features, nonnegative, norm_weighted, strength, penalty)
        self._steps, self._parallel, self._rls_pilot = steps, method == "parallel", norm_weighted and rls_pilot
        self._kept: State = {}
        self._stepper: Stepper | None = None
        self._row_shape = (features,)
        self._taps: Array | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle must not hold the addresses that the compiled step works on."""
        self._leave_compiled()
        return self.__dict__

    @property
    def coefficients(self) -> Array:
        """A copy of the current estimate."""
        return self._lasso.point[:-1].copy()

    @property
    def noise(self) -> float:
        """The estimated deviation of the noise in a row of weight 1; NaN before the first row."""
        return (self._stepper or self._lasso).noise

    def update(self, rows: "ArrayLike | csr_array[Any]", values: ArrayLike, weights: ArrayLike | None = None) -> None:
        """Forget once, take one row or a dense or sparse matrix of any number of rows, and step.

        All numbers must be finite. A weight is the inverse of its row's noise variance, up to a common factor.
        """
        if weights is None:
            if self._stepper and self._stepper.update(rows, values):
                return
            if self._is_one_real_row(rows, values) and (stepper := self._stepper or self._enter_compiled()):
                stepper.update(np.array(rows, float), np.array(values, float).item())
                return
        self._update_plainly(rows, values, weights)

    def filter(self, signal: ArrayLike, values: ArrayLike) -> Array:
        """Update once for each value, and return the prediction that was made of each before it was learned.

        `signal` is a matrix with a row for each value, or a vector that feeds a tap line. Coefficient `k` then belongs
        to the sample `k` steps ago. The line starts with zeros and carries on from one call to the next.
        Raises ValueError, and learns nothing, if the lengths differ or a number is not finite.
        """
        kind = complex if np.iscomplexobj(signal) or np.iscomplexobj(values) else float
        rows, wanted, (features,) = np.asarray(signal, kind), np.asarray(values, kind), self._row_shape
        if wanted.ndim != 1 or rows.shape not in (wanted.shape, (len(wanted), features)):
            raise ValueError(
                f"expected a vector of values, and a sample or a row of {features} features for each,"
                f" not the shapes {wanted.shape} and {rows.shape}"
            )
        for name, given in (("signal", rows), ("values", wanted)):
            if not (finite := np.isfinite(given)).all():
                raise ValueError(f"{name}{np.argwhere(~finite)[0].tolist()} is not finite")
        if not len(wanted):
            return wanted.copy()
        if kind is complex:
            self._become_complex()
        if rows.ndim == 1:
            newest_first = np.concatenate([rows[::-1], np.zeros(features - 1) if self._taps is None else self._taps])
            rows, self._taps = sliding_window_view(newest_first, features)[::-1], newest_first[: features - 1].copy()
        if stepper := self._stepper or self._enter_compiled():
            return stepper.filter(rows, wanted)
        predictions = np.empty(len(wanted), self._lasso.point.dtype)
        for number, (row, value) in enumerate(zip(rows, wanted, strict=True)):
            predictions[number] = row @ self._lasso.point[:-1]
            self._update_plainly(row, value, None)
        return predictions

    def restart(self, feature: int, coefficient: float, information: float) -> None:
        """Drop what is known of one coefficient that has changed, and keep what is known of the others.

        It starts again from `coefficient`, trusted like rows in which the feature's squares sum to `information`.
        """
        self._leave_compiled()
        if np.iscomplexobj(coefficient):
            self._become_complex()
        if self._lasso.nonnegative:
            coefficient = max(coefficient, 0.0)
        self._sums.restart(feature, coefficient, information)
        self._lasso.point[feature], self._kept = coefficient, {}

    def save(self) -> State:
        """All that is needed to go on, bit for bit."""
        self._leave_compiled()
        state = {**self._sums.save(), "coefficients": self.coefficients, "noise": np.array([self.noise])}
        return state | self._kept | ({} if self._taps is None else {"taps": self._taps})

    def load(self, state: State, places: Array | None = None) -> None:
        """Take over a saved state. If the features differ, `places` is each one's number in it, or -1 for a new one."""
        self._leave_compiled()
        if np.iscomplexobj(state["sums"]):
            self._become_complex()
        lasso = self._lasso
        places = np.arange(len(lasso.point) - 1) if places is None else places
        self._sums.load(state, places)
        saved = np.append(state["coefficients"], 0.0)[places]
        lasso.point[:-1] = np.where(lasso.nonnegative & (saved < 0), 0.0, saved)
        lasso.noise = state["noise"].item()
        same = np.array_equal(places, np.arange(len(state["coefficients"]))) and (lasso.point[:-1] == saved).all()
        kept = ("table", "rows", *(("gradient",) if self._parallel else ("factor", "active")))
        self._kept = {name: state[name].copy() for name in kept if same and name in state}
        taps = state.get("taps")
        self._taps = None if taps is None else np.append(taps, np.zeros(len(places)))[: len(places) - 1]

    def _is_one_real_row(self, row: Any, value: Any) -> bool:
        if hasattr(row, "toarray") or np.ndim(value) or np.shape(row) != self._row_shape:
            return False
        return not (np.iscomplexobj(row) or np.iscomplexobj(value))

    def _enter_compiled(self) -> Stepper | None:
        if not self._rls_pilot and not isinstance(self._lasso, ComplexLasso) and (steps := compiled_steps()):
            self._stepper = Stepper(steps, self._sums, self._lasso, self._kept, self._parallel, self._steps)
        return self._stepper

    def _leave_compiled(self) -> None:
        if self._stepper:
            self._kept, self._stepper = self._stepper.close(), None

    def _update_plainly(self, rows: "ArrayLike | csr_array[Any]", values: ArrayLike, weights: ArrayLike | None) -> None:
        self._leave_compiled()
        if np.iscomplexobj(rows) or np.iscomplexobj(values):
            self._become_complex()
        sums, lasso = self._sums, self._lasso
        self._kept = {name: array for name, array in self._kept.items() if name == "gradient"}
        if not (fresh := sums.add(rows, values, weights)):
            return
        pilot = lasso.pilot(sums) if self._rls_pilot else None
        if self._parallel:
            self._descend(fresh, pilot)
            return
        for _ in range(self._steps):
            if not lasso.pivot(sums, pilot):
                break

    def _become_complex(self) -> None:
        self._leave_compiled()
        if not isinstance(self._lasso, ComplexLasso):
            self._lasso, self._sums = ComplexLasso(self._lasso), ComplexSums(self._sums)

    def _descend(self, fresh: int, pilot: Floats | None) -> None:
        """Parallel steps. The gradient moves along with the point, so that a step takes one product, not two."""
        sums, lasso = self._sums, self._lasso
        diagonal, gradient = sums.diagonal(), sums.times_again(lasso.point, self._kept.get("gradient"), fresh)
        for _ in range(self._steps):
            way = lasso.aim(diagonal, gradient, sums.counts, pilot)
            change = sums.times(way)
            step = lasso.advance(lasso.inner(way, change))
            if step == 0:
                break
            gradient = sums.times(lasso.point) if step is None else gradient + step * change
        self._kept = {"gradient": gradient}
