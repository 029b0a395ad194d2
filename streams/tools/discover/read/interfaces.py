"""Notes polled interfaces and the tables that describe them, whichever collector polled them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from operators.batch import Floats
from streams.inputs.collectors.polls.base import InterfacePoll
from streams.tools.discover.rates import Polls
from streams.tools.discover.survey import Agent, Interface, Neighbour

COUNTERS = {
    "out_octets": ("sent", 64),
    "in_octets": ("received", 64),
    "out_octets_32": ("sent", 32),
    "in_octets_32": ("received", 32),
}
"""By field of a poll: the direction and the width."""
LLDP = ("lldpRemSysName", "lldpRemPortId", "lldpRemPortDesc", "lldpLocPortId", "lldpLocPortDesc")
ADDRESSES = ("ipAdEntIfIndex", "ospfRouterId")

Row = Mapping[str, Any]
"""A row of an SNMP table, by the names of the MIB."""


def add_counter(agent: Agent, poll: InterfacePoll, field: str, times: Floats, octets: Floats) -> None:
    """Add the readings of the counter in one `field` of polls like this one.

    Readings that overlap earlier ones come from a second poller, and the longer or wider series is kept.
    """
    if not poll.names_a_port:
        return
    new = Interface(poll.names, poll.index)
    interface = agent.interfaces.setdefault(new.name, new)
    interface.index = interface.index if poll.index is None else poll.index
    interface.alias, interface.speed_bps = poll.alias or interface.alias, poll.speed_bps or interface.speed_bps
    agent.sys_name = poll.sys_name or agent.sys_name
    direction, bits = COUNTERS[field]
    known = np.isfinite(times + octets)
    polls, before = Polls(times[known], octets[known], bits), getattr(interface, direction)
    if not known.any():
        return
    apart = before and (polls.times.min() >= before.times.max() or polls.times.max() <= before.times.min())
    if apart and before.bits == bits:
        polls = Polls(np.append(before.times, polls.times), np.append(before.octets, polls.octets), bits)
    if not before or (bits, len(polls.times)) > (before.bits, len(before.times)):
        setattr(interface, direction, polls)


def add_rows(agent: Agent, rows: Sequence[Row]) -> None:
    """Add what these rows say of the agent's name, speeds, addresses and LLDP neighbours. Later rows win."""
    by_index = {interface.index: interface for interface in agent.interfaces.values() if interface.index is not None}
    local: dict[int | None, dict[str, Any]] = {}
    remote: dict[tuple[int | None, object], dict[str, Any]] = {}
    speeds: dict[str, dict[str, int]] = {}
    for row in rows:
        agent.sys_name = str(row.get("sysName") or agent.sys_name)
        if address := row.get("ipAdEntAddr") or row.get("ospfRouterId"):
            agent.addresses[str(address)] = _integer(row.get("ipAdEntIfIndex"))
        # Telegraf gives a table's index as one tag: the time mark, the local port and the neighbour's number.
        index = str(row.get("index", "")).split(".")
        if any(name in row for name in LLDP[:3]):
            port = row.get("lldpRemLocalPortNum", index[1] if len(index) == 3 else row.get("ifIndex"))
            # RouterOS 6 has a single number for an index, which snmp_exporter takes for the time mark.
            number = row.get("lldpRemIndex", index[-1]), None if _integer(port) else row.get("lldpRemTimeMark")
            remote.setdefault((_integer(port) or None, number), {}).update(row)
        elif any(name in row for name in LLDP[3:]):
            local.setdefault(_integer(row.get("lldpLocPortNum", index[0])), {}).update(row)
        elif interface := agent.interfaces.get(str(row.get("ifName"))) or by_index.get(
            _integer(row.get("ifIndex")) or -1
        ):
            interface.if_type = _integer(row.get("ifType")) or interface.if_type
            interface.alias = str(row.get("ifAlias") or interface.alias)
            speed = speeds.setdefault(interface.name, {})
            speed |= {name: value for name in ("ifHighSpeed", "ifSpeed") if (value := _integer(row.get(name)))}
    for name, speed in speeds.items():
        # ifSpeed is the finer of the two, but stops at 2^32 - 1.
        fine, coarse = speed.get("ifSpeed", 0), speed.get("ifHighSpeed", 0) * 1e6
        bps = fine if 0 < fine < 2**32 - 1 and (not coarse or abs(fine - coarse) <= 1e6) else coarse
        agent.interfaces[name].speed_bps = bps or agent.interfaces[name].speed_bps
    for (port, _), row in remote.items():
        own = _words(local.get(port, {}) | row, "lldpLocPortId", "ifName", "lldpLocPortDesc")
        if system := row.get("lldpRemSysName"):
            agent.neighbours.append(Neighbour(own, port, str(system), _words(row, "lldpRemPortId", "lldpRemPortDesc")))


def _words(row: Row, *names: str) -> tuple[str, ...]:
    return tuple(str(row[name]) for name in names if row.get(name))


def _integer(value: Any) -> int | None:
    with suppress(TypeError, ValueError, OverflowError):
        return int(float(value))
    return None
