"""Checks of what callers pass to the solvers."""

import math

import numpy as np
from numpy.typing import ArrayLike

from operators.batch import Floats

LARGEST = 1e100
"""Sums of squares must not overflow."""


class ConvergenceWarning(RuntimeWarning):
    """A solver ran out of iterations, and returned the best answer that it had."""


def array(name: str, values: ArrayLike, dimensions: int, *, missing: bool = False) -> Floats:
    """`values` as floats. With `missing`, NaN is allowed, and the masked entries of a masked array become NaN."""
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(np.ma.asarray(values, float), np.nan)
    elif hasattr(values, "toarray"):
        values = values.toarray()
    try:
        found = np.asarray(values)
        if np.iscomplexobj(found):
            raise ValueError("complex numbers are not supported")
        found = np.ascontiguousarray(found, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    if found.ndim != dimensions or not found.size:
        raise ValueError(f"{name} must have {dimensions} dimensions and not be empty, but its shape is {found.shape}")
    bad = np.abs(found) > LARGEST if missing else ~(np.abs(found) <= LARGEST)
    if bad.any():
        at = np.argwhere(bad)[0].tolist()
        hint = "; mark a missing entry with NaN" if missing else ""
        raise ValueError(f"{name}{at} is {found[tuple(at)]}, and not a number of size up to {LARGEST:g}{hint}")
    return found


def observations(observed: ArrayLike) -> Floats:
    """A matrix in which NaN is missing, and something is not."""
    found = array("observed", observed, 2, missing=True)
    if np.isnan(found).all():
        raise ValueError("observed has no entry that is not NaN")
    return found


def routing_for(observed: Floats, routing: ArrayLike | None) -> Floats | None:
    """A routing matrix with a row for each row of `observed`."""
    if routing is None:
        return None
    found = array("routing", routing, 2)
    if len(found) != len(observed):
        raise ValueError(f"routing has {len(found)} rows and observed has {len(observed)}; each needs a row per link")
    return found


def positive(**values: float | None) -> None:
    """Each value is finite and above zero, or None."""
    for name, value in values.items():
        if value is not None and not 0 < value < math.inf:
            raise ValueError(f"{name} must be a finite number above 0, not {value}")


def counts(**values: int | None) -> None:
    """Each value is a whole number from 1 up, or None."""
    for name, value in values.items():
        if value is not None and not (isinstance(value, int | np.integer) and value >= 1):
            raise ValueError(f"{name} must be a whole number from 1 up, not {value!r}")
