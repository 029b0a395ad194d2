"""Where to draw the nodes of a network that has no coordinates."""

import numpy as np

from operators.batch import Array, Floats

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
