"""OSPF's database, as FRR prints it for `show ip ospf database router json`."""

from collections import defaultdict

import msgspec

from operators.schema import Name
from streams.tools.discover.read.lsdb import add_segments, objects, prefix_of
from streams.tools.discover.survey import Adjacency, Igp

_MAX_AGE = 3600
"""Of an advertisement that is being withdrawn."""


class _Link(msgspec.Struct, rename="camel"):
    link_type: str = ""
    tos0_metric: float = 1
    router_interface_address: str = ""
    neighbor_router_id: str = ""
    designated_router_address: str = ""
    network_address: str = ""
    network_mask: str = ""


class _RouterLsa(msgspec.Struct, rename="camel"):
    advertising_router: Name
    router_links: dict[str, _Link]
    lsa_age: int = 0


def add_ospf(igp: Igp, document: object) -> None:
    """Raises ValueError or msgspec.ValidationError."""
    lsas = [msgspec.convert(one, _RouterLsa, strict=False) for one in objects(document) if "routerLinks" in one]
    if not lsas:
        raise ValueError("this OSPF database has no links; save the output of: show ip ospf database router json")
    segments = defaultdict(list)
    for lsa in (one for one in lsas if one.lsa_age < _MAX_AGE):
        router = lsa.advertising_router
        igp.addresses[router].add(router)
        for link in lsa.router_links.values():
            # An unnumbered interface gives its ifIndex in place of an address.
            address = "" if link.router_interface_address.startswith("0.") else link.router_interface_address
            igp.addresses[router] |= {address} - {""}
            adjacency = Adjacency(router, link.neighbor_router_id, max(1.0, link.tos0_metric), address)
            if link.network_address:
                igp.prefixes[prefix_of(f"{link.network_address}/{link.network_mask}")].add(router)
            elif link.designated_router_address:
                segments[link.designated_router_address].append(adjacency)
            elif adjacency.target and "virtual" not in link.link_type.lower():
                igp.adjacencies.add(adjacency)
    add_segments(igp, segments)
    igp.protocols.add("OSPF")
