"""Tracks the position of one person or object that disturbs the links."""

import math

import numpy as np

from operators.batch import Floats
from operators.radio.grid import Grid, axis_sizes
from operators.state import Declared, array

EVIDENCE = 14
"""The most independent links that one slot counts for: neighbouring links share their errors."""
STRIDE = 0.05
"""How far a thing usually moves in a slot, as a share of the area's side."""
BLUR = 0.05
"""How wide the thing is drawn on the map, as a share of the area's side."""


class Tracker(Declared):
    """A Bayes filter over the cells, for one thing that moves at random.

    A body changes the links that it stands on most, and by scattering also those that pass at a distance, the
    less the longer the detour. So each cell predicts a pattern over the links: how many of a series of nested
    ellipses hold it, over the root of the link's length. The likelihood of a cell comes from the correlation of
    that pattern with the sizes of the changes, at whichever reach fits best, and so needs no calibration.
    """

    _belief = array("rows", "columns")

    def __init__(self, grid: Grid, ellipse: float) -> None:
        super().__init__(**axis_sizes(grid.shape))
        self._grid = grid
        widest = max(0.4 * grid.side, ellipse)
        self._ellipses = np.geomspace(ellipse, widest, 1 + min(round(math.log(widest / ellipse, 3)), 8)).tolist()

    def update(self, ends: Floats, sizes: Floats) -> Floats:
        """Take the sizes of the links' changes, and return an image of where they come from.

        It is 1 where the tracked thing most likely is. Other places that fit this slot show at up to a half.
        """
        fit = self._fit(ends, sizes)
        moved = 0.9 * self._blurred(self._belief, STRIDE) + 0.1 * self._blurred(self._belief, 3 * STRIDE)
        belief = (moved + 1e-3 / moved.size) * (1 - 0.99 * fit) ** (-min(len(ends) / 3, EVIDENCE) / 2)
        self._belief = belief / belief.sum()
        image = self._blurred(self._belief, BLUR)
        np.maximum(image / image.max(), 0.5 * (fit / max(fit.max(), 1e-9)) ** 3, out=image)
        return image

    def _fit(self, ends: Floats, sizes: Floats) -> Floats:
        """For each cell, the share of the sizes' variance that its pattern explains."""
        centred = sizes - sizes.mean()
        centred /= max(float(np.linalg.norm(centred)), 1e-9)
        best, total, squares, product = np.zeros((4, *self._grid.shape))
        inner = np.zeros(self._grid.shape)
        for ellipse in self._ellipses:
            weights = self._grid.recent_weights(ends, ellipse)
            total += weights.cover(weights.scale)
            product += weights.spread(centred)
            # A link counts k times in a cell that k ellipses hold, and k squared is a sum of odd numbers.
            energy = weights.cover(weights.scale**2)
            squares += energy + 2 * inner
            inner += energy
            variance = squares - total**2 / len(ends) + 1e-6 * weights.scale.min() ** 2
            np.maximum(best, np.maximum(product, 0) ** 2 / np.abs(variance), out=best)
        return np.minimum(best, 1)

    def _blurred(self, image: Floats, share: float) -> Floats:
        from scipy.ndimage import gaussian_filter

        return gaussian_filter(image, share * max(image.shape), mode="constant")
