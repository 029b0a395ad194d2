"""The level below which a radio's readings cannot fall."""

import math

import numpy as np

from operators.batch import Array, Floats
from operators.state import Declared, array, number

LOWEST_DBM, BIN_DB, BINS = -150, 2, 64
PILE_BINS = 3
"""The width of the pile that noise makes."""
LEAST_PILE, STEEP = 20, 1.25
"""A pile holds at least so many links, and so many times as many as the same width above it. Without a floor,
shadowing makes the weakest readings rarer than those above them."""
LOUDEST_NOISE_DBM = -80.0
FAINT_DB = 6.0
"""A signal within this of the weakest that was ever heard is often missed."""


class Floors(Declared):
    """Finds the noise floors of radios that report their own noise when the signal is too weak.

    The first readings of such a radio's links pile up at the low end. A side is a radio as tx or as rx, numbered
    `2 * radio + end`. Both can have a floor, since a survey's file does not say which end did the listening.
    """

    _counts = array(0, BINS, dtype=np.int32)
    _dbm = array(2, fill=-np.inf)
    """By side; minus infinity for one that has shown no floor. The last two are for any radio that is not known."""
    _weakest_dbm = number(math.inf)

    @property
    def faint_dbm(self) -> float:
        """The level below which it is no surprise that a radio is not heard."""
        return self._weakest_dbm + FAINT_DB

    def grow(self, sides: int) -> None:
        """Make room for so many sides."""
        if sides == len(self._counts):
            return
        self._counts = np.pad(self._counts, [(0, sides - len(self._counts)), (0, 0)])
        self._dbm = np.pad(self._dbm, (0, sides + 2 - len(self._dbm)), constant_values=-np.inf)

    def of(self, sides: Array) -> Floats:
        """The floor in dBm of each link between two sides."""
        floors: Floats = np.maximum(*self._dbm[np.minimum(sides, len(self._dbm) - 1).T])
        return floors

    def learn(self, sides: Array, dbm: Floats, new: Array) -> None:
        """Take a reading for each of some links, of which the `new` ones were never heard before."""
        self._weakest_dbm = float(dbm.min(initial=self._weakest_dbm))
        if not new.any():
            return
        bins = ((dbm[new] - LOWEST_DBM) // BIN_DB).clip(0, BINS - 2 * PILE_BINS - 1).astype(np.intp)
        np.add.at(self._counts, (sides[new], bins[:, None]), 1)
        heard = np.unique(sides[new])
        counts = self._counts[heard]
        below, total = counts.cumsum(axis=1), counts.sum(axis=1)
        window = (50 * below > total[:, None]).argmax(axis=1)[:, None] + np.arange(2 * PILE_BINS)
        pile, above = np.split(np.take_along_axis(counts, window, axis=1), 2, axis=1)
        size, stronger = pile.sum(axis=1), total - below[np.arange(len(heard)), window[:, -1]]
        found = (size >= np.maximum(LEAST_PILE, STEEP * above.sum(axis=1))) & (stronger > 0)
        level = LOWEST_DBM + BIN_DB * ((pile * window[:, :PILE_BINS]).sum(axis=1) / size + 0.5)
        self._dbm[heard] = np.where(found & (level <= LOUDEST_NOISE_DBM), level, -np.inf)
