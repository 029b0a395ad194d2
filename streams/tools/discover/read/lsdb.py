"""What the readers of OSPF's and IS-IS's link-state databases share."""

import ipaddress
from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations
from typing import Any

from streams.tools.discover.survey import Adjacency, Igp


def add_segments(igp: Igp, segments: Mapping[str, Sequence[Adjacency]]) -> None:
    """The routers on a broadcast segment reach each other at their own metric into it."""
    for members in segments.values():
        igp.adjacencies |= {a._replace(target=b.source) for a, b in permutations(members, 2) if a.source != b.source}


def prefix_of(text: str) -> str:
    """One spelling for each prefix. Raises ValueError."""
    return str(ipaddress.ip_network(text, strict=False))


def objects(value: Any) -> Iterator[dict[str, Any]]:
    """Every object within a JSON value, since FRR nests them differently by release, and for VRFs."""
    if isinstance(value, dict):
        yield value
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from objects(inner)
