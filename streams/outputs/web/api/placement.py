"""Where to draw the nodes of a network, from the user's positions or else from its links."""

from collections.abc import Mapping, Sequence

import numpy as np

from operators.batch import Array, Floats
from operators.network import Position

_PAIR_UPDATES = 4e7
"""The work allowed: rounds times pairs of nodes."""


def place(count: int, ends: Array) -> Floats:
    """Points in the unit square, wider than tall, whose distances are close to the hops between the nodes.

    Classical scaling gives the start, and stress majorization refines it (Gansner, Koren and North, "Graph
    Drawing by Stress Majorization"). The same links always give the same picture.
    """
    from scipy.linalg import eigh
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import shortest_path

    graph = csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(count, count))
    hops = shortest_path(graph, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares = hops**2
    products = (squares.mean(0) + squares.mean(1)[:, None] - squares.mean() - squares) / 2
    sizes, axes = eigh(products, subset_by_index=(count - 2, count - 1))
    # Nodes with the same neighbours start at one point, and would never part without the jitter.
    points = axes * np.sqrt(np.abs(sizes)) + np.random.default_rng(0).normal(0, 0.05, (count, 2))
    weights = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
    for _ in range(int(np.clip(_PAIR_UPDATES / count**2, 10, 300))):
        distances = np.hypot(*(axis[:, None] - axis for axis in points.T))
        push = weights * hops / np.maximum(distances, 1e-9)
        aim = ((weights - push) @ points + push.sum(1)[:, None] * points) / weights.sum(1)[:, None]
        points += 0.8 * (aim - points)
    points -= points.mean(0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    placed: Floats = ((points - points.min(0)) / np.ptp(points, axis=0).max()).round(4)
    return placed


def given_points(nodes: Mapping[str, int], positions: Sequence[Position]) -> Floats:
    """Each node's point in the table, with y downwards, or NaN. Degrees are used only if no row has x and y."""
    flat, globe = np.full((2, len(nodes), 2), np.nan)
    for one in positions:
        if (at := nodes.get(one.node)) is not None:
            flat[at], globe[at] = np.array([[one.x, one.y], [one.longitude, one.latitude]], float)
    if np.isnan(flat).all() and len(east := np.sort(globe[~np.isnan(globe[:, 0]), 0] % 360)):
        # The globe is cut open in the widest gap, so that a network across the Pacific stays in one piece.
        west = east[(np.diff(east, append=east[0] + 360).argmax() + 1) % len(east)]
        flat = np.c_[(globe[:, 0] % 360 - west) % 360 * np.cos(np.radians(np.nanmean(globe[:, 1]))), globe[:, 1]]
    points: Floats = flat * [1, -1]
    return points


def can_place_among(given: Floats) -> bool:
    """Whether at least two different points are given."""
    return len(np.unique(given[~np.isnan(given[:, 0])], axis=0)) > 1


def place_among(given: Floats, ends: Array) -> Floats:
    """The given points in the unit square. A node without one goes between its neighbours.

    Nodes at one point, such as the routers of one city, are set round it.
    """
    count, free = len(given), np.isnan(given[:, 0])
    points = (given - np.nanmin(given, axis=0)) / np.ptp(given[~free], axis=0).max()
    joined = np.zeros((count, count))
    joined[ends[:, 0], ends[:, 1]] = joined[ends[:, 1], ends[:, 0]] = 1
    # The slight pull to the middle places a part of the network in which no position is given.
    springs, pull = np.diag(joined.sum(1) + 1e-6) - joined, 1e-6 * points[~free].mean(0)
    points[free] = np.linalg.solve(springs[free][:, free], joined[free][:, ~free] @ points[~free] + pull)
    _, spot, sharing = np.unique(points.round(3), axis=0, return_inverse=True, return_counts=True)
    for crowded in np.flatnonzero(sharing > 1):
        angles = np.linspace(0, 2 * np.pi, sharing[crowded], endpoint=False)
        points[spot.ravel() == crowded] += 0.2 / np.sqrt(count) * np.c_[np.cos(angles), np.sin(angles)]
    placed: Floats = ((points - points.min(0)) / np.ptp(points, axis=0).max()).round(4)
    return placed
