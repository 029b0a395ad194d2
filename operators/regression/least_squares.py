"""Exact solves on the sums, for systems that may be singular."""

import numpy as np
from scipy.linalg.lapack import dposv

from operators.batch import Array, Floats
from operators.regression.sums import PROXIMAL, Sums

RIDGE = 1e-10
UNEXPLAINED = 1e-7
"""The least share of a feature's squares that counts as its own; below it, rounding and the ridge would decide."""


def solve(upper: Floats, right: Floats) -> Floats:
    """Solve a system given by its upper triangle, which is overwritten. Zero if rounding has spoilt it."""
    upper.flat[:: len(upper) + 1] = upper.diagonal() * (1 + RIDGE) + PROXIMAL
    _, solution, failed = dposv(upper, right)
    return np.zeros(right.shape) if failed else np.asarray(solution, float)


def unpenalised(sums: Sums) -> Floats:
    """The plain RLS estimate, equation (3), followed by -1."""
    return np.append(solve(sums.table[:-1, :-1].copy(), sums.table[:-1, -1]), -1.0)


def given_others(sums: Sums, active: Array) -> tuple[Floats, Floats]:
    """Each feature's summed squares and correlation with the values, once the other `active` ones are regressed out."""
    rows, whole = sums.rows(active), sums.diagonal()
    inverse = solve(rows[:, active], np.eye(len(active)))
    fitted = inverse @ rows
    squares = np.maximum(whole - np.einsum("ij,ij->j", rows, fitted), UNEXPLAINED * whole)
    correlation = sums.table[:, -1] - fitted[:, -1] @ rows
    squares[active] = 1 / np.maximum(inverse.diagonal(), 1 / whole[active])
    correlation[active] = squares[active] * fitted[:, -1]
    return squares, correlation
