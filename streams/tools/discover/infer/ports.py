"""The polled interfaces of all nodes, and what their names and types say about them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from operators.addresses import packed
from operators.traffic.measure.counters.bundles import is_bundle
from streams.tools.discover.infer.nodes import Nodes
from streams.tools.discover.infer.pairing import CHATTER_BPS
from streams.tools.discover.survey import Interface, Survey

_VIRTUAL = re.compile(
    r"(lo|loopback|null|nu|vlan|vl|vlanif|irb|bvi|bdi|br|virbr|docker|cni|lsi|dsc|tap|bme|pfe|pfh|jsrv)[- ]?[\d/]*"
    r"|(br-|veth|cali)[0-9a-f]{6,}|(vmbr|fwbr|fwln|fwpr)\d[\dip]*",
    re.I,
)
_MANAGEMENT = re.compile(r"(fxp|me|vme|ma|meth)\d[\d/]*|(mgmt|management).*|.*[:_-]mgmt.*", re.I)
_LAG_TYPE = 161
_VIRTUAL_TYPES = (24, 136, 166, 209)
"""softwareLoopback, l3ipvlan, mpls and bridge."""
_STACKED = re.compile(r"(tu|tunnel|tun|gre?|wg|st|vti|vxlan|eoip|ipip|ppp|pppoe-out)[- ]?\d[\d/.]*", re.I)
_STACKED_TYPES = (131, 135, 150)
"""tunnel, l2vlan and mplsTunnel."""


@dataclass(eq=False)
class Port:
    """An interface of a node. `number` is its place in the list of all ports."""

    number: int
    node: str
    interface: Interface
    addresses: tuple[str, ...] = ()
    parent: "Port | None" = None
    """The polled interface of which this is a logical unit, as `xe-0/0/1` is for `xe-0/0/1.0`."""

    def __str__(self) -> str:
        return f"{self.node} {self.interface.name}"

    @property
    def is_bundle(self) -> bool:
        return self.interface.if_type == _LAG_TYPE or is_bundle(self.interface.name.lower())

    @property
    def is_inner(self) -> bool:
        """Whether it ends no cable of the data plane: a loopback, a bridge, a management port."""
        name = re.sub(r"\.\d+$", "", self.interface.name)
        return self.interface.if_type in _VIRTUAL_TYPES or bool(_VIRTUAL.fullmatch(name) or _MANAGEMENT.fullmatch(name))

    @property
    def is_stacked(self) -> bool:
        """Whether it is a VLAN or a tunnel, whose traffic some other interface carries and counts too."""
        return self.interface.if_type in _STACKED_TYPES or bool(_STACKED.fullmatch(self.interface.name))

    @property
    def is_idle(self) -> bool:
        return max(self.rates()) <= CHATTER_BPS

    def mentions(self, node: str) -> bool:
        """Whether its name or its description has the name of a node in it."""
        short = node if packed(node) else node.partition(".")[0]
        words = f"{self.interface.name} {self.interface.alias}"
        return bool(re.search(rf"(?<![a-z0-9])(?:to)?{re.escape(short)}(?![a-z0-9]|\.\d)", words, re.I))

    def rates(self) -> tuple[float, float]:
        """The mean bit/s sent and received. Zero if not polled."""
        sent, received = self.interface.sent, self.interface.received
        return sent.rate() if sent else 0.0, received.rate() if received else 0.0


def ports_of(survey: Survey, nodes: Nodes) -> list[Port]:
    """Every interface whose octets were polled. One that two agents report is taken once."""
    ports: dict[tuple[str, str], Port] = {}
    for address, agent in sorted(survey.agents.items()):
        node = nodes.of(address)
        addresses = defaultdict(list)
        for own, index in agent.addresses.items():
            addresses[index].append(own)
        for name, interface in sorted(agent.interfaces.items()):
            if (interface.sent or interface.received) and (node, name) not in ports:
                own_addresses = () if interface.index is None else tuple(addresses[interface.index])
                ports[node, name] = Port(len(ports), node, interface, own_addresses)
    for (node, name), port in ports.items():
        if unit := re.fullmatch(r"(.+)\.\d+", name):
            port.parent = ports.get((node, unit[1]))
    return list(ports.values())


def cell(port: Port, within: Sequence[Port] = ()) -> str:
    """A port as the tables write it, `xe-0/0/1|517`, then the indices of its units and members for flow records."""
    indices = [one.interface.index for one in (port, *within) if one.interface.index is not None]
    parts = [*port.interface.names[:1], *map(str, indices if port.interface.index is not None else [])]
    return "|".join(dict.fromkeys(parts))
