"""Sparse linear models, learned as their observations arrive."""

from typing import TYPE_CHECKING

from operators.exports import on_first_use

if TYPE_CHECKING:
    from operators.regression.distributed import SparseRlsSensor
    from operators.regression.rls import SparseRls
else:
    __getattr__ = on_first_use(__name__, SparseRlsSensor="distributed", SparseRls="rls")

__all__ = ["SparseRls", "SparseRlsSensor"]
