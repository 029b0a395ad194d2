"""The tables that describe a routed network, shared by traffic and latency sites."""

from operators.schema import Name, Positive, Row, Settings


class Link(Row, frozen=True, kw_only=True):
    """A directed link. An interface is a name, an ifIndex, or both as `xe-0/0/1|517`."""

    source: Name
    target: Name
    weight: Positive = 1.0
    capacity_bps: Positive | None = None
    name: Name | None = None
    source_interface: Name | None = None
    target_interface: Name | None = None


class Device(Row, frozen=True, kw_only=True):
    """An address or host name by which collectors know a node."""

    node: Name
    address: Name
    sampling: Positive | None = None
    sampling_override: Positive | None = None


class Prefix(Row, frozen=True, kw_only=True):
    """Where traffic to a prefix leaves the network."""

    prefix: Name
    node: Name


class NetworkSettings(Settings, frozen=True, kw_only=True):
    """The settings of a site whose samples can come from collectors."""

    links: tuple[Link, ...] = ()
    devices: tuple[Device, ...] = ()
    prefixes: tuple[Prefix, ...] = ()


def link_names(links: tuple[Link, ...]) -> list[str]:
    """Each link's own name, or else `A>B`; further parallel links are `A>B#2` and so on."""
    seen: dict[str, int] = {}
    names = []
    for link in links:
        ends = f"{link.source}>{link.target}"
        seen[ends] = seen.get(ends, 0) + 1
        names.append(link.name or (ends if seen[ends] == 1 else f"{ends}#{seen[ends]}"))
    return names


def node_names(links: tuple[Link, ...]) -> list[str]:
    """The ends of the links, sorted."""
    return sorted({end for link in links for end in (link.source, link.target)})
