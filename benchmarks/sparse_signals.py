"""The simulated problem of the sparse RLS paper, and the reference solvers that it is measured against."""

import numpy as np
from sklearn.linear_model import lasso_path

from operators.batch import Floats

FEATURES = 100
NOISE = 0.2**0.5


def sparse_signal(rng: np.random.Generator, features: int = FEATURES) -> Floats:
    """A tenth of the coefficients are standard normal, and the rest zero."""
    signal = np.zeros(features)
    signal[rng.choice(features, features // 10, replace=False)] = rng.normal(size=features // 10)
    return signal


def square_error(estimate: Floats, truth: Floats) -> Floats:
    """Relative, along the last axis."""
    error: Floats = ((estimate - truth) ** 2).sum(axis=-1) / (truth**2).sum(axis=-1)
    return error


def exact_lasso(rows: Floats, values: Floats, penalty: float, start: Floats) -> Floats:
    """The minimum of half the summed squared errors plus `penalty` times the l1 norm, by scikit-learn."""
    path = lasso_path(rows, values, alphas=[penalty / len(rows)], coef_init=start.copy(), tol=1e-7, max_iter=50_000)
    return np.asarray(path[1][:, 0], float)


def discounted(rows: Floats, values: Floats, forgetting: float) -> tuple[Floats, Floats]:
    """Rows and values scaled so that their squares fade with age, without those that no longer count."""
    root = forgetting ** (np.arange(len(rows))[::-1] / 2)
    kept = root > 1e-3
    return rows[kept] * root[kept, np.newaxis], values[kept] * root[kept]


def ridge(rows: Floats, values: Floats, penalty: float) -> Floats:
    """What RLS holds after these rows, if it starts from `penalty` times the identity."""
    return np.asarray(np.linalg.solve(rows.T @ rows + penalty * np.eye(rows.shape[1]), rows.T @ values), float)
