"""The parts of an SGD slot that are compiled, from `loops`.

A slot has so few links that `Weights` would spend most of it on NumPy's and SciPy's overhead. The loops check no
bounds, and each raises ExecutableMemoryError if this process may not run it.
"""

import numpy as np
from scipy.linalg.blas import dgemm

from operators.batch import Array, Floats
from operators.compiled import kernel

_LOOPS = f"{__package__}.loops"
_FLOATS, _RUNS = np.float64, np.int32
_CROSSINGS = (_FLOATS, _RUNS, _FLOATS, int, int, int, float, float, float, float)
_ALONG_RUNS = (_RUNS, _FLOATS, _FLOATS, _FLOATS, int, int, int)
_MOVE_SPARSE = (_FLOATS, _FLOATS, _FLOATS, _FLOATS, int, float, float, float)


def crossings(
    ends: Floats, x0: float, y0: float, cell: float, rows: int, columns: int, ellipse: float
) -> tuple[Array, Floats, float]:
    """The model of `Grid.weights`.

    Returns the columns at which each ellipse starts and stops, as [link, start or stop, row], then each link's weight,
    and the sum of the squared weights of all cells crossed.
    """
    runs, scale = np.empty((len(ends), 2, rows), _RUNS), np.empty(len(ends) + 1)
    kernel(_LOOPS, "crossings", _CROSSINGS)(_flat(ends), runs, scale, len(ends), rows, columns, x0, y0, cell, ellipse)
    return runs, scale[:-1], scale.item(-1)


def losses(runs: Array, scale: Floats, field: Floats) -> Floats:
    """What each link loses to `field`."""
    lost = np.empty(len(runs))
    kernel(_LOOPS, "losses", _ALONG_RUNS)(runs, scale, _flat(field), lost, len(runs), *field.shape)
    return lost


def spread(runs: Array, scale: Floats, values: Floats, columns: int) -> Floats:
    """The adjoint of `losses`."""
    field = np.zeros((runs.shape[2], columns))
    kernel(_LOOPS, "spread", _ALONG_RUNS)(runs, scale, _flat(values), field, len(runs), *field.shape)
    return field


def add_product(field: Floats, share: float, left: Floats, right: Floats) -> Floats:
    """`field + share * left @ right.T`, which overwrites `field`. The transposes spare BLAS any copies."""
    total: Floats = dgemm(share, right.T, left.T, 1.0, field.T, trans_a=True, overwrite_c=True).T
    return total


def moved(factor: Floats, gradient: Floats, step: float, shrink: float) -> Floats:
    """A factor after a step and its penalty."""
    return (1 - shrink) * factor - step * gradient


def move_sparse(
    unshrunk: Floats, sparse: Floats, field: Floats, gradient: Floats, step: float, mixing: float, threshold: float
) -> None:
    """In one pass, and in place: step `unshrunk`, soft-threshold it into `sparse`, and add that to `field`."""
    arrays = unshrunk, sparse, field, _flat(gradient)
    kernel(_LOOPS, "move_sparse", _MOVE_SPARSE)(*arrays, field.size, step, mixing, threshold)


def _flat(array: Floats) -> Floats:
    return np.ascontiguousarray(array, float)
