"""The parts of an SGD slot that are compiled, from `loops`.

A slot has so few links that `Weights` would spend most of it on NumPy's and SciPy's overhead. The loops check no
bounds, and each raises ExecutableMemoryError if this process may not run it.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm

from operators.batch import Array, Floats
from operators.compiled import kernel

_LOOPS = f"{__package__}.loops"
_FLOATS, _RUNS = np.float64, np.int32
_COMPARE = (_FLOATS, _FLOATS, _FLOATS, _RUNS, _FLOATS, _FLOATS, int, int, int, float, float, float, float)
_LOSSES = (_RUNS, _FLOATS, _FLOATS, _FLOATS, int, int)
_MOVE_SPARSE = (_FLOATS, _FLOATS, _FLOATS, _FLOATS, int, float, float, float)


class Comparison(NamedTuple):
    """Some links beside a field, in the model of `Grid.weights`."""

    runs: Array
    """A line for each link: how much of the line is in use, and then where each run of cells that the link's ellipse
    covers starts and stops in the flattened grid."""
    scale: Floats
    """Each link's weight."""
    errors: Floats
    """How much more each link loses to the field than it was measured to."""
    gradient: Floats
    """Of half the squared errors."""
    energy: float
    """The sum of the squared weights of all cells crossed."""


def compare(
    ends: Floats, shadowing: Floats, field: Floats, x0: float, y0: float, cell: float, ellipse: float
) -> Comparison:
    """In one call, since a call costs as much as the work on several links."""
    links, (rows, columns) = len(ends), field.shape
    runs, results, gradient = np.empty((links, 2 * rows + 1), _RUNS), np.empty(2 * links + 1), np.zeros(field.shape)
    arrays = _flat(ends), _flat(shadowing), _flat(field), runs, results, gradient
    kernel(_LOOPS, "compare", _COMPARE)(*arrays, links, rows, columns, x0, y0, cell, ellipse)
    return Comparison(runs, results[:links], results[links:-1], gradient, results.item(-1))


def losses(runs: Array, scale: Floats, field: Floats) -> Floats:
    """What each link loses to `field`."""
    lost = np.empty(len(runs))
    kernel(_LOOPS, "losses", _LOSSES)(runs, scale, _flat(field), lost, *runs.shape)
    return lost


def add_product(field: Floats, share: float, left: Floats, right: Floats) -> Floats:
    """`field + share * left @ right.T`, which overwrites `field`. The transposes spare BLAS any copies."""
    total: Floats = dgemm(share, right.T, left.T, 1.0, field.T, trans_a=True, overwrite_c=True).T
    return total


def moved(factor: Floats, gradient: Floats, step: float, shrink: float) -> Floats:
    """A factor after a step and its penalty."""
    after = (1 - shrink) * factor
    after -= step * gradient
    return after


def move_sparse(
    unshrunk: Floats, sparse: Floats, field: Floats, gradient: Floats, step: float, mixing: float, threshold: float
) -> None:
    """In one pass, and in place: step `unshrunk`, soft-threshold it into `sparse`, and add that to `field`."""
    arrays = unshrunk, sparse, field, _flat(gradient)
    kernel(_LOOPS, "move_sparse", _MOVE_SPARSE)(*arrays, field.size, step, mixing, threshold)


def _flat(array: Floats) -> Floats:
    return np.ascontiguousarray(array, float)
