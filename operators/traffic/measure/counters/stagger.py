"""Routers that are polled at different times show one surge differently.

A slot's rate is cut from the two poll intervals that it overlaps, so up to a quarter of a surge leaks into the slot
before it and as much into the slot after it. How much depends on when each link is polled.
"""

import numpy as np

from operators.batch import Array, Floats

NEGLIGIBLE = 0.05
"""A smaller stagger is ignored: polls that are spread over less than about a tenth of the slot."""


def leak(overhang: float | Floats, interval: float | Floats, slot: float) -> Array:
    """How a link leaks if its polls come every `interval` seconds, and one of them `overhang` seconds after the slot.

    A point on a circle through 0. The distance of two links' points is about the share of a surge by which they differ.
    """
    point: Array = np.minimum(interval / slot, 1.0) * (1 - np.exp(2j * np.pi * overhang / interval)) / (2 * np.pi)
    return point


def stagger(leaks: Array, blur: Floats, observed: Array) -> Floats | None:
    """Each link's root-mean-square distance from the observed links, or None if all leak alike.

    A link whose agent caches is late by anything up to its `blur`, a share of the slot.
    """
    if not (np.count_nonzero(known := leaks[observed]) or blur[observed].any()):
        return None
    cached = (blur**2 + np.mean(blur[observed] ** 2)) / 12
    apart: Floats = np.sqrt(np.abs(leaks - known.mean()) ** 2 + known.var() + cached) * observed
    return apart if apart.max() > NEGLIGIBLE else None
