"""What radio tomography is usually done with."""

from collections.abc import Iterator

import numpy as np

from benchmarks.radio_data import Survey
from operators.batch import Floats
from operators.radio import Grid, Weights
from operators.radio.estimate.field.convex import soft_threshold


def smooth_prior(grid: Grid, reach: float) -> Floats:
    """The covariance of cells in Agrawal and Patwari's model: it falls by e over `reach`."""
    centres = grid.centres()
    covariance: Floats = np.exp(-np.linalg.norm(centres[:, None] - centres, axis=2) / reach)
    return covariance


class Ridge:
    """Regularised least squares with a Gaussian prior on the field, factored once for any penalty."""

    def __init__(self, weights: Weights, prior: Floats | None = None) -> None:
        self._matrix, self._shape = weights.matrix(), weights.shape
        gram = (self._matrix.T @ self._matrix).toarray()
        root = np.eye(len(gram)) if prior is None else np.linalg.cholesky(prior)
        self._values, vectors = np.linalg.eigh(root.T @ gram @ root)
        self._basis = root @ vectors

    def field(self, shadowing: Floats, penalty: float) -> Floats:
        """The estimate."""
        field: Floats = self._basis @ ((self._matrix.T @ shadowing) @ self._basis / (self._values + penalty))
        return field.reshape(self._shape)


def total_variation(weights: Weights, shadowing: Floats, penalty: float, steps: int = 1500) -> Floats:
    """Least squares with an l1 penalty on the differences of neighbouring cells, by Chambolle and Pock's method."""
    cell_steps = 1 / (weights.spread(np.ones(len(weights))) + 4)
    link_steps = 1 / np.maximum(weights.losses(np.ones(weights.shape)), 1e-9)
    field, ahead, errors = np.zeros(weights.shape), np.zeros(weights.shape), np.zeros(len(weights))
    edges = [np.diff(field, axis=axis) for axis in (0, 1)]
    for _ in range(steps):
        errors = (errors + link_steps * (weights.losses(ahead) - shadowing)) / (1 + link_steps)
        edges = [(edges[axis] + np.diff(ahead, axis=axis) / 2).clip(-penalty, penalty) for axis in (0, 1)]
        outflow = sum(np.diff(edges[axis], axis=axis, prepend=0, append=0) for axis in (0, 1))
        move = cell_steps * (outflow - weights.spread(errors))
        field, ahead = field + move, field + 2 * move
    return field


def lasso(weights: Weights, shadowing: Floats, penalty: float, steps: int = 600) -> Floats:
    """Least squares with an l1 penalty on the cells, by FISTA."""
    cell_steps = 1 / np.maximum(weights.spread(weights.losses(np.ones(weights.shape))), 1e-9)
    field = ahead = np.zeros(weights.shape)
    for step in range(steps):
        moved = ahead - cell_steps * weights.spread(weights.losses(ahead) - shadowing)
        previous, field = field, cell_steps * soft_threshold(moved / cell_steps, penalty)
        ahead = field + step / (step + 3) * (field - previous)
    return field


def path_loss(known: Survey, ends: Floats) -> Floats:
    """The RSS of links by a straight line in log distance, fitted to the known ones."""
    known_at, at = (np.log10(np.hypot(*(each[:, :2] - each[:, 2:]).T)) for each in (known.ends, ends))
    rss: Floats = np.polyval(np.polyfit(known_at, known.rss_dbm, 1), at)
    return rss


def link_changes(survey: Survey, empty_slots: int) -> tuple[Floats, Iterator[tuple[float, Floats]]]:
    """The links, and for each slot their absolute change from an empty area's mean, averaged over channels."""
    ends, link = np.unique(survey.ends, axis=0, return_inverse=True)
    series = link * (survey.channel.max() + 1) + survey.channel
    empty, size = survey.slot < empty_slots, series.max() + 1
    counts = np.bincount(series[empty], minlength=size)
    change = np.abs(survey.rss_dbm - (np.bincount(series[empty], survey.rss_dbm[empty], size) / counts.clip(1))[series])

    def by_slot() -> Iterator[tuple[float, Floats]]:
        for slot in np.unique(survey.slot).tolist():
            rows = (survey.slot == slot) & (counts[series] > 0)
            heard = np.bincount(link[rows], minlength=len(ends))
            yield slot, np.bincount(link[rows], change[rows], len(ends)) / heard.clip(1)

    return ends, by_slot()
