"""The loops of an SGD slot, compiled by Numba.

A slot has so few links that `Weights` would spend most of it on NumPy's and SciPy's overhead. Importing Numba is
slow, so only `FieldSgd` imports this module, and only once it is used. The loops check no bounds.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from scipy.linalg.blas import dgemm

from operators.batch import Array, Floats

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on the first call, and keep the result on disk if there is anywhere to write."""
    try:
        return cast(Function, njit(cache=True, error_model="numpy")(function))
    except RuntimeError:
        return cast(Function, njit(error_model="numpy")(function))


@compiled
def crossings(
    ends: Floats, x0: float, y0: float, cell: float, rows: int, columns: int, ellipse: float
) -> tuple[Array, Floats, float]:
    """The model of `Grid.weights`.

    Returns the columns at which each ellipse starts and stops, as [link, start or stop, row], then each link's weight,
    and the sum of the squared weights of all cells crossed.
    """
    runs, scale, energy = np.empty((len(ends), 2, rows), np.uint32), np.empty(len(ends)), 0.0
    detour = ellipse / cell / 2
    for link in range(len(ends)):
        x, y = (ends[link, 0] - x0) / cell - 0.5, (ends[link, 1] - y0) / cell - 0.5
        dx, dy = (ends[link, 2] - ends[link, 0]) / cell / 2, (ends[link, 3] - ends[link, 1]) / cell / 2
        focus = math.hypot(dx, dy)
        minor_squared = detour * (2 * focus + detour)
        height_squared = minor_squared + dy * dy
        width, slant = (focus + detour) * math.sqrt(minor_squared) / height_squared, dx * dy / height_squared
        cells = 0
        for row in range(rows):
            above = row - (y + dy)
            half, middle = width * math.sqrt(max(height_squared - above * above, 0.0)), x + dx + slant * above
            start, stop = max(np.floor(middle - half) + 1, 0.0), min(np.ceil(middle + half), columns)
            first, last = (int(start), int(stop)) if 0 <= start < stop <= columns else (0, 0)
            runs[link, 0, row], runs[link, 1, row] = first, last
            cells += last - first
        length = cell * max(2 * focus, 0.1)
        scale[link] = 1 / math.sqrt(length)
        energy += cells / length
    return runs, scale, energy


@compiled
def losses(runs: Array, scale: Floats, field: Floats) -> Floats:
    """What each link loses to `field`."""
    lost = np.empty(len(runs))
    for link in range(len(runs)):
        total = 0.0
        for row in range(len(field)):
            for column in range(runs[link, 0, row], runs[link, 1, row]):
                total += field[row, column]
        lost[link] = scale[link] * total
    return lost


@compiled
def spread(runs: Array, scale: Floats, values: Floats, columns: int) -> Floats:
    """The adjoint of `losses`."""
    field = np.zeros((runs.shape[2], columns))
    for link in range(len(runs)):
        value = scale[link] * values[link]
        for row in range(len(field)):
            for column in range(runs[link, 0, row], runs[link, 1, row]):
                field[row, column] += value
    return field


def add_product(field: Floats, share: float, left: Floats, right: Floats) -> Floats:
    """`field + share * left @ right.T`, which overwrites `field`. The transposes spare BLAS any copies."""
    total: Floats = dgemm(share, right.T, left.T, 1.0, field.T, trans_a=True, overwrite_c=True).T
    return total


@compiled
def moved(factor: Floats, gradient: Floats, step: float, shrink: float) -> Floats:
    """A factor after a step and its penalty."""
    result = np.empty_like(factor)
    for row in range(factor.shape[0]):
        for column in range(factor.shape[1]):
            result[row, column] = (1 - shrink) * factor[row, column] - step * gradient[row, column]
    return result


@compiled
def move_sparse(
    unshrunk: Floats, sparse: Floats, field: Floats, gradient: Floats, step: float, mixing: float, threshold: float
) -> None:
    """In one pass, and in place: step `unshrunk`, soft-threshold it into `sparse`, and add that to `field`."""
    for row in range(field.shape[0]):
        for column in range(field.shape[1]):
            value = unshrunk[row, column]
            value += mixing * (sparse[row, column] - value) - step * gradient[row, column]
            shrunk = value - max(min(value, threshold), -threshold)
            unshrunk[row, column], sparse[row, column] = value, shrunk
            field[row, column] += shrunk
