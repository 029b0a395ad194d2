"""Paths that an excess may have taken other than the configured ones.

Whatever its path, an excess enters at one router and leaves at another. So a chain of links that all rose alike names
its flow by its two ends, even if the routing sends that flow another way.
"""

from dataclasses import dataclass

import numpy as np

from operators.batch import Array, Floats
from operators.traffic.estimate.baselines import UNUSUAL
from operators.traffic.estimate.noise import Errors
from operators.traffic.estimate.paths import Paths

SEEDS = 8
"""From how many of the most unusual links a chain is grown."""
NO_FLOW = -1


@dataclass(frozen=True, slots=True)
class Detours:
    """Candidate paths: the flow that each would belong to, or `NO_FLOW`, and candidates by links."""

    flows: list[int]
    shares: Floats


class Topology:
    """The graph under a site's links.

    `ends` is links by source and target, and `flow_between` is sources by targets, with the flow's number or a
    number that is no flow's. `entries` and `exits` give the link that counts what enters or leaves at a router.
    """

    def __init__(self, ends: Array, flow_between: Array, entries: dict[int, int], exits: dict[int, int]) -> None:
        self._ends, self._flow_between, self._entries, self._exits = ends.tolist(), flow_between, entries, exits
        self._at: list[list[list[int]]] = [[[] for _ in flow_between] for _ in range(2)]
        """The links that start at each router, and those that end there."""
        for link, (source, target) in enumerate(self._ends):
            if source != target:
                self._at[0][source].append(link)
                self._at[1][target].append(link)

    def detours(self, paths: Paths, errors: Errors) -> Detours:
        """Chains through the most unusual links, if the routing does not have them already."""
        z = np.abs(errors.bps) / np.sqrt(errors.usual_variance)
        found: dict[tuple[int, ...], int] = {}
        for seed in np.argsort(-z, kind="stable")[:SEEDS].tolist():
            if z[seed] < UNUSUAL:
                break
            if self._ends[seed][0] == self._ends[seed][1]:
                found[seed,] = NO_FLOW
                continue
            chain = self._grow(seed, np.where(errors.observed, errors.bps / errors.bps[seed], 0.51))
            for piece in (chain, chain[1:], chain[:-1]):
                if piece:
                    source, target = self._ends[piece[0]][0], self._ends[piece[-1]][1]
                    edges = [at[node] for at, node in ((self._entries, source), (self._exits, target)) if node in at]
                    flow = int(self._flow_between[source, target])
                    found[tuple(sorted(piece + edges))] = flow if 0 <= flow < paths.flows else NO_FLOW
        novel = {links: flow for links, flow in found.items() if flow == NO_FLOW or [*links] != paths.links_of(flow)}
        shares = np.zeros((len(novel), paths.links))
        for row, links in zip(shares, novel, strict=True):
            row[[*links]] = 1
        return Detours([*novel.values()], shares)

    def _grow(self, seed: int, ratio: Floats) -> list[int]:
        """Lengthen a chain at both ends, by the links whose error is most like the seed's and at least half of it."""
        chain, visited = [seed], set(self._ends[seed])
        for side in (0, 1):
            while onward := [
                link
                for link in self._at[side][self._ends[chain[-1]][1 - side]]
                if ratio[link] > 0.5 and self._ends[link][1 - side] not in visited
            ]:
                chain.append(min(onward, key=lambda link: abs(ratio[link] - 1)))
                visited.add(self._ends[chain[-1]][1 - side])
            chain.reverse()
        return chain
