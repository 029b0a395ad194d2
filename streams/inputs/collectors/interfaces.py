"""Which interface of which router is the end of which link."""

from collections.abc import Sequence
from dataclasses import dataclass

from operators.network import Link, link_names


@dataclass(frozen=True)
class End:
    """One end of a link. Its interface has any number of names, in lower case, and of ifIndex values."""

    link: str
    far: bool
    node: str
    written: str
    names: tuple[str, ...]
    indices: tuple[int, ...]

    @classmethod
    def parse(cls, link: str, far: bool, node: str, written: str) -> "End":
        """Read a cell such as `xe-0/0/1|517`."""
        parts = [part.strip().lower() for part in written.split("|") if part.strip()]
        names = tuple(part for part in parts if not part.isdecimal())
        return cls(link, far, node, written, names, tuple(int(part) for part in parts if part.isdecimal()))

    @property
    def column(self) -> str:
        return "target_interface" if self.far else "source_interface"


class Interfaces:
    """The interfaces in a site's `links`. Raises ValueError if two links claim the same side of one."""

    def __init__(self, links: tuple[Link, ...]) -> None:
        self.ends: list[End] = []
        for name, link in zip(link_names(links), links, strict=True):
            self.ends.append(End.parse(name, False, link.source, link.source_interface or ""))
            self.ends.append(End.parse(name, True, link.target, link.target_interface or ""))
        self._ends: dict[tuple[str, bool, str | int], End] = {}
        self.backbone: dict[str, set[int]] = {}
        """By router, the ifIndex values that face another router."""
        for end in self.ends:
            self.backbone.setdefault(end.node, set()).update(end.indices)
            keys: tuple[str | int, ...] = (*end.names, *end.indices)
            for key in keys:
                if (other := self._ends.setdefault((end.node, end.far, key), end)) is not end:
                    raise ValueError(
                        f"links: interface {key} of {end.node} is the {end.column} of both {other.link} and {end.link}"
                    )
        pairs = list(zip(self.ends[::2], self.ends[1::2], strict=True))
        # A link with no ifIndex of its own arrives on the interface by which the link back leaves.
        indexed = {(near.node, far.node) for near, far in pairs if near.indices}
        indexed -= {(near.node, far.node) for near, far in pairs if not near.indices}
        self.unindexed = {far.node for near, far in pairs if not far.indices and (far.node, near.node) not in indexed}
        """The routers where a record from the backbone cannot be told from one that enters."""

    def polled(self, node: str, names: Sequence[str], index: int | None) -> list[End]:
        """The ends that a polled interface counts for. A reboot can change `index`, so names decide if they can."""
        found = []
        for far in (False, True):
            end = next(filter(None, (self._ends.get((node, far, name.lower())) for name in names)), None)
            if end is None and index is not None:
                end = self._ends.get((node, far, index))
                if end and ((names and end.names) or index != end.indices[0]):
                    continue
            if end:
                found.append(end)
        return found
