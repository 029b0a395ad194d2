"""The batch solver of the loss field in Lee, Kim and Giannakis, whose tables and equations are cited here."""

import math
from typing import TYPE_CHECKING

import numpy as np

from operators.batch import Array, Floats
from operators.radio.estimate.field.convex import FieldPenalties, FieldProblem

if TYPE_CHECKING:
    from scipy.sparse import csc_array


class BlockDescent:
    """Table I: block coordinate descent on (P2), over the entries of E, the rows of P, and the rows of Q.

    A sweep costs the links' cells times the rank, and needs no SVD. It ignores `FieldProblem.trends`.
    """

    def __init__(self, problem: FieldProblem, rank: int) -> None:
        rows, columns = shape = problem.weights.shape
        root = np.sqrt(problem.trust)
        matrix = problem.weights.matrix().multiply(root[:, None]).tocsc()
        cells = np.arange(rows * columns).reshape(shape)
        self._rows, self._columns = ([_block(matrix, line) for line in lines] for lines in (cells, cells.T))
        self._cells = [
            (cell, matrix.indices[start:stop].astype(np.intp), (values := matrix.data[start:stop]), values @ values)
            for cell, (start, stop) in enumerate(zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True))
            if matrix.data[start:stop].any()
        ]
        self._matrix = matrix
        size = math.sqrt(0.1 * math.sqrt(problem.trust @ problem.shadowing**2 / problem.energy) / max(shape))
        rng = np.random.default_rng(0)
        self._left, self._right = (rng.normal(0, size, (length, rank)) for length in shape)
        self._sparse = np.zeros(shape)
        self._residual = root * problem.shadowing - matrix @ (self._left @ self._right.T).ravel()

    @property
    def parts(self) -> Floats:
        """The low-rank part P Q', and the sparse part E."""
        return np.stack([self._left @ self._right.T, self._sparse])

    def sweep(self, penalties: FieldPenalties) -> None:
        """Steps S1 to S3, once."""
        self._sweep_sparse(penalties.l1)
        self._sweep_factor(self._left, self._right, self._rows, penalties.nuclear)
        self._sweep_factor(self._right, self._left, self._columns, penalties.nuclear)

    def _sweep_sparse(self, l1: float) -> None:
        """Equation (18). Entries that are zero and would stay so when the sweep starts are passed over."""
        sparse, residual = self._sparse.ravel(), self._residual
        live = ((sparse != 0) | (np.abs(self._matrix.T @ residual) > l1)).tolist()
        for cell, links, values, energy in self._cells:
            if live[cell]:
                pull = values @ residual[links] + energy * sparse[cell]
                new = math.copysign(max(abs(pull) - l1, 0), pull) / energy
                residual[links] -= (new - sparse[cell]) * values
                sparse[cell] = new

    def _sweep_factor(
        self, factor: Floats, other: Floats, blocks: list[tuple[Array, "csc_array", Floats]], nuclear: float
    ) -> None:
        """Equations (20) and (22): a ridge regression for each row of `factor`."""
        ridge = nuclear * np.eye(factor.shape[1])
        for row, (links, block, gram) in zip(factor, blocks, strict=True):
            pull = other.T @ (block.T @ self._residual[links]) - nuclear * row
            change = np.linalg.solve(other.T @ gram @ other + ridge, pull)
            self._residual[links] -= block @ (other @ change)
            row += change


def _block(matrix: "csc_array", cells: Array) -> tuple[Array, "csc_array", Floats]:
    """The links that cross a line of cells, their weights on it, and the Gram matrix of those."""
    block = matrix[:, cells]
    links = np.unique(block.indices).astype(np.intp)
    block = block[links]
    return links, block, (block.T @ block).toarray()
