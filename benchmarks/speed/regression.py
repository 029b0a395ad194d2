"""One sparse RLS update, beside padasip's RLS and a warm refit of scikit-learn's lasso."""

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.speed.case import Case
from operators.batch import Floats
from operators.regression import SparseRls
from operators.regression.operator import ACTIVE_SET_STEPS

FORGETTING = 0.999
NOISE = 0.2**0.5
HISTORY = 1_000
"""Rows that come before the timed ones, and the lasso's window: the memory that `FORGETTING` gives the others."""


def cases() -> list[Case]:
    """At 100 features and at 1,000: the paper's step, and the one for correlated features."""
    methods: dict[str, dict[str, Any]] = {
        "the paper's step": {},
        "the active set": {"method": "active_set", "norm_weighted": True, "steps": ACTIVE_SET_STEPS},
    }
    return [
        Case(
            f"A sparse RLS update, {features:,} features, {name}",
            "update",
            partial(_ours, features, 1_000_000 // features, options),
            {
                "padasip's RLS": partial(_padasip, features, updates),
                "scikit-learn's warm lasso refit": partial(_lasso, features, updates),
            },
        )
        for features, updates in ((100, 1_500), (1_000, 10))
        for name, options in methods.items()
    ]


def problem(features: int, updates: int) -> tuple[Floats, Floats]:
    """White rows and their noisy values. A tenth of the coefficients are not zero."""
    rng = np.random.default_rng(0)
    truth = rng.normal(size=features) * (np.arange(features) % 10 == 0)
    rows = rng.normal(size=(HISTORY + updates, features))
    return rows, rows @ truth + rng.normal(0, NOISE, len(rows))


def _timed(update: Callable[[int], object], warm_up: int, updates: int) -> float:
    for row in range(HISTORY - warm_up, HISTORY):
        update(row)
    start = perf_counter()
    for row in range(HISTORY, HISTORY + updates):
        update(row)
    return (perf_counter() - start) / updates


def _ours(features: int, updates: int, options: dict[str, Any]) -> float:
    (rows, values), estimator = problem(features, updates), SparseRls(features, forgetting=FORGETTING, **options)
    return _timed(lambda row: estimator.update(rows[row], values[row]), HISTORY, updates)


def _padasip(features: int, updates: int) -> float:
    from padasip.filters import FilterRLS

    (rows, values), estimator = problem(features, updates), FilterRLS(features, mu=FORGETTING, w="zeros")
    return _timed(lambda row: estimator.adapt(values[row], rows[row]), 3, updates)


def _lasso(features: int, updates: int) -> float:
    from sklearn.linear_model import Lasso

    rows, values = problem(features, updates)
    model = Lasso(1.3 * NOISE / HISTORY**0.5, fit_intercept=False, warm_start=True)

    def refit(row: int) -> None:
        window = slice(max(row + 1 - HISTORY, 0), row + 1)
        model.fit(rows[window], values[window])

    return _timed(refit, 3, updates)
