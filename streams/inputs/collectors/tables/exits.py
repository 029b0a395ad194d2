"""Where the traffic of a flow record leaves the network."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from operators.addresses import is_given, packed
from operators.batch import Array, Names
from operators.network import NetworkSettings
from streams.inputs.collectors.tables.prefixes import NO_MATCH, Prefixes, Repeated

UNKNOWN, NOT_ROUTED = NO_MATCH, -2
_NOT_ROUTED = ("224.0.0.0/4", "255.255.255.255/32", "169.254.0.0/16", "ff00::/8", "fe80::/10")
"""Multicast, broadcast and link-local addresses follow no route between two routers."""


class Found(NamedTuple):
    """For each record: a node's number, `UNKNOWN` or `NOT_ROUTED`, and whether only a default prefix says so."""

    node: Array
    by_default: Array


class Exits:
    """A site's `prefixes` and the addresses of its `devices`. Raises ValueError, in words for the user."""

    def __init__(self, settings: NetworkSettings, nodes: Mapping[str, int], devices: Mapping[str, str]) -> None:
        """`devices` gives the node of each address or host name. The nodes of `prefixes` must be among `nodes`."""
        rows, self._nodes = settings.prefixes, len(nodes)
        texts, exits = [row.prefix for row in rows], Names.of([row.node for row in rows]).lookup(nodes)
        # A default prefix has a value of its own: its node's number plus the count of nodes.
        exits[[place for place, text in enumerate(texts) if text.endswith("/0")]] += len(nodes)
        try:
            self._prefixes = Prefixes(texts, exits)
        except Repeated as error:
            one, other = (rows[place] for place in error.args)
            raise ValueError(f"prefixes: {other.prefix} is listed twice, for {one.node} and for {other.node}") from None
        except ValueError as error:
            raise ValueError(f"prefixes: {error}") from None
        own = {address: nodes[node] for address, node in devices.items() if packed(address)}
        self._devices = Prefixes([*own], np.array([*own.values()], int))
        self._unrouted = Prefixes(_NOT_ROUTED, np.zeros(len(_NOT_ROUTED), int))

    def find(self, next_hop: Array, destination: Array) -> Found:
        """The node that has the BGP next hop, or else the destination itself, or else its longest prefix."""
        node = self._prefixes.match(destination)
        device = self._devices.match(destination)
        np.copyto(node, device, where=device != NO_MATCH)
        node[self._unrouted.match(destination) != NO_MATCH] = NOT_ROUTED
        node[~is_given(destination)] = UNKNOWN
        if len(rows := is_given(next_hop).nonzero()[0]):
            device = self._devices.match(next_hop.take(rows, axis=0))
            node[rows[device >= 0]] = device[device >= 0]
        by_default = node >= self._nodes
        return Found(node - self._nodes * by_default, by_default)
