"""Numba, as this project uses it. Importing Numba takes half a second, so import this module only where that pays."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on the first call, and keep the result on disk if there is anywhere to write."""
    try:
        return cast(Function, njit(cache=True, error_model="numpy", nogil=True)(function))
    except RuntimeError:
        return cast(Function, njit(error_model="numpy", nogil=True)(function))
