"""Sparse linear models, learned as their observations arrive."""

from operators.regression.distributed import SparseRlsSensor
from operators.regression.rls import SparseRls

__all__ = ["SparseRls", "SparseRlsSensor"]
