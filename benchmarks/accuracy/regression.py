"""Regression sites beside RLS and an exact lasso, on simulated coefficients."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoLars

from benchmarks import abilene
from benchmarks.accuracy.result import Result
from benchmarks.sparse_signals import FEATURES, NOISE, discounted, ridge, sparse_signal, square_error
from operators.base import Slot
from operators.batch import Batch, Floats
from operators.regression.operator import RegressionOperator
from operators.regression.settings import RegressionSettings

RUNS = 8
SLOTS = 1_000
JUMP = 500


@dataclass(frozen=True)
class Problem:
    """Rows with unit variance, and each slot's true coefficients."""

    rows: Floats
    truth: Floats
    values: Floats


def measure(data: Path) -> list[Result]:
    """The relative square error after so many slots of one row each, averaged over the runs."""
    flows = abilene.load(data).flow_bps[:SLOTS]
    tasks = {
        "the paper's problem": (100, 200, 1_000),
        "heavy-tailed noise": (100, 200, 1_000),
        "Abilene's flows as features": (100, 200, 1_000),
        f"new coefficients from slot {JUMP}": (600, 700, 1_000),
    }
    results = []
    for task, slots in tasks.items():
        problems = [_problem(task, flows, np.random.default_rng(seed)) for seed in range(RUNS)]
        memories = (1.0, 0.995, 0.99, 0.98) if task.startswith("new") else (1.0,)
        errors = {
            "tomostream": np.mean([_ours(problem, slots) for problem in problems], axis=0),
            "RLS, best settings": _tuned(problems, slots, ridge, (0.01, 0.1, 1, 10), memories),
            "exact lasso, best settings": _tuned(problems, slots, _lasso, (0.05, 0.15, 0.3, 0.45, 0.6, 1, 2), memories),
        }
        results += [
            Result(f"Regression: {task}", method, f"error at slot {slot:,}", float(value))
            for method, values in errors.items()
            for slot, value in zip(slots, values, strict=True)
        ]
    return results


def _problem(task: str, flows: Floats, rng: np.random.Generator) -> Problem:
    rows, truth = rng.normal(size=(SLOTS, FEATURES)), np.tile(sparse_signal(rng), (SLOTS, 1))
    noise = rng.standard_t(2, SLOTS) if task.startswith("heavy") else rng.normal(size=SLOTS)
    if task.startswith("Abilene"):
        rows = flows[:, rng.permutation(flows.shape[1])[:FEATURES]]
        rows = rows / rows.std(axis=0)
    if task.startswith("new"):
        truth[JUMP:] = sparse_signal(rng)
    return Problem(rows, truth, (rows * truth).sum(axis=1) + NOISE * noise)


def _ours(problem: Problem, slots: tuple[int, ...]) -> list[float]:
    operator, errors = RegressionOperator(RegressionSettings(slot=1, features=FEATURES)), []
    for time in range(SLOTS):
        now = slice(time, time + 1)
        numbers = {"time": np.array([float(time)]), "features": problem.rows[now], "value": problem.values[now]}
        operator.update(Slot(time=time, samples={"observation": Batch("observation", numbers, {})}))
        if time + 1 in slots:
            errors.append(float(square_error(operator.maps()["coefficients"].values[:, 0], problem.truth[time])))
    return errors


def _lasso(rows: Floats, values: Floats, strength: float) -> Floats:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model = LassoLars(strength / np.sqrt(len(rows)), fit_intercept=False).fit(rows, values)
    return np.asarray(model.coef_, float)


def _tuned(
    problems: list[Problem],
    slots: tuple[int, ...],
    solve: Callable[[Floats, Floats, float], Floats],
    penalties: tuple[float, ...],
    forgettings: tuple[float, ...],
) -> Floats:
    """A peer's mean error with the settings that are best in hindsight, chosen anew for each of the `slots`."""

    def error(problem: Problem, slot: int, penalty: float, forgetting: float) -> Floats:
        rows, values = discounted(problem.rows[:slot], problem.values[:slot], forgetting)
        return square_error(solve(rows, values, penalty), problem.truth[slot - 1])

    grid = list(product(penalties, forgettings))
    errors = [[[error(problem, slot, *settings) for slot in slots] for problem in problems] for settings in grid]
    return np.asarray(np.mean(errors, axis=1).min(axis=0), float)
