"""The lab's routers, links and addresses. All addresses are from the range that RFC 2544 keeps for tests."""

from functools import cache

from operators.network import Link
from operators.routing import crossings

ROUTERS = ("ams", "fra", "lon", "mad", "mil", "par")
CIRCUITS = {
    ("ams", "fra"): 10,
    ("ams", "lon"): 9,
    ("fra", "mil"): 12,
    ("fra", "par"): 17,
    ("lon", "par"): 11,
    ("mad", "mil"): 23,
    ("mad", "par"): 14,
    ("mil", "par"): 21,
}
"""With their OSPF costs. No two paths cost the same."""
LINK_BPS, EDGE_BPS = 4_000_000, 100_000_000
CUSTOMERS = range(10, 26)
"""The last bytes of the addresses that each router's host has."""
STATION = "198.19.255.254"
"""Where the collectors are, on the management network."""


def loopback(router: str) -> str:
    return f"198.18.0.{ROUTERS.index(router) + 1}"


def customer(router: str, last_byte: int) -> str:
    """An address in the /24 behind a router."""
    return f"198.18.{ROUTERS.index(router) + 1}.{last_byte}"


def management(router: str) -> str:
    return f"198.19.255.{ROUTERS.index(router) + 1}"


def neighbours(router: str) -> list[str]:
    return sorted(b if a == router else a for a, b in CIRCUITS if router in (a, b))


def port(router: str, neighbour: str) -> str:
    """The interface that faces a neighbour. The one that faces the router's host is eth0."""
    return f"eth{neighbours(router).index(neighbour) + 1}"


def cost(a: str, b: str) -> int:
    return CIRCUITS[min(a, b), max(a, b)]


@cache
def routes(without: frozenset[str] = frozenset()) -> dict[str, set[str]]:
    """The links that each flow crosses, all named as `A>B`, while the links in `without` are down."""
    ends = [(a, b) for a in ROUTERS for b in neighbours(a) if f"{a}>{b}" not in without]
    pairs, found = crossings(tuple(Link(source=a, target=b, weight=cost(a, b)) for a, b in ends))
    crossed: dict[str, set[str]] = {">".join(pair): set() for pair in pairs}
    for link, pair in zip(found.link, found.pair, strict=True):
        crossed[">".join(pairs[pair])].add(">".join(ends[link]))
    return crossed
