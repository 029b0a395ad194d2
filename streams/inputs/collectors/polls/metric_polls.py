"""Finds an interface's poll in a metric's tags and fields, under any names that the vocabulary knows."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any
from urllib.parse import unquote

from operators.traffic.measure.counters.octets import UPTIME_WRAP
from operators.words import some
from streams.inputs.collectors.base import Unusable
from streams.inputs.collectors.polls.base import InterfacePoll
from streams.inputs.collectors.polls.vocabulary import OCTETS, STATUSES, Vocabulary, is_elsewhere, near_misses, plain

_PORT = re.compile(r"(?:[a-z0-9]++://)?(\[[^]]++\]|[^:]++)(:[0-9]{1,5})?")
_TARGET = re.compile(r"[?&]target=([^&]++)")
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_EXPORTER_PORTS = (":9116", ":9273", ":9326", ":9362", ":9710", ":9804")
"""Of the exporters that speak for many routers: snmp_exporter, Telegraf, Junos's, Cisco's, FortiGate's and gnmic."""
_UP = re.compile(r"1|true|(.*state)?(up|enabled?|ready)")
_DOWN = re.compile(r"[0267]|false|.*(down|notpresent|disabled?|nopass)")
"""As `plain` spells them. The numbers are IF-MIB's, and 0 is a gauge's. Testing, unknown and dormant are neither."""


def poll_of(
    time: float | str, tags: Mapping[str, str], fields: Mapping[str, Any], known: Vocabulary
) -> InterfacePoll | None:
    """None unless the metric has an interface's octets or status, or a polled agent's uptime.

    Raises Unusable for a bad value.
    """
    meanings = sorted(((one, field) for field in fields if (one := known.meaning(field))), reverse=True)
    found = {one.role: field for one, field in meanings}
    if "path" in tags:  # Telegraf keeps a gNMI field's path apart
        found = {role: f for role, f in found.items() if not is_elsewhere(re.split(r"[\W_]", tags["path"]), role)}
    measured = [one for one, _ in meanings if one.role in found and one.role in (*OCTETS, *STATUSES)]
    if not (measured or "uptime" in found):
        return None
    naming = measured[-1] if measured else meanings[-1][0]
    labels = {plain(tag): value for tag, value in tags.items() if value}
    addresses, port = _addresses(labels, naming.routers), _port_name(tags, labels, naming.ports)
    polled = [address for label, address in addresses.items() if label not in ("sysname", "hostname", "device")]
    # Servers and applications report `bytes_sent` and `uptime` too.
    counted = any(not one.generic for one in measured) or bool(measured and polled and port)
    by_snmp = "source" in tags or "agent_host" in tags
    if not (counted or (polled and "uptime" in found and (by_snmp or found["uptime"].lower() != "uptime"))):
        return None
    poll = InterfacePoll(
        time=time,
        agents=tuple(map(host, addresses.values())),
        endpoint=_endpoint(next(iter(addresses.values()), "")),
        sys_name=labels.get("sysname", ""),
        uptime=_uptime(fields, found["uptime"], in_ticks=bool(polled) and not by_snmp) if "uptime" in found else None,
        tags=tags,
    )
    if not counted:
        if poll.uptime is None:
            raise Unusable("bad_value", "the uptime is not a number")
        return poll
    for held in OCTETS:
        if held in found:
            setattr(poll, held, _octets(fields, found[held]))
    of_tags = {role: value for tag, value in tags.items() if (role := known.role(tag))}
    facts = {held: fields[field] for held, field in found.items()} | of_tags
    for held in STATUSES:
        # Prometheus has only numbers, so a status in words is a label, on a series that is 1 while it holds.
        if held in found and (held not in of_tags or fields[found[held]]):
            setattr(poll, held, status(facts[held]))
    if poll.up is False and "admin" in str(facts["up"]).lower():
        poll.admin_up = False
    names = [*(labels.get(plain(label)) for label in known.own.port), facts.get("name"), facts.get("description")]
    poll.names = tuple(name for name in names if isinstance(name, str) and name) or port
    # Some switches name their ports with numbers, which the links table reads as ifIndex values.
    from_model = all(one.generic for one in measured)
    own_index = None if from_model else tags.get("index")
    index = str(facts.get("index", own_index or next(iter(poll.names), ""))).removesuffix(".0")
    poll.index = int(index) if index.isdecimal() and len(index) <= 10 else None
    if from_model and (unit := labels.get("subinterfaceindex", tags.get("index"))) is not None:
        poll.names = (f"{poll.names[0]}.{unit}",)
    poll.alias = str(facts.get("alias", ""))
    poll.speed_bps = _speed(facts.get("speed_mbps"), 1e6) or _speed(facts.get("speed_bps"), 1)
    return poll


def unread(name: str, tags: Mapping[str, str], fields: Iterable[str], known: Vocabulary) -> tuple[str, str]:
    """The code and the subject of the note for a metric that holds no poll. A near miss says what would read it."""
    ports = [tag for tag in tags if re.search(r"interface|intf|iface|port[\W_]?(name|id)|^ifname$", tag.lower())]
    if not (settings := near_misses(fields, of_port=bool(ports))):
        return "other_metric", name
    if unknown := near_misses([field for field in fields if not known.meaning(field)], of_port=True):
        return "near_miss", ", ".join(unknown[:2])
    seen = f"{settings[0].partition(' = ')[2]} has the tags {some(sorted(tags), 8) or 'none'}"
    return "near_miss", f"router and port, since {seen}"


def status(value: object) -> bool | None:
    """Whether a status says up; None if it says neither that nor down."""
    if isinstance(value, float):
        value = int(value) if value.is_integer() else None
    word = plain(str(value)[-100:].rpartition(":")[2].partition("(")[0].replace("-1", "none"))
    return True if _UP.fullmatch(word) else False if _DOWN.fullmatch(word) else None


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


def _endpoint(address: str) -> str:
    """An address with its port but without its scheme; empty if it has no port."""
    return found[1] + found[2] if (found := _PORT.fullmatch(address)) and found[2] else ""


def _addresses(labels: Mapping[str, str], routers: Sequence[str]) -> dict[str, str]:
    """By label, best first, what may name the router. An exporter's own address does so only if nothing else does."""
    addresses = {label: labels[label] for label in routers if label in labels}
    if "url" in labels and (found := _TARGET.search(labels["url"])):  # at which Telegraf scraped snmp_exporter
        addresses = {"url": unquote(found[1])} | addresses
    addresses = {label: one for label, one in addresses.items() if host(one) not in _LOOPBACK} or addresses
    if next(iter(addresses), "") != "instance" and addresses.get("instance", "").endswith(_EXPORTER_PORTS):
        del addresses["instance"]
    return addresses


def _port_name(tags: Mapping[str, str], labels: Mapping[str, str], ports: Sequence[str]) -> tuple[str, ...]:
    """Telegraf prefixes the key of a YANG list with its path if two keys share a name."""
    keys = [*ports, *(plain(tag) for tag in tags if tag.endswith(("interface/name", "interface/@name")))]
    return next(((labels[key],) for key in keys if key in labels), ())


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
