"""Singular values by way of the smaller Gram matrix, which is several times quicker than an SVD."""

import numpy as np

from operators.batch import Floats

GRAM_RESOLUTION = 1e-5
"""A Gram matrix squares the condition number. Below this share of the largest singular value, use the SVD."""


def spectral_norm(matrix: Floats) -> float:
    """The largest singular value."""
    wide = matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T
    return float(np.sqrt(max(np.linalg.eigvalsh(wide @ wide.T)[-1], 0)))


def shrink(matrix: Floats, by: float) -> tuple[Floats, float]:
    """The matrix with each singular value lowered by `by`, down to zero at most, and its nuclear norm."""
    if matrix.shape[0] > matrix.shape[1]:
        shrunk, norm = shrink(matrix.T, by)
        return np.ascontiguousarray(shrunk.T), norm
    squares, basis = np.linalg.eigh(matrix @ matrix.T)
    values = np.sqrt(np.maximum(squares, 0))
    if by < GRAM_RESOLUTION * values[-1]:
        basis, values, _ = np.linalg.svd(matrix, full_matrices=False)
    basis, values = basis[:, values > by], values[values > by]
    return (basis * (1 - by / values)) @ (basis.T @ matrix), float((values - by).sum())
