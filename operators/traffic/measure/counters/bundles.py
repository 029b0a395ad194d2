"""Makes one reading of the several counters that can stand for one end of a link.

They are the two widths of a counter, interfaces that share a name, the members of a bundle or the bundle itself, and
the interfaces of a router's edge.
"""

import re
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import replace

from operators.network import InterfaceList
from operators.traffic.measure.counters.readings import Reading, total
from operators.traffic.measure.counters.series import PollSeries

SAME_TRAFFIC = 0.05
"""Rates that differ by less than this share can be two counts of the same packets."""
_BUNDLE = re.compile(
    r"(ae|be|po|bond|lag|lagg|trk|team|reth|(port|bundle|eth|bridge|route)-?(channel|ether|trunk|aggregation))[- ]?\d+"
)


def is_bundle(name: str) -> bool:
    """Whether a name in lower case is that of a bundle's own interface, such as `ae0` or `port-channel1`."""
    return bool(_BUNDLE.fullmatch(name))


def better_width(wide: Reading | None, narrow: Reading | None) -> Reading:
    """The 64-bit counter, unless it stands still while the 32-bit one counts. At least one is given."""
    if wide and narrow and narrow.bps > 0 and (wide.bps == 0 or (wide.blank and not wide.known)):
        return replace(narrow, notes=(*narrow.notes, "counter_stuck"))
    return wide or narrow or Reading()


def with_successors(counters: Sequence[PollSeries], start: float, end: float) -> list[PollSeries]:
    """The counters of one end that bear on a slot. One that took over from another of its name is joined to that one.

    That happens when an interface's ifIndex changes, or when samples begin to name their interface.
    """
    current = [series for series in counters if series.is_polled(start, end)]
    for old in current[:]:
        if old.came_in_time(after := bisect_left(old.times, end)):
            continue
        successors = [
            new
            for new in counters
            if old.times[after - 1] < new.times[0] <= old.deadline(after - 1)
            and new.narrow == old.narrow
            and (
                not (old.interface and new.interface)
                or _identity(old.interface)[0] == _identity(new.interface)[0] != ""
            )
        ]
        if len(successors) == 1:
            new = successors[0]
            stop = bisect_left(new.times, end) + 1
            polls, twins = old.polls[:after] + new.polls[:stop], old.twins[:after] + new.twins[:stop]
            joined = PollSeries(new.slot, new.interface, new.narrow, [poll.time for poll in polls], polls, twins)
            current = [*(series for series in current if series not in (old, new)), joined]
    return current


def combine(listed: Sequence[InterfaceList], polled: Mapping[str, Reading], silent: Sequence[str]) -> Reading:
    """The reading of an end, from those of its `polled` interfaces.

    `listed` has one entry for a link, and one for each interface of an edge. Interfaces are named as in the samples,
    where the empty name stands for the whole end. The `silent` ones carried traffic lately, and are no longer polled.
    """
    if len(listed) > 1 and "" in polled:
        return polled[""]
    parts, faults = [], []
    for entry in listed:
        own = {name: one for name, one in polled.items() if len(listed) == 1 or _entry_of(listed, name) is entry}
        lapsed = [name for name in silent if len(listed) == 1 or _entry_of(listed, name) is entry]
        if own:
            parts.append(_of_entry(entry, own, lapsed))
        else:
            faults.append(("member_missing", entry.written))
            parts += [Reading()] * bool(lapsed)
    result = total(parts or [Reading()])
    return replace(result, faults=(*result.faults, *faults))


def _entry_of(listed: Sequence[InterfaceList], interface: str) -> InterfaceList | None:
    name, index = _identity(interface)
    named = [entry for entry in listed if name in entry.names]
    return next((entry for entry in named or listed if index in entry.indices), named[0] if named else None)


def _identity(interface: str) -> tuple[str, int | None]:
    parts = InterfaceList.parse(interface)
    return next(iter(parts.names), ""), next(iter(parts.indices), None)


def _of_entry(entry: InterfaceList, polled: Mapping[str, Reading], silent: Sequence[str]) -> Reading:
    """One interface as it is, a bundle's own counter if it is polled, or else the sum of its members."""
    keys = _members(entry, [*polled, *silent])
    members = {
        key: _among_namesakes(entry, {name: one for name, one in polled.items() if keys[name] == key})
        for key in dict.fromkeys(keys[name] for name in polled)
    }
    # A logical unit's octets are among those of its port.
    members = {key: one for key, one in members.items() if key.rpartition(".")[0] not in members or "." not in key}
    whole = next((key for key in members if not key or is_bundle(key)), None)
    if sum(is_bundle(key) for key in members) > 1:
        whole = None
    if whole is None and len(members) > 2 and entry.indices and (first := str(entry.indices[0])) in members:
        others = sum(one.bps for key, one in members.items() if key != first)
        whole = first if abs(members[first].bps - others) <= SAME_TRAFFIC * others else None
    if whole is not None:
        return members[whole]
    result = total(list(members.values()))
    lapsed = sorted(key for key in {keys[name] for name in silent} - members.keys() if key and not is_bundle(key))
    unpolled = [name for name in entry.names if name not in keys.values() and not is_bundle(name)]
    if missing := lapsed or (unpolled if len(members) > 1 and not any(map(str.isdecimal, members)) else []):
        result = replace(Reading() if lapsed else result, faults=(("member_missing", "|".join(missing)),))
    return result


def _members(entry: InterfaceList, interfaces: Sequence[str]) -> dict[str, str]:
    """For each polled interface, the member that it is or may be: a name, an ifIndex, or "" for the whole entry."""
    identities = {interface: _identity(interface) for interface in interfaces}
    if entry.is_single:
        return dict.fromkeys(interfaces, "")
    # One poller may know an interface by its ifName, another by its ifDescr, and a third by its ifIndex alone.
    name_of = {index: name for name, index in sorted(identities.values(), key=str) if name and index is not None}
    if len(entry.names) == len(entry.indices):
        name_of = dict(zip(entry.indices, entry.names, strict=True)) | name_of
    keys = {}
    for interface, (name, index) in identities.items():
        is_first = len(entry.names) == 1 and (name == entry.names[0] or (not name and index == entry.indices[0]))
        keys[interface] = "" if is_first else name if index is None else name_of.get(index, str(index))
    return keys


def _among_namesakes(entry: InterfaceList, polled: Mapping[str, Reading]) -> Reading:
    """The interface with the listed ifIndex, or else the only one that carries traffic.

    Failing that it is the first, and the others are left to be held against the link's other end.
    """
    by_index: dict[int | None, Reading] = {}
    for interface, one in sorted(polled.items(), key=lambda item: not item[1].known):
        index = _identity(interface)[1]
        by_index.setdefault(entry.indices[0] if not interface and entry.indices else index, one)
    if len(by_index) > 1 and None in by_index:
        unindexed = by_index.pop(None)
        if not any(one.known for one in by_index.values()):
            return unindexed
    if len(by_index) == 1:
        return next(iter(by_index.values()))
    known = [one for one in by_index.values() if one.known] or [Reading()]
    listed = [by_index[index] for index in entry.indices if index in by_index]
    first, *others = listed[:1] or [one for one in known if one.bps > 0] or known[:1]
    faults = (("same_name", ", ".join(polled)),) * bool(others)
    return replace(first, notes=(*first.notes, "namesake"), faults=(*first.faults, *faults), alternatives=tuple(others))
