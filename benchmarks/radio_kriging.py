"""What a survey is usually interpolated with: a fitted path loss, and ordinary kriging of each radio's residuals.

Both see all known samples at once. Places are rows of x, y and floor, and `known` is a mask.
"""

from itertools import product

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from operators.batch import Array, Floats

REACHES = np.geomspace(0.01, 0.6, 8).tolist()
"""As shares of the survey's width."""
NUGGETS = np.geomspace(0.02, 20, 9).tolist()
FIT_RADIOS, FIT_POINTS = 8, 200


def path_loss(radio: Array, radio_at: Floats, at: Floats, rss_dbm: Floats, known: Array) -> Floats:
    """Every sample's RSS by log distance, floors passed and an offset for each radio."""
    floors = np.abs(radio_at[:, 2] - at[:, 2])
    metres = np.sqrt(((radio_at - at)[:, :2] ** 2).sum(axis=1) + (3 * floors) ** 2).clip(1)
    terms = np.column_stack([np.ones(len(at)), np.log10(metres), floors > 0, floors, np.eye(radio.max() + 1)[radio]])
    prior = np.diag(np.where(np.arange(terms.shape[1]) < 2, 0.0, 1.0))
    fitted: Floats = terms @ np.linalg.solve(terms[known].T @ terms[known] + prior, rss_dbm[known] @ terms[known])
    return fitted


def kriged(radio: Array, at: Floats, residuals: Floats, known: Array) -> Floats:
    """Every sample's residual from the known ones of its radio and floor, at the likeliest reach and nugget."""
    width = np.ptp(at[:, :2], axis=0).max()
    places = at / width * [1, 1, 100 * width]
    own_rows = [np.flatnonzero(known & (radio == one)) for one in np.unique(radio[known])]

    def covariance(rows: Array, others: Array, reach: float) -> Floats:
        matrix: Floats = np.exp(-cdist(places[rows], places[others]) / reach) + 0.5
        return matrix

    def cost(setting: tuple[float, float]) -> float:
        squares, volume, count = 0.0, 0.0, 0
        for rows in own_rows[:: 1 + len(own_rows) // FIT_RADIOS]:
            rows = np.random.default_rng(0).permutation(rows)[:FIT_POINTS]
            factor = cho_factor(covariance(rows, rows, setting[0]) + setting[1] * np.eye(len(rows)))
            squares += float(residuals[rows] @ cho_solve(factor, residuals[rows]))
            volume, count = volume + 2 * np.log(factor[0].diagonal()).sum(), count + len(rows)
        return float(count * np.log(squares) + volume)

    reach, nugget = min(product(REACHES, NUGGETS), key=cost)
    estimates = np.zeros(len(radio))
    for rows in own_rows:
        asked = np.flatnonzero(radio == radio[rows[0]])
        factor = cho_factor(covariance(rows, rows, reach) + nugget * np.eye(len(rows)))
        estimates[asked] = covariance(asked, rows, reach) @ cho_solve(factor, residuals[rows])
    return estimates
