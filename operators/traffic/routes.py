"""Shortest paths of a small network without SciPy, which takes longer to import than a short replay takes to run."""

import heapq
import math

import numpy as np

from operators.batch import Array, Floats

MAX_ROUTERS, MAX_LINKS = 30, 200


def dense_shortest_paths(ends: Array, weights: list[float]) -> tuple[list[tuple[int, int]], Floats]:
    """What `operators.routing.shortest_paths` gives for all pairs, with routers as numbers, and as a plain array."""
    links = [(link, tail, head, weights[link]) for link, (tail, head) in enumerate(ends.tolist())]
    shares: dict[tuple[int, int], Floats] = {}
    for target in range(int(ends.max()) + 1):
        # Dijkstra's algorithm, outwards from the target, so that a router's next hops are done before it.
        cost: dict[int, float] = {}
        queue = [(0.0, target)]
        while queue:
            distance, router = heapq.heappop(queue)
            if router in cost:
                continue
            hops = [
                (link, head)
                for link, tail, head, weight in links
                if tail == router and cost.get(head, math.inf) + weight <= distance * (1 + 1e-12)
            ]
            cost[router], shares[router, target] = distance, np.zeros(len(links))
            for link, head in hops:
                shares[router, target] += shares[head, target] / len(hops)
                shares[router, target][link] += 1 / len(hops)
            for _, tail, head, weight in links:
                if head == router:
                    heapq.heappush(queue, (distance + weight, tail))
    pairs = sorted(pair for pair in shares if pair[0] != pair[1])
    return pairs, np.column_stack([shares[pair] for pair in pairs])
