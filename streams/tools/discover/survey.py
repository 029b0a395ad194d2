"""What the sources showed, in their own words. Agents and hosts are still addresses here, and not yet nodes."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from operators.words import count
from streams.config.names import Naming
from streams.tools.discover.rates import Polls


@dataclass
class Interface:
    """One polled interface. `names` holds ifName, then ifDescr; it is empty if only the index is known."""

    names: tuple[str, ...] = ()
    index: int | None = None
    alias: str = ""
    speed_bps: float | None = None
    if_type: int | None = None
    """As IANA numbers them."""
    sent: Polls | None = None
    received: Polls | None = None
    metrics: dict[str, int] = field(default_factory=dict)
    """By routing protocol, as the router's own MIB gives them."""

    @property
    def name(self) -> str:
        return self.names[0] if self.names else str(self.index)


class Neighbour(NamedTuple):
    """A row of LLDP's remote table. Each port is given by all the words that LLDP has for it."""

    local_port: tuple[str, ...]
    local_number: int | None
    """lldpLocPortNum, which is the ifIndex on some devices only."""
    system: str
    remote_port: tuple[str, ...]


@dataclass
class Agent:
    """A device that was polled."""

    sys_name: str = ""
    interfaces: dict[str, Interface] = field(default_factory=dict)
    """By `Interface.name`."""
    neighbours: list[Neighbour] = field(default_factory=list)
    addresses: dict[str, int | None] = field(default_factory=dict)
    """Its own IP addresses, each with the ifIndex that has it, if known."""


class Adjacency(NamedTuple):
    """One direction of a link in an IGP's database. `address` is that of the source's interface, or empty."""

    source: str
    target: str
    metric: float
    address: str = ""


@dataclass
class Igp:
    """The link-state databases. A router is known by its OSPF router ID, or by its IS-IS host name or system ID."""

    protocols: set[str] = field(default_factory=set)
    addresses: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    """By router. Every router has an entry."""
    adjacencies: set[Adjacency] = field(default_factory=set)
    prefixes: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    """The routers that announce each."""
    overloaded: set[str] = field(default_factory=set)
    """The routers that have set IS-IS's overload bit, so that no route passes through them."""

    @property
    def name(self) -> str:
        """Empty if no database was read."""
        return " and ".join(sorted(self.protocols))


class Trace(NamedTuple):
    """One traceroute. `hops` follow the source, with None for one that was silent; `target` is None if not reached."""

    source: str
    hops: tuple[str | None, ...]
    target: str | None


@dataclass
class Exported:
    """The sum of some flow records, the time that they cover, and the ifIndex values by which they came in."""

    bytes: float = 0.0
    first: float = math.inf
    last: float = -math.inf
    interfaces: set[int] = field(default_factory=set)


@dataclass
class Survey:
    """Everything that was read."""

    agents: dict[str, Agent] = field(default_factory=lambda: defaultdict(Agent))
    """By the address or host name under which the collector polls them."""
    pings: dict[tuple[str, str], list[float]] = field(default_factory=lambda: defaultdict(list))
    """By source and target: when."""
    exporters: set[str] = field(default_factory=set)
    """The routers' addresses in flow records: exporters and BGP next hops."""
    unrated: dict[str, Exported] = field(default_factory=dict)
    """By exporter, for those whose records give no sampling rate."""
    flow_delay: float | None = None
    """How long after its start a flow is reported, at most, in seconds."""
    igp: Igp = field(default_factory=Igp)
    traces: list[Trace] = field(default_factory=list)
    same_host: list[tuple[str, str]] = field(default_factory=list)
    """Two names that a source gave to one host, the preferred one first."""
    skipped: list[str] = field(default_factory=list)
    """A sentence for each part of the sources that could not be used."""
    naming: Naming = field(default_factory=Naming)
    """The `[names]` of the config that is already there."""
    router_label: str = ""
    """The label that was found to tell apart the routers that share an address."""

    def summary(self) -> str:
        """What was read, for the user."""
        polled = [agent for agent in self.agents.values() if agent.interfaces]
        interfaces = count(sum(len(agent.interfaces) for agent in polled), "interface")
        neighbours = sum(len(agent.neighbours) for agent in polled)
        parts = [
            (polled, f"{interfaces} of {count(len(polled), 'device')}"),
            (neighbours, count(neighbours, "LLDP neighbour")),
            (self.igp.addresses, f"{count(len(self.igp.addresses), 'router')} of {self.igp.name}"),
            (self.exporters, f"flow records of {count(len(self.exporters), 'address')}"),
            (self.pings, f"pings of {count(len(self.pings), 'pair')}"),
            (self.traces, count(len(self.traces), "traceroute")),
        ]
        return ", ".join(words for present, words in parts if present) or "no counters, pings, flows or routes"
