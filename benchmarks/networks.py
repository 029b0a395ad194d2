"""Seeded networks and flow records of any size."""

from collections.abc import Iterator

import numpy as np

EPOCH = 1_767_225_600


def links(routers: int, count: int) -> list[tuple[str, str]]:
    """A ring with random chords: `count` directed links in all."""
    rng = np.random.default_rng(0)
    edges = {frozenset((at, (at + 1) % routers)) for at in range(routers)}
    while 2 * len(edges) < count:
        edges.add(frozenset(rng.choice(routers, 2, replace=False).tolist()))
    return [ends for a, b in sorted(map(sorted, edges)) for ends in ((f"r{a}", f"r{b}"), (f"r{b}", f"r{a}"))]


def links_csv(routers: int, count: int) -> str:
    """The table of `links`, with weights that leave few paths of equal cost."""
    weights = np.random.default_rng(1).integers(1, 100, count // 2).repeat(2)
    return "source,target,weight\n" + "".join(
        f"{a},{b},{w}\n" for (a, b), w in zip(links(routers, count), weights, strict=True)
    )


def flow_lines(count: int, routers: int = 12, a_minute: int = 20_000, site: str = "core") -> Iterator[str]:
    """Flow samples in order of time, each lasting up to a minute, as `json.dumps` writes them."""
    rng = np.random.default_rng(2)
    for first in range(0, count, a_minute):
        size = min(a_minute, count - first)
        sources = rng.integers(routers, size=size)
        columns = (
            (EPOCH + 60 * (first + np.arange(size)) / a_minute).round(3),
            (60 * rng.random(size)).round(3),
            sources,
            (sources + rng.integers(1, routers, size)) % routers,
            rng.gamma(2, 5000, size).astype(int),
        )
        for end, lasted, source, target, octets in zip(*(column.tolist() for column in columns), strict=True):
            yield (
                f'{{"kind": "flow", "site": "{site}", "start": {end - lasted:.3f}, "time": {end}, '
                f'"source": "r{source}", "target": "r{target}", "bytes": {octets}, "sampling": 100}}\n'
            )
