"""Exact solves on the sums, for systems that may be singular."""

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dposv, dpotrf, dtrtri

from operators.batch import Array, Floats
from operators.regression.sums import PROXIMAL, Sums

RIDGE = 1e-10
UNEXPLAINED = 1e-7
"""The least share of a feature's squares that counts as its own; below it, rounding and the ridge would decide."""


def solve(block: Floats, right: Floats) -> Floats:
    """Solve a symmetric system, which is overwritten. Zero if rounding has spoilt it."""
    _, solution, failed = dposv(_ridged(block), right, overwrite_a=True)
    return np.zeros(right.shape) if failed else np.asarray(solution, float)


def unpenalised(sums: Sums, features: int) -> Floats:
    """The plain RLS estimate, equation (3), followed by -1."""
    lines = sums.lines(np.arange(features))
    return np.append(solve(lines[:, :-1], lines[:, -1]), -1.0)


def given_others(lines: Floats, active: Array, whole: Floats) -> tuple[Floats, Floats]:
    """Each feature's summed squares and correlation with the values, once the other `active` ones are regressed out.

    `lines` are the sums of the active features and then of the values, and are overwritten. `whole` is the sums'
    diagonal. If rounding has spoilt the sums, nothing is regressed out.
    """
    factor, failed = dpotrf(_ridged(lines[:-1].take(active, axis=1)), overwrite_a=True)
    inverse = np.zeros_like(factor) if failed else dtrtri(factor, overwrite_c=True)[0]
    whitened = dtrmm(1.0, inverse, lines[:-1].T, side=1, overwrite_b=True)
    squares = np.maximum(whole - np.einsum("ij,ij->i", whitened, whitened), UNEXPLAINED * whole)
    correlation = lines[-1] - whitened.dot(whitened[-1])
    squares[active] = own = 1 / np.maximum(np.vecdot(inverse, inverse), 1 / whole[active])
    correlation[active] = own * inverse.dot(whitened[-1])
    return squares, correlation


def _ridged(block: Floats) -> Floats:
    """A symmetric matrix with a slightly larger diagonal, in the order in which LAPACK need not copy it."""
    block = np.ascontiguousarray(block)
    diagonal = block.ravel()[:: len(block) + 1]
    diagonal[:] = diagonal * (1 + RIDGE) + PROXIMAL
    return block.T
