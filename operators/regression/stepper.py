"""Runs the compiled update of `kernels` on the state of a `Sums` and a `Lasso`."""

import logging
import math
from functools import cache
from typing import Any

import numpy as np

from operators.batch import Floats, State
from operators.compiled import Kernel, kernel
from operators.regression.lasso import Lasso
from operators.regression.sums import MAX_WAITING, Sums

log = logging.getLogger(__name__)

# The kernel's `memory` is one array of integers, with these places.
SIZE, PITCH = range(2)
"""The length of a vector, and the bytes from one waiting row to the next."""
WAITING, COUNTED, FACTORED, KNOWN = range(2, 6)
"""How many rows wait, how many of them are in the diagonal, the factor's lines, and whether the gradient is known."""
PARALLEL, STEPS, NONNEGATIVE, WEIGHTED = range(6, 10)
NUMBERS, TABLE, ROWS, POINT, GRADIENT, FACTOR, INDICES, VECTORS = range(10, 18)
"""The addresses of arrays."""
GIVEN, GIVEN_ROWS, STRIDE, VALUES, PREDICTIONS = range(18, 23)
"""The work: how many rows, the address of the first, the bytes to the next, and two more addresses."""

GAIN, COUNT, COUNT_SQUARED, NOISE, FORGETTING, STRENGTH, PENALTY = range(7)
"""The places in `NUMBERS`."""
DIAGONAL, SQUARES, CORRELATION, PENALTIES, RESPONSE, WAY, CHANGE, SIGNS, FACTORS = range(9)
"""The lines of `VECTORS`, which like those of `FACTOR` are two pitches apart."""
ACTIVE, ADDRESSES = range(2)
"""The lines of `INDICES`. The last line of each array has room for the waiting rows as well."""
ROWS_AT_ONCE = 1_024
"""Between so many rows, Python can take an interrupt."""


@cache
def compiled_steps() -> Kernel | None:
    """None if it cannot be compiled here, since the plain update gives the same results."""
    try:
        return kernel(f"{__package__}.kernels", "steps", (np.int64,))
    except Exception as error:
        log.warning("sparse RLS will be slow, without its compiled step: %s", error)
        return None


class Stepper:
    """Takes real rows one at a time. Until `close`, only the lasso's `point` is up to date outside of it.

    `kept` lets a later stepper go on bit for bit. It holds the `gradient`, or the `factor` with its `active` features.
    Small sums have no waiting rows outside of a stepper, so it also holds their `table` and `rows` before those met.
    """

    def __init__(self, steps: Kernel, sums: Sums, lasso: Lasso, kept: State, parallel: bool, most_steps: int) -> None:
        if "table" in kept:
            sums.table[:], sums.waiting = kept["table"], kept["rows"]
        size, waiting = len(lasso.point), len(sums.waiting)
        width = -(-size // 8) * 8
        self._sums, self._lasso = sums, lasso
        penalty = math.nan if lasso.fixed_penalty is None else lasso.fixed_penalty
        self._numbers = np.array([*sums.counts, lasso.noise, sums.forgetting, lasso.strength, penalty], float)
        self._rows = _aligned(max(MAX_WAITING, waiting), width)[:, :size]
        self._rows[:waiting] = sums.waiting
        self._gradient = np.array(kept.get("gradient", np.zeros(size)), float).reshape(size)
        vectors = _aligned(1, (FACTORS + 1) * 2 * width + MAX_WAITING)
        self._indices = np.empty((ADDRESSES + 1) * size + MAX_WAITING, np.int64)
        self._factor = _aligned(0 if parallel else size - 1, 2 * width)
        if factored := len(kept.get("active", ())):
            self._factor[:factored, : size + factored] = kept["factor"]
            self._indices[:factored] = np.arange(size - 1)[kept["active"]]  # which checks their bounds
        shared = self._numbers, sums.table, self._rows, lasso.point, self._gradient
        self._arrays = *shared, self._factor, self._indices, vectors
        settings = parallel, min(most_steps, 2**62), bool(lasso.nonnegative), bool(lasso.norm_weighted)
        addresses = (array.ctypes.data for array in self._arrays)
        row, value = np.empty(size - 1), np.empty(2)
        self._row: Any = row.data
        self._value: Any = value.data
        self._one_row = 1, row.ctypes.data, 0, value.ctypes.data, value[1:].ctypes.data
        counts = size, 8 * width, waiting, 0, factored, "gradient" in kept
        self._memory = np.array([*counts, *settings, *addresses, *self._one_row], np.int64)
        self._run = steps.bound(self._memory)

    @property
    def noise(self) -> float:
        """As `Lasso.noise`."""
        return float(self._numbers[NOISE])

    def update(self, row: Any, value: Any) -> bool:
        """Learn a row, but only if it is an array of the right length and both hold 64-bit floats."""
        if not isinstance(value, float):
            return False
        try:
            self._row[:], self._value[0] = row, value  # a memoryview checks faster than NumPy does
        except (TypeError, ValueError):
            return False
        self._run()
        return True

    def filter(self, rows: Floats, values: Floats) -> Floats:
        """Predict and then learn each row. The rows may overlap in memory."""
        if rows.strides[1] != rows.itemsize or not rows.flags.aligned:
            rows = rows.copy()
        values, predictions = values.copy(), np.empty(len(rows))
        try:
            for start in range(0, len(rows), ROWS_AT_ONCE):
                first, *others = (array[start:].ctypes.data for array in (rows, values, predictions))
                self._memory[GIVEN:] = min(len(rows) - start, ROWS_AT_ONCE), first, rows.strides[0], *others
                self._run()
        finally:
            self._memory[GIVEN:] = self._one_row
        return predictions

    def close(self) -> State:
        """Hand the state back, and return what is `kept`."""
        sums = self._sums
        sums.gain, sums.count, sums.count_squared, self._lasso.noise = self._numbers[:FORGETTING].tolist()
        sums.waiting = self._rows[: self._memory[WAITING]].copy()
        kept: State = {"gradient": self._gradient} if self._memory[KNOWN] else {}
        if factored := self._memory[FACTORED]:
            factor = self._factor[:factored, : self._memory[SIZE] + factored]
            kept = {"factor": factor.copy(), "active": self._indices[:factored]}
        if not sums.large:
            kept |= {"table": sums.table.copy(), "rows": sums.waiting}
            sums.flush()
        return kept


def _aligned(lines: int, width: int) -> Floats:
    """An empty matrix that starts on a line of the processor's cache, from where it is read faster."""
    room = np.empty(lines * width + 8)
    return room[-room.ctypes.data % 64 // 8 :][: lines * width].reshape(lines, width)
