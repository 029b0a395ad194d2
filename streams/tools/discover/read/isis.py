"""IS-IS's database, as FRR prints it for `show isis database detail`, with or without `json`."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import msgspec
import numpy as np
from scipy.optimize import linear_sum_assignment

from streams.tools.discover.read.lsdb import add_segments, objects, prefix_of
from streams.tools.discover.survey import Adjacency, Igp

_UNUSABLE = 2**24 - 1
"""The IS-IS metric that keeps a link out of all routes."""
_LSP_ID = r"(\S+)\.([0-9a-f]{2})-([0-9a-f]{2})"
_SYSTEM_ID = r"[0-9a-f]{4}\.[0-9a-f]{4}\.[0-9a-f]{4}"


@dataclass
class _Lsp:
    """All that one IS-IS router announces at one level."""

    heading: str = ""
    """Its system ID, or the first 14 characters of its host name."""
    hostname: str = ""
    router_id: str = ""
    overloaded: bool = False
    reaches: list[tuple[str, float]] = field(default_factory=list)
    """A system ID with its pseudonode number, which is 00 for a router, and the metric."""
    prefixes: dict[str, float] = field(default_factory=dict)
    addresses: set[str] = field(default_factory=set)


class _Reach(msgspec.Struct, rename="camel"):
    metric: float
    id: str = ""
    is_reach: str = ""
    mt_id: str = "Extended"


class _IpReach(msgspec.Struct, rename="camel"):
    ip_reach: str
    ip_reach_metric: float


class _Heading(msgspec.Struct):
    id: str


class _Entry(msgspec.Struct, rename="camel"):
    lsp: _Heading
    hostname: str = ""
    te_router_id: str = ""
    ipv4: str = ""
    att_p_ol: str = msgspec.field(default="", name="attPOl")
    ext_reach: list[_Reach] = []
    old_reach_style: list[_Reach] = []
    ext_ip_reach: list[_IpReach] = []


def add_isis(igp: Igp, document: object) -> None:
    """Raises ValueError or msgspec.ValidationError."""
    entries = [one for one in objects(document) if "lsp" in one]
    if any("pdu-len" in entry for entry in entries):  # it repeats keys, and so keeps only the last of each
        raise ValueError("this FRR's JSON leaves out most of the database; save: show isis database detail")
    lsps: list[_Lsp] = []
    for entry in msgspec.convert(entries, list[_Entry]):
        if found := re.fullmatch(_LSP_ID, entry.lsp.id):
            lsp, reaches = _begin(lsps, found, entry.att_p_ol), (*entry.ext_reach, *entry.old_reach_style)
            lsp.hostname, lsp.router_id = entry.hostname or lsp.hostname, entry.te_router_id or lsp.router_id
            lsp.reaches += [(one.id or one.is_reach, one.metric) for one in reaches if one.mt_id == "Extended"]
            lsp.prefixes |= {prefix_of(one.ip_reach): one.ip_reach_metric for one in entry.ext_ip_reach}
            lsp.addresses |= {entry.hostname, entry.te_router_id, entry.ipv4} - {""}
    _add_lsps(igp, lsps, {})


def is_isis_text(text: str) -> bool:
    return bool(re.search(r"^IS-IS Level-\d link-state database", text, re.M))


def add_isis_text(igp: Igp, text: str) -> None:
    """The text may hold the output of `show isis hostname` too. Raises ValueError."""
    lsps: list[_Lsp] = []
    lsp = _Lsp()
    for line in text.splitlines():
        if found := re.match(rf"{_LSP_ID}\s", line):
            lsp = _begin(lsps, found, line.rstrip())
        elif found := re.match(rf"\s+(?:Extended|IS) Reachability: ({_SYSTEM_ID}\.\w\w) \(Metric: (\d+)", line):
            lsp.reaches.append((found[1], float(found[2])))
        elif found := re.match(r"\s+(?:Extended )?IP Reachability: (\S+) \(Metric: (\d+)", line):
            lsp.prefixes[prefix_of(found[1])] = float(found[2])
        elif found := re.match(r"\s+(TE Router ID|IPv4 Interface Address|Hostname): (\S+)", line):
            lsp.addresses.add(found[2])
            lsp.hostname = found[2] if found[1] == "Hostname" else lsp.hostname
            lsp.router_id = found[2] if found[1] == "TE Router ID" else lsp.router_id
    _add_lsps(igp, lsps, dict(re.findall(rf"^[\s\d*]+({_SYSTEM_ID}) +(\S+)\s*$", text, re.M)))


def _begin(lsps: list[_Lsp], lsp_id: re.Match[str], flags: str) -> _Lsp:
    """Where an entry's content goes. A further fragment follows its first, and a pseudonode's is not needed."""
    heading, pseudonode, fragment = lsp_id.groups()
    if pseudonode != "00":
        return _Lsp()
    if fragment == "00" or not lsps or lsps[-1].heading != heading:
        lsps.append(_Lsp(heading, overloaded=fragment == "00" and flags.endswith("/1")))
    return lsps[-1]


def _by_router(entries: Sequence[_Lsp]) -> dict[str, _Lsp]:
    """With both levels merged. A router goes by its whole host name, or by its ID if several have that name."""
    ids: dict[str, set[str]] = defaultdict(set)
    for one in entries:
        ids[one.hostname or one.heading] |= {one.router_id} - {""}
    lsps: dict[str, _Lsp] = {}
    for one in entries:
        name = one.hostname or one.heading
        if len(ids[name]) > 1 and one.router_id:
            name, one.addresses = one.router_id, one.addresses - {name}
        if (lsp := lsps.setdefault(name, one)) is not one:
            lsp.reaches += one.reaches
            lsp.prefixes |= one.prefixes
            lsp.addresses |= one.addresses
            lsp.overloaded |= one.overloaded
    return lsps


def _add_lsps(igp: Igp, entries: Sequence[_Lsp], hostnames: Mapping[str, str]) -> None:
    lsps = _by_router(entries)
    if not any(lsp.reaches for lsp in lsps.values()):
        raise ValueError("this IS-IS database has no links; save the output of: show isis database detail")
    names = {lsp.heading: name for name, lsp in lsps.items()} | {
        system: name for system, name in hostnames.items() if name in lsps
    }
    names |= _routers_of_systems(lsps, names)
    segments = defaultdict(list)
    for router, lsp in lsps.items():
        igp.addresses[router] |= lsp.addresses
        igp.overloaded |= {router} if lsp.overloaded else set()
        for prefix in lsp.prefixes:
            igp.prefixes[prefix].add(router)
        for reach, metric in lsp.reaches:
            if metric >= _UNUSABLE:
                continue
            if not reach.endswith(".00"):
                segments[reach].append(Adjacency(router, "", max(1.0, metric)))
            elif reach[:-3] in names:
                igp.adjacencies.add(Adjacency(router, names[reach[:-3]], max(1.0, metric)))
            else:
                raise ValueError(
                    f"no router is known to be {reach[:-3]}; save the output of:"
                    " vtysh -c 'show isis hostname' -c 'show isis database detail'"
                )
    add_segments(igp, segments)
    igp.protocols.add("IS-IS")


def _routers_of_systems(lsps: Mapping[str, _Lsp], known: Mapping[str, str]) -> dict[str, str]:
    """FRR heads an entry with a host name but lists neighbours by system ID.

    A router can have a system ID if each router that lists the ID announces one of its subnets at that metric.
    """
    listers = defaultdict(list)
    for router, lsp in lsps.items():
        for reach, metric in lsp.reaches:
            if reach.endswith(".00") and reach[:-3] not in known:
                listers[reach[:-3]].append((router, metric))
    systems, routers = sorted(listers), sorted(lsps)

    def fits(system: str, router: str) -> bool:
        own = lsps[router]
        return len({lister for lister, _ in listers[system]}) == len(
            {r for r, _ in own.reaches if r.endswith(".00")}
        ) and all(
            lister != router and any(lsps[lister].prefixes.get(prefix) == metric for prefix in own.prefixes)
            for lister, metric in listers[system]
        )

    fit = np.array([[fits(system, router) for router in routers] for system in systems]).reshape(-1, len(routers))
    # Routers that fit the same IDs have the same neighbours at the same metrics, so either way gives the same links.
    return {
        systems[s]: routers[r] for s, r in zip(*linear_sum_assignment(fit, maximize=True), strict=True) if fit[s, r]
    }
