"""A cartography SGD slot beside Table II written out in dense NumPy."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.radio_data import CITY_ELLIPSE, survey_of
from benchmarks.speed.case import Case
from operators.batch import Floats
from operators.radio import FieldSgd, Grid
from operators.radio.estimate.field.sgd import DEFAULT_RANK

GRID = Grid((0, 0, 100, 100), 1)
Learner = Callable[[Floats, Floats], None]
"""Takes a slot's links and their shadowing. Both sides work out the links' weights, since radios may move."""


def ours() -> Learner:
    """Our SGD with its default steps."""
    return FieldSgd(GRID, CITY_ELLIPSE).update


def dense(nuclear: float = 0.05, l1: float = 0.01) -> Learner:
    """The table line by line, with a slot's weights stacked in one array so that BLAS does the products.

    The weights are filled in link by link, which keeps the temporaries in the cache.
    """
    rng = np.random.default_rng(0)
    left, right = (rng.normal(0, 0.1, (size, DEFAULT_RANK)) for size in GRID.shape)
    sparse, unshrunk, sums, slots = np.zeros(GRID.shape), np.zeros(GRID.shape), np.zeros(3), 0

    def learn(ends: Floats, shadowing: Floats) -> None:
        nonlocal left, right, sparse, unshrunk, sums, slots
        across, along = (GRID.xs - ends[:, ::2, None]) ** 2, (GRID.ys - ends[:, 1::2, None])[..., None] ** 2
        weights = np.empty((len(ends), *GRID.shape))
        for link, length in enumerate(GRID.lengths(ends)):
            path = np.sqrt(across[link, 0] + along[link, 0])
            path += np.sqrt(across[link, 1] + along[link, 1])
            np.multiply(path < length + CITY_ELLIPSE, length**-0.5, out=weights[link])
        by_left, by_right = weights @ right, weights.transpose(0, 2, 1) @ left
        bounds = np.array([np.vdot(each, each) for each in (by_left, by_right, weights)])
        etas = bounds**2 / bounds.min()
        sums, slots = sums + etas, slots + 1
        errors = np.tensordot(weights, left @ right.T + sparse) - shadowing
        left = left - (np.tensordot(errors, by_left, 1) + nuclear * left) / (sums[0] + nuclear * slots)
        right = right - (np.tensordot(errors, by_right, 1) + nuclear * right) / (sums[1] + nuclear * slots)
        unshrunk = (etas[2] * sparse + (sums[2] - etas[2]) * unshrunk - np.tensordot(errors, weights, 1)) / sums[2]
        sparse = np.sign(unshrunk) * np.maximum(np.abs(unshrunk) - l1 * slots / sums[2], 0)

    return learn


def seconds_a_slot(learner: Callable[[], Learner], links: int) -> float:
    """Time 600 slots of random links, after 20 to warm up."""
    field = np.zeros(GRID.shape)
    field[20:45, 30:80] = field[70] = 1
    survey, learn = survey_of(field, 317, 620, np.random.default_rng(0), links), learner()
    slots = list(zip(np.split(survey.ends, 620), np.split(survey.shadowing(), 620), strict=True))
    for slot in slots[:20]:
        learn(*slot)
    start = time.perf_counter()
    for slot in slots[20:]:
        learn(*slot)
    return (time.perf_counter() - start) / 600


def cases() -> list[Case]:
    """At the two rates in the paper: its testbed's and its simulations'."""
    return [
        Case(
            f"A cartography SGD slot, 100 by 100 cells, {links} links",
            "slot",
            partial(seconds_a_slot, ours, links),
            {"Table II in dense NumPy": partial(seconds_a_slot, dense, links)},
        )
        for links in (100, 10)
    ]
