"""Explains the links that changed by the fewest places at which something came or went."""

import math
from dataclasses import dataclass, replace

import numpy as np

from operators.batch import Array, Floats
from operators.radio.estimate.changes.links import change_odds
from operators.radio.grid import Grid

RATE_OBSTRUCTED = 0.6
"""The share of the links through an obstruction that it is taken to change."""
LOSS_SHARES = (0.85, 0.03)
"""Of those, the share that get weaker: where something has come, which also scatters, and where it has gone."""
LEAST_RATE, MOST_RATE = 0.002, 0.2
"""Bounds on the share of links that change by chance."""
CLEAR_ODDS = 3.0
"""The log-likelihood ratio above which a link has clearly changed."""
DIRECTIONS, MOST_A_DIRECTION = 8, 6.5
"""Links are grouped by direction, and each group's evidence is capped. Nearly parallel links share their errors, and
cannot tell where along them a cause is."""
FIRST_BLOCK = 60
"""The fewest of the newest links among which a change can have begun."""
MAX_CAUSES = 8
MAX_CELLS_A_SIDE = 48


@dataclass(frozen=True)
class Cause:
    """A place, and the log-likelihood ratio that something came or went there."""

    x: float
    y: float
    gone: bool
    evidence: float
    through: Array
    """The mask of the window's links that it explains."""
    since: int
    """The change holds for so many of the window's links, counted from the newest."""
    distinct: bool = False
    """Whether it stands out from what the other links do now."""


def chance_rate(links: Array) -> float:
    """The share of these links that have changed. About a third of those that have do so plainly."""
    return 3 * float(np.mean(links["odds"] > CLEAR_ODDS)) if len(links) else 0.0


def likeliest_cause(grid: Grid, window: Array, rate: float, least: float) -> Cause | None:
    """The one place that best explains the changes beyond the links' usual noise, if its evidence is at least `least`.

    `window` holds `links.LINK`s, newest first, and `rate` is the share of links that change by chance. This tells
    soonest that something is there. But a body also scatters into links that miss it, so the place may be wrong.
    """
    return _strongest(grid, window, np.ones(len(window), bool), rate, least)


def distinct_causes(grid: Grid, window: Array, rate: float, least: float) -> list[Cause]:
    """The places that stand out from what the other links do now, strongest first. Each link serves one of them."""
    causes: list[Cause] = []
    links, free = window.copy(), np.ones(len(window), bool)
    latest = slice(max(3 * FIRST_BLOCK, int(np.count_nonzero(window["age"] == 0))))
    spread = max(float(np.median(np.abs(window["loss"][latest]))) / math.log(2), 1e-9)
    links["odds"] = np.minimum(window["odds"], change_odds(np.abs(window["loss"]) / spread))
    while len(causes) < MAX_CAUSES and (cause := _strongest(grid, links, free, rate, least)):
        causes.append(replace(cause, distinct=True))
        free &= ~cause.through
    return causes


def _strongest(grid: Grid, window: Array, free: Array, rate: float, least: float) -> Cause | None:
    """The best of all cells, widths, signs and times of onset."""
    grid = Grid(grid.area, max(grid.cell, grid.side / MAX_CELLS_A_SIDE))
    ends, ratios = window["ends"], _ratios(window, rate) * free
    hopeful = ratios.max(axis=0, initial=0)
    # About two cells wide; and a seventh of the area, or enough for a radio's links to share the cell that it is in.
    ellipses = 1.5 * grid.cell**2 / grid.side, max(grid.side / 100, 5 * grid.cell**2 / grid.side)
    if hopeful.sum() < least:
        return None
    # With few hopeful links it is quicker to weigh those alone than to weigh all for the search below.
    few = hopeful > 0 if 4 * np.count_nonzero(hopeful) < len(ends) else slice(None)
    if grid.recent_weights(ends[few], max(ellipses)).cover(hopeful[few]).max() < least:
        return None
    angles = np.arctan2(ends[:, 3] - ends[:, 1], ends[:, 2] - ends[:, 0])
    directions = np.round(angles / math.pi * DIRECTIONS).astype(int) % DIRECTIONS
    onsets = _onsets(window["age"])
    blocks = np.searchsorted(onsets, np.arange(len(window)), "right")
    # The sums are quickest with the cells along the last axis.
    values = np.zeros((len(window), len(onsets), DIRECTIONS, len(LOSS_SHARES)))
    values[np.arange(len(window)), blocks, directions] = -ratios.T
    images = []
    for ellipse in ellipses:
        edges = grid.recent_weights(ends, ellipse).transposed @ values.reshape(len(window), -1)
        sums = np.ascontiguousarray(edges[:-1].T).cumsum(axis=1).reshape(*values.shape[1:], -1)
        sums = sums.cumsum(axis=0) if len(onsets) > 1 else sums
        images.append(sums.sum(axis=1) - 0.9 * (np.maximum(sums, MOST_A_DIRECTION) - MOST_A_DIRECTION).sum(axis=1))
    evidence = np.array(images).transpose(0, 3, 1, 2)
    _, cell, onset, gone = np.unravel_index(evidence.argmax(), evidence.shape)
    if evidence.max() < least:
        return None
    x, y = place = grid.centres()[cell]
    through = _detours(ends, place) < 3 * max(ellipses)
    return Cause(float(x), float(y), bool(gone), float(evidence.max()), through, onsets[onset])


def _ratios(links: Array, rate: float) -> Floats:
    """For each of `LOSS_SHARES` and each link, the log-likelihood ratio that the cause lies on it."""
    odds = np.exp(links["odds"].clip(-50, 50))
    # Chance seldom makes a change that is large and lasts.
    rates = np.clip(rate * np.exp(-np.maximum(links["odds"] - CLEAR_ODDS, 0) / CLEAR_ODDS), LEAST_RATE, MOST_RATE)
    shares = np.array(LOSS_SHARES)[:, None]
    sign = 2 * np.where(links["loss"] > 0, shares, 1 - shares)
    ratios: Floats = np.log((RATE_OBSTRUCTED * sign * odds + 1 - RATE_OBSTRUCTED) / (rates * odds + 1 - rates))
    return ratios


def _onsets(ages: Floats) -> list[int]:
    """Numbers of the newest links at which to look for the change's start: doubling, and never within a slot."""
    counts = FIRST_BLOCK * 2 ** np.arange(1 + (len(ages) // FIRST_BLOCK).bit_length())
    return sorted(set(ages.searchsorted(ages[np.minimum(counts, len(ages)) - 1], "right").tolist()))


def _detours(ends: Floats, point: Floats) -> Floats:
    """How much longer each link is by way of a point."""
    tx, rx = ends[:, :2], ends[:, 2:]
    detours: Floats = np.hypot(*(tx - point).T) + np.hypot(*(rx - point).T) - np.hypot(*(tx - rx).T)
    return detours
