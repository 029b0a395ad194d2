"""Which interface of which router is the end of which link, or part of its edge."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from operators.network import InterfaceList, Link, link_names
from operators.traffic.settings import Edge


@dataclass(frozen=True)
class End:
    """One end of a link, or one direction of an edge interface, with its cell's names and ifIndex values."""

    link: str
    far: bool
    node: str
    written: str
    names: tuple[str, ...]
    indices: tuple[int, ...]
    inward: bool
    """Whether the traffic is what the interface receives."""
    alone: bool = True
    """False if other rows of `edges` count for the same link."""

    @property
    def column(self) -> str:
        return "target_interface" if self.far else "source_interface"

    def label(self, names: Sequence[str], index: int | None) -> str | None:
        """What a `Counter` calls an interface that was polled for this end; None if it can only be the whole end."""
        name = next((name for name in names if name.lower() in self.names), names[0] if names else "")
        single = self.alone and len(self.names) <= 1 and len(self.indices) <= 1
        if single and (index is None or index in self.indices):
            return None
        return "|".join(filter(None, (name[:150].lower().replace("|", " "), "" if index is None else str(index))))


class Interfaces:
    """The interfaces in a site's `links` and `edges`. Raises ValueError if two rows claim the same side of one."""

    def __init__(self, links: tuple[Link, ...], edges: tuple[Edge, ...] = ()) -> None:
        self.ends: list[End] = []
        """Of the links: each one's near end, and then its far end."""
        for name, link in zip(link_names(links), links, strict=True):
            self.ends.append(End(name, False, link.source, *InterfaceList.parse(link.source_interface or ""), False))
            self.ends.append(End(name, True, link.target, *InterfaceList.parse(link.target_interface or ""), True))
        rows = [edge.node for edge in edges]
        self.edges = [
            End(name, False, edge.node, *InterfaceList.parse(edge.interface or ""), inward, rows.count(edge.node) == 1)
            for edge in edges
            for name, inward in ((f">{edge.node}", True), (f"{edge.node}>", False))
        ]
        self._ends: dict[tuple[str, bool, str | int], list[End]] = defaultdict(list)
        for end in (*self.ends, *self.edges):
            self._claim(end)
        self.backbone: dict[str, set[int]] = {}
        """By router, the ifIndex values that face another router."""
        for end in self.ends:
            self.backbone.setdefault(end.node, set()).update(end.indices)
        pairs = list(zip(self.ends[::2], self.ends[1::2], strict=True))
        # A link with no ifIndex of its own arrives on the interface by which the link back leaves.
        indexed = {(near.node, far.node) for near, far in pairs if near.indices}
        indexed -= {(near.node, far.node) for near, far in pairs if not near.indices}
        self.unindexed = {far.node for near, far in pairs if not far.indices and (far.node, near.node) not in indexed}
        """The routers where a record from the backbone cannot be told from one that enters."""

    def polled(self, node: str, names: Sequence[str], index: int | None) -> list[End]:
        """The ends that a polled interface counts for: one for what it sends, and one for what it receives."""
        return [end for inward in (False, True) if (end := self._find(node, inward, names, index))]

    def _find(self, node: str, inward: bool, names: Sequence[str], index: int | None) -> End | None:
        """A reboot can change `index`, so it decides only where the names cannot."""
        for name in names:
            if len(named := self._ends.get((node, inward, name.lower()), [])) == 1:
                return named[0]
            if named:
                return next((end for end in named if index in end.indices), None)
        for end in self._ends.get((node, inward, index), ()) if index is not None else ():
            # The indices beyond a cell's names are members or units, whose names it does not give.
            if not names or index in end.indices[len(end.names) :]:
                return end
        return None

    def _claim(self, end: End) -> None:
        """Two rows may share a name only if their ifIndex values tell them apart."""
        keys: tuple[str | int, ...] = (*end.names, *end.indices)
        for key in dict.fromkeys(keys):
            for other in (claims := self._ends[end.node, end.inward, key]):
                if isinstance(key, int) or not (end.indices and other.indices):
                    if end not in self.edges:
                        both = f"is the {end.column} of both {other.link} and {end.link}"
                        raise ValueError(f"links: interface {key} of {end.node} {both}")
                    clash = "is listed twice" if other in self.edges else f"is also the {other.column} of {other.link}"
                    raise ValueError(f"edges: interface {key} of {end.node} {clash}")
            claims.append(end)
