"""Whether, when and by how much one side's gain has stepped."""

import math
from typing import NamedTuple

import numpy as np

from operators.batch import Floats

CHANGES_DB = np.arange(-45.0, 46.0)
"""The sizes of step that are weighed."""
NO_CHANGE = len(CHANGES_DB) // 2
STEP_DB = 15.0
"""The deviation of a step's size."""
SECONDS_A_STEP = {False: 30 * 86_400, True: 86_400}
"""How long a gain usually lasts: of a fixed radio, and of one that is carried, which goes in and out of pockets."""
LEAST_SECONDS = 10
PAUSE_SECONDS, CHANCE_IN_A_PAUSE = 600, 0.2
"""A step is far likelier between two walks than within one, since a change is what makes people walk again."""
RETURN_CHANCE, RETURN_DB = 0.01, 2.0
"""The chance that a step is taken back between two comparisons, and how exactly it then is."""
LEAST_STEP_DB, LEAST_SUDDEN_DB = 3.0, 6.0
"""Less than this is left to drift: after a pause, and otherwise, when an obstacle near the radio could do as much."""


class Step(NamedTuple):
    """A change of one gain, and its log posterior odds against no change."""

    odds: float
    onset: float
    change_db: float
    unseen: float
    """The seconds before the onset in which it may have come."""


def likeliest_step(
    likelihoods: Floats, began: Floats, ages: Floats, back_db: float, sway: float, *, carried: bool
) -> Step:
    """The best step, as in Willsky and Jones's generalised likelihood ratio test.

    `likelihoods` is indexed by comparison, oldest first, and by `CHANGES_DB`. The comparisons `began` at these times,
    and are with references of these `ages`. A change of `back_db` would take the side's last step back.
    Within a walk, a step must also stand out from a change of variance `sway` that will pass, as when the walker turns.
    """
    ratios = np.cumsum((likelihoods - likelihoods[:, NO_CHANGE, None])[::-1], axis=0)[::-1]
    onsets = np.flatnonzero(gaps := np.diff(began, prepend=-np.inf))
    # The step came while nobody was looking: since the comparison before, and since its own reference was measured.
    unseen = np.maximum(np.minimum(gaps, ages)[onsets], LEAST_SECONDS)
    chances = np.minimum(unseen / SECONDS_A_STEP[carried], CHANCE_IN_A_PAUSE)
    priors = np.where(unseen > PAUSE_SECONDS, CHANCE_IN_A_PAUSE, chances)[:, None] * _normal(0, STEP_DB)
    priors[(unseen <= PAUSE_SECONDS)[:, None] & (np.abs(CHANGES_DB) < LEAST_SUDDEN_DB)] = 1e-30
    if abs(back_db) >= LEAST_STEP_DB:
        priors += RETURN_CHANCE * _normal(back_db, RETURN_DB)
    odds = ratios[onsets] + np.log(priors)
    if sway:
        passing = (
            np.logaddexp.reduce(ratios[onsets] - CHANGES_DB**2 / (2 * sway), axis=1) - math.log(2 * math.pi * sway) / 2
        )
        odds -= (np.maximum(passing, 0) * (unseen <= PAUSE_SECONDS))[:, None]
    odds[:, np.abs(CHANGES_DB) < LEAST_STEP_DB] = -np.inf
    onset, size = np.unravel_index(odds.argmax(), odds.shape)
    total = odds.max() + math.log(np.exp(np.maximum(odds[onset] - odds.max(), -50)).sum())
    return Step(float(total), float(began[onsets[onset]]), float(CHANGES_DB[size]), float(unseen[onset]))


def _normal(mean: float, deviation: float) -> Floats:
    density: Floats = np.exp(-np.minimum(((CHANGES_DB - mean) / deviation) ** 2 / 2, 50))
    return density / (deviation * math.sqrt(2 * math.pi))
