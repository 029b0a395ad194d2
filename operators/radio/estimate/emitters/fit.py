"""Places a transmitter by how much louder each sensor has become."""

from typing import NamedTuple

import numpy as np

from operators.batch import Floats

MODEL_ERROR_DB = 1.0
"""The least error that a predicted gain is taken to have."""
_STEPS = 4


class EmitterFit(NamedTuple):
    """For a transmitter in each candidate cell: its best power, and the weighted mean square error that is left."""

    power_mw: Floats
    error: Floats


def misfit(dbm: Floats, expected_mw: Floats, spread_db: Floats) -> float:
    """The error, as in `EmitterFit`, of an expectation for each sensor."""
    return float(_weights(spread_db) @ (dbm - 10 * np.log10(expected_mw)) ** 2)


def fit_emitter(dbm: Floats, background_mw: Floats, spread_db: Floats, gains: Floats) -> EmitterFit:
    """Explain what the sensors hear as their background plus one transmitter. `gains` is sensors by cells, linear.

    The errors of a channel map are even in dB, so the fit is made there. In mW, the loudest sensor would decide alone.
    """
    weights, background = _weights(spread_db)[:, None], background_mw[:, None]
    rise = np.maximum(10 ** (dbm[:, None] / 10) - background, 1e-3 * background)
    trust = weights * (rise / (rise + background)) ** 2
    level = (trust * np.log10(rise / gains)).sum(axis=0) / trust.sum()
    for _ in range(_STEPS):  # Gauss-Newton on the logarithm of the power
        own = gains * 10**level
        error, slope = dbm[:, None] / 10 - np.log10(background + own), own / (background + own)
        level += np.clip((weights * slope * error).sum(axis=0) / ((weights * slope**2).sum(axis=0) + 1e-12), -1, 1)
    error = dbm[:, None] - 10 * np.log10(background + gains * 10**level)
    return EmitterFit(10**level, (weights * error**2).sum(axis=0))


def likeliest_cell(errors: Floats, cells: Floats, sensors: int) -> int:
    """The cell nearest to the mean of the posterior, which is as wide as the best cell's own error implies."""
    posterior = (np.maximum(errors, 1e-9) / max(errors.min(), 1e-9)) ** (-sensors / 2)
    return int(np.linalg.norm(cells - np.average(cells, axis=0, weights=posterior), axis=1).argmin())


def _weights(spread_db: Floats) -> Floats:
    weights: Floats = 1 / (spread_db**2 + MODEL_ERROR_DB**2)
    weights /= weights.sum()
    return weights
