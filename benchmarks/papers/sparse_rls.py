"""Figures 1, 2 and 6 of Yang, Zhang, Pesavento and Palomar's online parallel algorithm."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.sparse_signals import FEATURES, NOISE, discounted, exact_lasso, ridge, sparse_signal, square_error
from benchmarks.tables import table
from operators.batch import Array, Floats
from operators.regression import SparseRls

RUNS = 100
SLOTS = 1_000
EVERY = 20
TIMES = np.arange(EVERY, SLOTS + 1, EVERY)
PENALTY = 10.0
"""The paper's `mu = 10 / t`, on sums that are not divided by `t`."""
PERSISTENCE, FORGETTING = 0.99, 0.9
METHODS = ("online parallel", "online sequential", "exact lasso", "RLS")


def reproduce(data: Path, plots: Path) -> str:
    """Ours beside the paper's, as Markdown. The problem is simulated, so `data` is not read."""
    gaps, errors = np.mean([_run(seed, drifting=False) for seed in range(RUNS)], axis=0)
    _, tracking = np.mean([_run(seed, drifting=True) for seed in range(RUNS // 4)], axis=0)
    gap, error, track = (dict(zip(METHODS, curves, strict=True)) for curves in (gaps, errors, tracking))
    panels = {
        "Figure 1: cost above the lasso's": {method: gap[method] for method in METHODS[:2]},
        "Figure 2: square error": error,
        "Figure 6: square error, drifting signal": {method: track[method] for method in METHODS[:3]},
    }
    _plot(panels, plots / "sparse-rls.png")
    parallel, sequential, lasso, rls = METHODS
    near = {method: error[method] / error[lasso] for method in (parallel, sequential)}
    late = {method: f"{curve[len(curve) // 2 :].mean():.2g}" for method, curve in track.items()}
    rows = [
        ["1", "Slots until the parallel cost is within 1% of the lasso's", "under 200", _from(gap[parallel] < 1e-2)],
        ["1", "The same for the sequential method", "over 800", _from(gap[sequential] < 1e-2)],
        ["1", "Slots until the sequential cost is within 0.01%", "not reached", _from(gap[sequential] < 1e-4)],
        ["2", "Slots until the parallel error is within 25% of the lasso's", "about 100", _from(near[parallel] < 1.25)],
        ["2", "The same for the sequential method", "about 800", _from(near[sequential] < 1.25)],
        ["2", "Error at slot 200: parallel, RLS", "RLS is worse", _at(200, error[parallel], error[rls])],
        ["6", "Error in slots 500 to 1,000: parallel, exact lasso", "almost equal", f"{late[parallel]}, {late[lasso]}"],
        ["6", "The same for the sequential method", "worse", late[sequential]],
    ]
    return (
        "## Sparse RLS\n\n"
        'Yang, Zhang, Pesavento and Palomar, "An Online Parallel and Distributed Algorithm for Recursive Estimation of '
        f'Sparse Signals". {FEATURES} coefficients, a tenth of them not zero, one row a slot, noise of variance 0.2, '
        f"and the paper's penalty. Means of {RUNS} runs, and of {RUNS // 4} for figure 6, read every {EVERY} slots.\n\n"
        f"{table(['Figure', 'Measure', 'Paper', 'Ours'], rows)}\n"
        "![Cost and error against slots](images/sparse-rls.png)\n\n"
        'The paper\'s column is what its text says of its plots; the 25% is our reading of "reaches". The paper writes '
        "its signals as complex and does not give the law of the coefficients; ours are real and standard normal. "
        f"In figure 6 the paper's forgetting factor of {FORGETTING} remembers about ten rows for ten drifting "
        "coefficients, so no method tracks well, and the sequential one, which has no reset, diverges. The order of "
        "the methods is the paper's, but both online methods converge in fewer slots here than it reports.\n"
    )


def _run(seed: int, drifting: bool) -> Floats:
    """The relative excess cost and the relative square error, by method and by time."""
    rng, forgetting = np.random.default_rng(seed), FORGETTING if drifting else 1.0
    truth, rows, values = sparse_signal(rng), rng.normal(size=(SLOTS, FEATURES)), rng.normal(0, NOISE, SLOTS)
    parallel = SparseRls(FEATURES, forgetting=forgetting, penalty=PENALTY)
    sequential, lasso = np.zeros((2, FEATURES))
    measured = []
    for slot in range(SLOTS):
        if drifting:
            truth = PERSISTENCE * truth + (truth != 0) * rng.normal(0, (1 - PERSISTENCE**2) ** 0.5, FEATURES)
        values[slot] += rows[slot] @ truth
        parallel.update(rows[slot], values[slot])
        _step_one(sequential, slot % FEATURES, rows[: slot + 1], values[: slot + 1], forgetting)
        if (slot + 1) % EVERY == 0:
            past, seen = discounted(rows[: slot + 1], values[: slot + 1], forgetting)
            lasso = exact_lasso(past, seen, PENALTY, lasso)
            estimates = np.array([parallel.coefficients, sequential, lasso, ridge(past, seen, 2e-4)])
            fitted = estimates @ past.T
            cost = (fitted * (fitted / 2 - seen)).sum(axis=1) + PENALTY * abs(estimates).sum(axis=1)
            measured.append([(cost - cost[2]) / max(-cost[2], 1e-9), square_error(estimates, truth)])
    return np.moveaxis(np.array(measured), 0, -1)


def _step_one(estimate: Floats, feature: int, rows: Floats, values: Floats, forgetting: float) -> None:
    """The sequential method that the paper compares with: one coefficient's best response a slot, in place."""
    column = rows[:, feature] * forgetting ** np.arange(len(rows))[::-1]
    estimate[feature] = 0
    correlation = column @ (values - rows @ estimate)
    estimate[feature] = (correlation - np.clip(correlation, -PENALTY, PENALTY)) / (column @ rows[:, feature])


def _from(holds: Array) -> str:
    """The time from which something holds to the end."""
    return f"{TIMES[len(holds) - np.argmin(np.append(holds[::-1], False))]:,}" if holds[-1] else "not reached"


def _at(slot: int, *curves: Floats) -> str:
    return ", ".join(f"{curve[slot // EVERY - 1]:.2g}" for curve in curves)


def _plot(panels: Mapping[str, Mapping[str, Floats]], path: Path) -> None:
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    for place, (title, curves) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(1, len(panels), place, title=title, xlabel="slot", ylabel="relative", yscale="log")
        for method, curve in curves.items():
            axes.plot(TIMES, curve, "--" if method == "exact lasso" else "-", label=method)
        axes.set_ylim(max(axes.get_ylim()[0], min(map(min, curves.values())) / 2), min(axes.get_ylim()[1], 30))
        axes.grid(alpha=0.3)
        axes.legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
