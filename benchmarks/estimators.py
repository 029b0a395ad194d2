"""python -m benchmarks.estimators

Sparse RLS beside plain RLS on BLAS, a row at a time. They take turns in one process and are timed in CPU time, so that
other work on the machine slows them alike.
"""

import os
from collections.abc import Callable
from time import process_time
from typing import Any

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from benchmarks.plain_rls import PlainRls, UsualRls
from benchmarks.speed.regression import FORGETTING, HISTORY, problem
from benchmarks.tables import table
from operators.batch import Floats
from operators.regression import SparseRls
from operators.regression.operator import ACTIVE_SET_STEPS

PEERS = {"Plain RLS": UsualRls, "Plain RLS, tuned": PlainRls}
FORMS: dict[str, dict[str, Any]] = {
    "`parallel`": {},
    "`active_set`": {"method": "active_set"},
    "`active_set` with `norm_weighted`": {"method": "active_set", "norm_weighted": True, "steps": ACTIVE_SET_STEPS},
}
TURN = 320


def race(features: int, turns: int) -> list[str]:
    """The median time of a row for each, and the median of its speed over that of plain RLS in the same turn."""
    rows, values = problem(features, turns * TURN)
    updates: list[Callable[[Floats, float], object]] = [peer(features, FORGETTING).update for peer in PEERS.values()]
    updates += [SparseRls(features, forgetting=FORGETTING, **form).update for form in FORMS.values()]
    whole, times = SparseRls(features, forgetting=FORGETTING), []
    for start in (0, *range(HISTORY, len(rows), TURN)):
        turn = slice(start, start + TURN if start else HISTORY)
        pairs, marks = list(zip(rows[turn], values[turn].tolist(), strict=True)), [process_time()]
        for update in updates:
            for row, value in pairs:
                update(row, value)
            marks.append(process_time())
        whole.filter(rows[turn], values[turn])
        times.append(np.diff([*marks, process_time()]) * 1e6 / TURN)
    timed = np.array(times[1:])
    micros, ratios = np.median(timed, axis=0), np.median(timed[:, :1] / timed, axis=0)
    return [f"{time:.3g} µs ({ratio:.2g})" for time, ratio in zip(micros, ratios, strict=True)]


if __name__ == "__main__":
    turns = {100: 60, 256: 30, 1_000: 5}
    names = [*PEERS, *FORMS, "`parallel` through `filter`"]
    results = [list(line) for line in zip(names, *(race(*each) for each in turns.items()), strict=True)]
    print(table(["A row at a time", *(f"{features:,} features" for features in turns)], results))
