"""The tables that describe a routed network, shared by traffic and latency sites."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from typing import Annotated, NamedTuple

from msgspec import Meta

from operators.catalogue import doubt
from operators.schema import Doubt, Name, Positive, Row, Settings
from operators.words import some


class Link(Row, frozen=True, kw_only=True):
    """A directed link. An interface is a name, an ifIndex, or both as `xe-0/0/1|517`."""

    source: Name
    target: Name
    weight: Positive = 1.0
    capacity_bps: Positive | None = None
    name: Name | None = None
    source_interface: Name | None = None
    target_interface: Name | None = None
    weight_from: Name | None = None
    """`fitted` or `assumed` if the weight is not the routers' own, so that answers which rest on it can say so."""


class InterfaceList(NamedTuple):
    """A cell such as `xe-0/0/1|517`: any number of names, in lower case, and of ifIndex values."""

    written: str
    names: tuple[str, ...]
    indices: tuple[int, ...]

    @staticmethod
    @lru_cache(1 << 16)
    def parse(written: str) -> "InterfaceList":
        parts = [part.strip().lower() for part in written.split("|") if part.strip()]
        names = tuple(part for part in parts if not part.isdecimal())
        return InterfaceList(written, names, tuple(int(part) for part in parts if part.isdecimal()))

    @property
    def is_single(self) -> bool:
        """Whether it stands for at most one interface, and so cannot list a bundle's members."""
        return len(self.names) <= 1 and len(self.indices) <= 1

    def differs_from(self, other: "InterfaceList") -> bool:
        """Whether both give names or both give indices, and they have none in common."""
        comparable = (self.names and other.names) or (self.indices and other.indices)
        return bool(comparable) and {*self.names, *self.indices}.isdisjoint((*other.names, *other.indices))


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


class Position(Row, frozen=True, kw_only=True):
    """Where the page draws a node: at `x` and `y` in any one unit, with `y` upwards, or at its place on the globe."""

    node: Name
    x: Annotated[float, Meta(ge=-1e12, le=1e12)] | None = None
    y: Annotated[float, Meta(ge=-1e12, le=1e12)] | None = None
    longitude: Annotated[float, Meta(ge=-180, le=360)] | None = None
    latitude: Annotated[float, Meta(ge=-90, le=90)] | None = None

    def __post_init__(self) -> None:
        if (self.x is None) != (self.y is None) or (self.longitude is None) != (self.latitude is None):
            raise ValueError("give both x and y, or both longitude and latitude")


class NetworkSettings(Settings, frozen=True, kw_only=True):
    """The settings of a site whose samples can come from collectors."""

    links: tuple[Link, ...] = ()
    devices: tuple[Device, ...] = ()
    prefixes: tuple[Prefix, ...] = ()
    positions: tuple[Position, ...] = ()

    def doubts(self) -> Iterable[Doubt]:
        yield from _respelled(getattr(self, "node_index", None) or node_names(self.links))
        if not getattr(self, "routing", None):
            yield from _one_direction(self.links)
        yield from _crossed_interfaces(self.links)

    def locate(self, name: str) -> tuple[list[str], list[str]]:
        if link := self._links_by_name.get(name):
            ends = (link.source, link.source_interface), (link.target, link.target_interface)
            return [link.source, link.target], [port for node, cell in ends for port in ports(node, cell)]
        return [name] * (name in getattr(self, "node_index", ())), []

    @cached_property
    def _links_by_name(self) -> dict[str, Link]:
        return dict(zip(link_names(self.links), self.links, strict=True))


def ports(node: str, cell: str | None) -> list[str]:
    """The ports in a cell such as `xe-0/0/1|517`, each as `router:port`. An ifIndex is given only if no name is."""
    parts = [part.strip() for part in (cell or "").split("|") if part.strip()]
    return [f"{node}:{part}" for part in [part for part in parts if not part.isdecimal()] or parts]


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


def _respelled(nodes: Iterable[str]) -> Iterator[Doubt]:
    """Names that differ only in case, spaces or punctuation. `r1-12` and `r11-2` differ in their numbers."""
    spellings = defaultdict(list)
    for node in sorted(nodes):
        spellings[re.sub(r"(?<!\d)[\W_]+|[\W_]+(?![\W_\d])", "", re.sub(r"[\W_]+", "-", node.casefold()))].append(node)
    for same in spellings.values():
        if len(same) > 1:
            yield doubt("similar_names", same[0], names=" and ".join(map(repr, same)))


def _one_direction(links: tuple[Link, ...]) -> Iterator[Doubt]:
    rows = Counter((link.source, link.target) for link in links)
    if missing := [f"{b}>{a}" for (a, b), count in rows.items() if count > rows[b, a]]:
        yield doubt("one_direction", "links", links=some(missing))


def _crossed_interfaces(links: tuple[Link, ...]) -> Iterator[Doubt]:
    """A link leaves by an interface at which a link back arrives."""
    arriving = defaultdict(list)
    for link in links:
        arriving[link.target, link.source].append(InterfaceList.parse(link.target_interface or ""))
    for name, link in zip(link_names(links), links, strict=True):
        own, back = InterfaceList.parse(link.source_interface or ""), arriving[link.source, link.target]
        if back and all(own.differs_from(other) for other in back):
            yield doubt("crossed_interfaces", name, node=link.source, own=own.written, back=back[0].written)
