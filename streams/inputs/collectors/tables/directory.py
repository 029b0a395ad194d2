"""A site's tables, checked and indexed: from what collectors call things to what the site calls them."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple, Protocol, cast

from operators.addresses import packed
from operators.network import Device, NetworkSettings
from streams.errors import suggestion
from streams.inputs.collectors.tables.addresses import canonical
from streams.inputs.collectors.tables.exits import Exits
from streams.inputs.collectors.tables.interfaces import Interfaces

MAX_ADDRESS_LENGTH = 255
MAX_CACHED = 1 << 16


class _HasNodes(Protocol):
    @property
    def node_index(self) -> Mapping[str, int]: ...


class Known(NamedTuple):
    """A node, and the sampling rates that go with one of its addresses."""

    node: str
    sampling: float | None = None
    sampling_override: float | None = None


class Directory:
    """Raises ValueError, in words for the user, if the tables contradict each other."""

    def __init__(self, site: str, settings: NetworkSettings) -> None:
        self.site, self.settings = site, settings
        self.nodes = cast(_HasNodes, settings).node_index
        self.interfaces = Interfaces(settings.links, getattr(settings, "edges", ()))
        # A node answers to its own name, so hosts that are named as the collector knows them need no row.
        self._devices = {spelling: Known(node) for node in self.nodes for spelling in (canonical(node), node)}
        self._devices |= {node: Known(node) for node in self.nodes} | self._listed_devices()
        self.exits = self._exits()
        self._respelled = lru_cache(MAX_CACHED)(lambda address: self._devices.get(canonical(address)))

    def device(self, address: str) -> Known | None:
        """Who has this address or host name."""
        if known := self._devices.get(address):
            return known
        return self._respelled(address) if 0 < len(address) <= MAX_ADDRESS_LENGTH else None

    def _listed_devices(self) -> dict[str, Known]:
        listed: dict[str, Known] = {}
        rows: dict[str, list[Device]] = {}
        for row in self.settings.devices:
            rows.setdefault(row.node, []).append(row)
        for node, own in rows.items():
            self._check_node("devices", own[0].address, node)
            # A rate that is written on one row of a node holds for its rows that have none.
            default = _only({row.sampling for row in own})
            override = _only({row.sampling_override for row in own})
            for row in own:
                _check_device(row)
                known = Known(node, row.sampling or default, row.sampling_override or override)
                if (other := listed.setdefault(canonical(row.address), known)) != known:
                    how = "with different sampling rates" if other.node == node else f"for {other.node} and for {node}"
                    raise ValueError(f"devices: {row.address} is listed twice, {how}")
        return listed

    def _exits(self) -> Exits:
        """Built once for the settings, and kept among their cached properties: a full table takes seconds."""
        cache = vars(self.settings)
        if "_exits" not in cache:
            if {row.node for row in self.settings.prefixes} - self.nodes.keys():
                for row in self.settings.prefixes:
                    self._check_node("prefixes", row.prefix, row.node)
            devices = {canonical(address): known.node for address, known in self._devices.items()}
            cache["_exits"] = Exits(self.settings, self.nodes, devices)
        return cast(Exits, cache["_exits"])

    def _check_node(self, table: str, row: str, node: str) -> None:
        if node not in self.nodes:
            same = [name for name in self.nodes if name.lower() == node.lower()]
            hint = f"did you mean {same[0]!r}?" if same else suggestion(node, self.nodes)
            raise ValueError(f"{table}: {row} is given to {node!r}, which is not a node of this site; {hint}")


def is_address(text: str) -> bool:
    """Whether the `devices` table takes it: an IP address or a host name, with or without a port."""
    if packed(text) is None and (found := re.fullmatch(r"\[(.+)\]:\d{1,5}|([^:]+):\d{1,5}", text)):
        text = found[1] or found[2]
    return packed(text) is not None or not re.fullmatch(r"\d+\.[\d.]+|.*[:/\s,;].*", text, re.S)


def _only(rates: set[float | None]) -> float | None:
    given = rates - {None}
    return given.pop() if len(given) == 1 else None


def _check_device(row: Device) -> None:
    if not is_address(row.address):
        raise ValueError(f"devices: {row.address!r} is not one IP address or host name, without a length")
    for rate in (row.sampling, row.sampling_override):
        if rate is not None and not (1 <= rate <= 2**32 and rate == int(rate)):
            raise ValueError(
                f"devices: {row.address} has the sampling rate {rate:g}; for one packet in 1000 write 1000"
            )
