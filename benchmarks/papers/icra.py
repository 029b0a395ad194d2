"""Experiment 3 of Malek-Mohammadi, Babaie-Zadeh and Skoglund: how few measurements recover a matrix."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.tables import table
from operators.lowrank import ConvergenceWarning, complete, recover
from operators.lowrank.icra import Method

SIDE = 30
TRIALS, GENERAL_TRIALS = 20, 5
OVERSAMPLING = {5: (1.2, 1.4, 1.6, 1.8, 2.0, 2.3, 2.6), 10: (1.05, 1.1, 1.2, 1.3, 1.45, 1.6, 1.75)}
"""By rank: measurements over degrees of freedom."""
METHODS: dict[Method, str] = {"icra": "ICRA", "nuclear": "Nuclear norm"}
MAX_ITERATIONS = 4_000


def recovered(method: Method, rank: int, oversampling: float, seed: int, general: bool = False) -> bool:
    """Whether a random matrix comes back to 60 dB, from random entries or from Gaussian measurements."""
    rng = np.random.default_rng([rank, seed])
    truth = rng.normal(size=(SIDE, rank)) @ rng.normal(size=(rank, SIDE))
    measurements = round(oversampling * rank * (2 * SIDE - rank))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        if general:
            sensing = rng.normal(size=(measurements, SIDE, SIDE))
            found = recover(sensing, np.tensordot(sensing, truth), method, max_iterations=MAX_ITERATIONS)
        else:
            hidden = rng.permutation(truth.size).reshape(truth.shape) >= measurements
            found = complete(np.where(hidden, np.nan, truth), method, max_iterations=MAX_ITERATIONS)
    return bool(np.linalg.norm(found - truth) <= 1e-3 * np.linalg.norm(truth))


def reproduce(data: Path, plots: Path) -> str:
    """Markdown, and `icra.png` in `plots`. The matrices are synthetic, so `data` is not used."""
    wins = {
        (rank, method): {r: sum(recovered(method, rank, r, seed) for seed in range(TRIALS)) for r in ratios}
        for rank, ratios in OVERSAMPLING.items()
        for method in METHODS
    }
    general = [sum(recovered(m, 20, 1.05, seed, general=True) for seed in range(GENERAL_TRIALS)) for m in METHODS]

    figure = Figure(figsize=(8, 3), layout="constrained")
    for place, rank in enumerate(OVERSAMPLING, 1):
        axes = figure.add_subplot(1, 2, place, title=f"Completion at rank {rank}", ylabel="Share recovered")
        for method, label in METHODS.items():
            axes.plot(OVERSAMPLING[rank], [won / TRIALS for won in wins[rank, method].values()], "o-", label=label)
        axes.set_xlabel("Entries known / degrees of freedom")
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    figure.savefig(plots / "icra.png", dpi=100)

    rows = [
        ["Entries, rank 10, 1.2 times", "near 1", *(f"{wins[10, method][1.2]} of {TRIALS}" for method in METHODS)],
        ["Gaussian, rank 20, 1.05 times", "1", *(f"{won} of {GENERAL_TRIALS}" for won in general)],
    ]
    header = ["Measurements, against the degrees of freedom", "The paper's ICRA", "Our ICRA", "Our nuclear norm"]
    return f"""## ICRA

Malek-Mohammadi, Babaie-Zadeh and Skoglund, "Iterative Concave Rank Approximation for Recovering Low-Rank Matrices",
experiment 3. The matrices are random, {SIDE} by {SIDE}, and count as recovered at 60 dB.

{table(header, rows)}
![Success rates of ICRA and the nuclear norm](images/icra.png)

The paper takes 100 trials a point and solves each step as a semidefinite program. We take {TRIALS} for the plot, and
solve the weighted nuclear-norm form of its remark 4 by ADMM, for at most {MAX_ITERATIONS:,} iterations in all. We also
make at least three outer passes, and go on for up to 15 steps after the paper's rule would stop. Its other two
peers, SRF and the log-determinant heuristic, are not run.
"""
