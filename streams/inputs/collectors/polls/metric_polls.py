"""Finds an interface's poll in a metric's tags and fields, as IF-MIB, OpenConfig or a vendor's model names them."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any
from urllib.parse import unquote

from operators.traffic.measure.counters.octets import UPTIME_WRAP
from streams.inputs.collectors.base import Unusable
from streams.inputs.collectors.polls.base import InterfacePoll

_ROLES = {
    "in_octets": ("ifhcinoctets", "inoctets", "bytesreceived"),
    "out_octets": ("ifhcoutoctets", "outoctets", "bytessent"),
    "in_octets_32": ("ifinoctets",),
    "out_octets_32": ("ifoutoctets",),
    "uptime": ("uptime", "sysuptime", "sysuptimeinstance"),
    "speed_mbps": ("ifhighspeed",),
    "speed_bps": ("ifspeed",),
    "name": ("ifname",),
    "description": ("ifdescr",),
    "index": ("ifindex",),
    "alias": ("ifalias",),
}
"""By what a field holds: the last part of its path, in lower case and without `-` and `_`."""
_ROLE_OF = {spelling: role for role, spellings in _ROLES.items() for spelling in spellings}
OCTETS = ("in_octets", "out_octets", "in_octets_32", "out_octets_32")
_AGENT_TAGS = ("source", "agent_host", "instance", "target", "agent_address")
_HOST_TAGS = ("sysName", "hostname", "device")
_NAME_TAGS = ("ifName", "ifDescr", "interface_name", "interface-name", "name")
_PORT = re.compile(r"(?:[a-z0-9]++://)?(\[[^]]++\]|[^:]++)(?::[0-9]{1,5})?")
_TARGET = re.compile(r"[?&]target=([^&]++)")


@lru_cache(4096)
def role(field: str) -> str | None:
    """What a field holds, such as `out_octets` for `ifHCOutOctets` or `/interface/state/counters/out-octets`."""
    *path, leaf = field.lower().replace("_", "-").split("/")
    # A queue's or an address family's octets are only a part of the interface's.
    if any(part.rpartition(":")[2] in ("ipv4", "ipv6", "mpls", "qos", "queue", "out-queue") for part in path):
        return None
    return _ROLE_OF.get(leaf.rpartition(":")[2].replace("-", ""))


def poll_of(time: float | str, tags: Mapping[str, str], fields: Mapping[str, Any]) -> InterfacePoll | None:
    """None unless the metric has an interface's octets, or a polled agent's uptime. Raises Unusable for a bad value."""
    found = {held: field for field in fields if (held := role(field))}
    agents = tuple(host(address) for address in (*map(tags.get, _AGENT_TAGS), _scraped_target(tags)) if address)
    from_mib = any(found[held].lower().startswith("if") for held in OCTETS if held in found)
    # Servers and applications report `bytes_sent` and `uptime` too.
    counted = from_mib or (any(held in found for held in OCTETS) and bool(agents and _model_name(tags)))
    by_snmp = "source" in tags or "agent_host" in tags
    if not (counted or (agents and "uptime" in found and (by_snmp or found["uptime"].lower() != "uptime"))):
        return None
    poll = InterfacePoll(
        time=time,
        agents=(*agents, *(tags[tag] for tag in _HOST_TAGS if tags.get(tag))),
        sys_name=tags.get("sysName", ""),
        uptime=_uptime(fields, found["uptime"], in_ticks=bool(agents) and not by_snmp) if "uptime" in found else None,
    )
    if not counted:
        if poll.uptime is None:
            raise Unusable("bad_value", "the uptime is not a number")
        return poll
    for held in OCTETS:
        if held in found:
            setattr(poll, held, _octets(fields, found[held]))
    facts = {held: fields[field] for held, field in found.items()}
    facts |= {held: value for tag, value in tags.items() if (held := role(tag))}
    names = [facts.get("name"), facts.get("description")]
    poll.names = tuple(name for name in names if isinstance(name, str) and name) or _model_name(tags)
    # Some switches name their ports with numbers, which the links table reads as ifIndex values.
    own_index = tags.get("index") if from_mib else None
    index = str(facts.get("index", own_index or next(iter(poll.names), ""))).removesuffix(".0")
    poll.index = int(index) if index.isdecimal() and len(index) <= 10 else None
    if not from_mib and (unit := tags.get("subinterface_index", tags.get("index"))) is not None:
        poll.names = (f"{poll.names[0]}.{unit}",)
    poll.alias = str(facts.get("alias", ""))
    poll.speed_bps = _speed(facts.get("speed_mbps"), 1e6) or _speed(facts.get("speed_bps"), 1)
    return poll


@lru_cache(4096)
def host(address: str) -> str:
    """An address or a host name without its scheme and port."""
    return found[1].strip("[]") if (found := _PORT.fullmatch(address)) else address


def number(fields: Mapping[str, Any], field: str) -> float | None:
    """A count or a measurement, or None if it is absent. Raises Unusable for anything else."""
    if (value := fields.get(field)) is None:
        return None
    if type(value) not in (int, float) or not 0 <= value < 2**64:
        raise Unusable("bad_value", f"{field}: {value!r:.60} is not a count or a measurement")
    return float(value)


def _scraped_target(tags: Mapping[str, str]) -> str | None:
    """The router in the URL at which Telegraf scraped snmp_exporter."""
    return unquote(found[1]) if (found := _TARGET.search(tags.get("url", ""))) else None


def _model_name(tags: Mapping[str, str]) -> tuple[str, ...]:
    """The key of the interface's list in a YANG model. Telegraf prefixes it with its path if two keys share a name."""
    keys = [*_NAME_TAGS, *(tag for tag in tags if tag.endswith(("interface/name", "interface/@name")))]
    return next(((tags[key],) for key in keys if tags.get(key)), ())


def _uptime(fields: Mapping[str, Any], field: str, in_ticks: bool) -> float | None:
    """In seconds. Telegraf's SNMP input gives hundredths as an integer, or seconds as a float with `float(2)`.

    Prometheus has only floats, which are `in_ticks`.
    """
    if (value := number(fields, field)) is None:
        return None
    return value / 100 if in_ticks or isinstance(fields[field], int) or value > UPTIME_WRAP else value


def _octets(fields: Mapping[str, Any], field: str) -> int:
    value = fields[field]
    # JSON for YANG writes 64-bit integers as text.
    if isinstance(value, str) and value.isdecimal() and len(value) <= 20:
        value = int(value)
    if number({field: value}, field) is None:
        raise Unusable("bad_value", f"{field} is null")
    return int(value)


def _speed(value: object, unit: float) -> float | None:
    """In bit/s. ifSpeed stops at 2^32 - 1, which means only that the interface is faster."""
    text = str(value).removesuffix(".0")
    return int(text) * unit if text.isdecimal() and len(text) <= 15 and int(text) not in (0, 2**32 - 1) else None
