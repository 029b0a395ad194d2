"""Tells what a metric, a field or a label holds, from the built-in table of names and the config's `[names]`."""

import re
import tomllib
from collections.abc import Iterable
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import msgspec

from streams.config.names import Naming

OCTETS = ("in_octets", "out_octets", "in_octets_32", "out_octets_32")
STATUSES = ("up", "admin_up")
"""The roles of fields, named after those of `InterfacePoll`."""
_SETTINGS = dict(zip(("received", "sent", "received_32", "sent_32", *STATUSES), (*OCTETS, *STATUSES), strict=True))
_FACTS = {
    "uptime": ("sysUpTime", "sysUpTimeInstance", "uptime"),
    "speed_mbps": ("ifHighSpeed",),
    "speed_bps": ("ifSpeed",),
    "name": ("ifName",),
    "description": ("ifDescr",),
    "index": ("ifIndex",),
    "alias": ("ifAlias",),
}
"""The other roles, which only SNMP's names have."""
_WORD = re.compile(r"[a-z0-9]+")
_CONTAINER = re.compile(r"\w*(counters|statistics|stats|state|interfaces?|ports?)")
"""The last word of a path that an exporter has flattened into the name of a metric."""
_PARTS = frozenset(("ipv4", "ipv6", "mpls", "qos", "queue", "queues", "acl", "macsec"))
"""The octets under these are only a part of the interface's."""
_PROTOCOLS = frozenset(
    "instance protocols router lldp lacp isis ospf bgp bfd ldp stp sflow component transceiver ethernet".split()  # noqa: SIM905
)
"""A status under these is not that of the interface."""
_IN, _OUT = (
    re.compile(rf"(?<![a-z])({words})(?![a-z])")
    for words in ("in|input|rx|recv|received?|ingress", "out|output|tx|sent|send|transmit(ted)?|egress")
)


class Meaning(NamedTuple):
    """What a field holds. Of two fields with one role, that of lower `rank` is read."""

    role: str
    rank: int
    routers: tuple[str, ...]
    ports: tuple[str, ...]
    """The labels that name its router and its port, as `plain` spells them."""
    generic: bool
    """Whether servers and applications use the name too, as they do `bytes_sent`."""


class Vocabulary:
    """The built-in names, with the user's `own` before them."""

    def __init__(self, own: Naming) -> None:
        self.own = own
        table = _built_in()
        self._meanings: dict[str, Meaning] = {}
        self.literal: list[str] = ["sysUpTime"]
        """The names that are whole names of Prometheus's metrics."""
        for naming in (own, *table.values()):
            inherited = table["any"] if naming is own else naming
            routers = (*own.router, *(inherited.router or table["any"].router))
            ports = (*own.port, *(inherited.port or table["any"].port))
            labels = tuple(map(plain, routers)), tuple(map(plain, ports))
            roles = {role: getattr(naming, setting) for setting, role in _SETTINGS.items()}
            self.literal += [name for names in roles.values() for name in names if name.isidentifier()]
            for role, names in (roles | (_FACTS if naming is table["any"] else {})).items():
                for name in names:
                    generic = "-" in name or name == "uptime"
                    self._meanings.setdefault(_stem(name), Meaning(role, len(self._meanings), *labels, generic))
        self._own = {_stem(name) for setting in _SETTINGS for name in getattr(own, setting)}
        self.meaning = lru_cache(1 << 14)(self._find)
        """What a field holds, such as `out_octets` for `/interface/state/counters/out-octets`; None if unknown."""

    def role(self, field: str) -> str | None:
        return found.role if (found := self.meaning(field)) else None

    def _find(self, field: str) -> Meaning | None:
        field = field.lower()[:2_000]
        words = list(_WORD.finditer(field))
        for at, word in enumerate(words):
            if not (found := self._meanings.get(stem := _stem(field[word.start() :]))):
                continue
            path = [one[0] for one in words[:at]]
            if stem not in self._own and is_elsewhere(path, found.role):
                return None
            if not path or field[word.start() - 1] in "/:" or not found.generic:
                return found
            if found.role != "uptime" and _CONTAINER.fullmatch(path[-1]):
                return found
        return None


@cache
def vocabulary(own: Naming) -> Vocabulary:
    """One for each `[names]` section, so that what it has looked up is shared."""
    return Vocabulary(own)


@lru_cache(1 << 14)
def plain(name: str) -> str:
    """In lower case, and without punctuation."""
    return "".join(_WORD.findall(name.lower()))


def is_elsewhere(path: Iterable[str], role: str) -> bool:
    """Whether the words of a path lead to something else than the interface itself, such as one of its queues."""
    return not (_PARTS | _PROTOCOLS if role in STATUSES else _PARTS).isdisjoint(path)


def near_misses(fields: Iterable[str], of_port: bool = False) -> list[str]:
    """The settings of `[names]` for those fields that look like an interface's octets, as in `sent = "tx_bytes"`.

    `of_port` says that something else than their names shows them to be about an interface.
    """
    settings = []
    for field in fields:
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", field[:200]).lower()
        about_port = of_port or re.search(r"octet|interface|(?<![a-z])(port|if|net|nic)(?![a-z])", words)
        counted = re.search(r"octet|byte", words) and not re.search(r"rate|per_sec|error|drop|cast", words)
        if about_port and counted and _PARTS.isdisjoint(_WORD.findall(words)):
            ways = [setting for setting, way in (("received", _IN), ("sent", _OUT)) if way.search(words)]
            settings += [f'{ways[0]} = "{field}"'] if len(ways) == 1 else []
    return settings


def _stem(name: str) -> str:
    """Exporters append `_total` to a counter and `_info` to a text, or not, by their version."""
    return plain(name).removesuffix("total").removesuffix("info" * ("status" in name.lower()))


@cache
def _built_in() -> dict[str, Naming]:
    return msgspec.convert(tomllib.loads(Path(__file__).with_name("names.toml").read_text()), dict[str, Naming])
