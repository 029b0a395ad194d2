"""Which faults are one event: the second step of the life cycle in `incidents`.

There are two ways. A *consequence* gets an `info` incident that points to its cause. A *crowd* shares one incident,
which names its members and so can hold only those that are due in the same slot.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from operators.findings import OUTGROWN, Finding, Symptom
from streams.core.alerts.episodes import Episode


def explains(cause: Episode, effect: Episode, within: float) -> bool:
    """Whether one fault accounts for another, if that takes their having begun `within` so many seconds."""
    places = cause.finding.explains.get(effect.finding.symptom, ())
    return (
        cause is not effect
        and not set(places).isdisjoint(effect.finding.touches)
        and abs(cause.began - effect.began) <= within
        and not 0 < OUTGROWN * (cause.told_size or cause.peak) < effect.finding.size
    )


def could_join(one: Episode, other: Episode, symptom: Symptom) -> bool:
    """Whether two faults would be in the same crowd."""
    alike = _crowd(one) == _crowd(other) and bool(one.finding.crowd) and one is not other
    return alike and not (symptom.neighbours and set(one.finding.nodes).isdisjoint(other.finding.nodes))


def crowds(due: Sequence[Episode], symptom: Symptom) -> list[list[Episode]]:
    """The faults, largest first, as one list for each incident."""
    alike: dict[object, list[Episode]] = {}
    for one in due:
        alike.setdefault(_crowd(one) if symptom.merge and one.finding.crowd else one, []).append(one)
    found = []
    for members in alike.values():
        if len(members) >= symptom.many:
            found.append(members)
        else:
            found += _neighbours(members) if symptom.neighbours else [[one] for one in members]
    return found


def merged(members: Sequence[Episode], symptom: Symptom) -> Finding:
    """The finding that an incident about these faults tells."""
    findings = [one.finding for one in members]
    if len(findings) == 1 or not symptom.merge:
        return findings[0]
    nodes, interfaces = _union(one.nodes for one in findings), _union(one.interfaces for one in findings)
    return replace(symptom.merge(findings), symptom=findings[0].symptom, nodes=nodes, interfaces=interfaces)


def _crowd(one: Episode) -> tuple[str, str, str]:
    return one.finding.kind, one.finding.symptom, one.finding.crowd


def _neighbours(members: list[Episode]) -> list[list[Episode]]:
    """The sets of faults that common nodes connect, each in the order given."""
    group = list(range(len(members)))
    for at, one in enumerate(members):
        joined = {group[k] for k in range(at + 1) if k == at or {*one.finding.nodes} & {*members[k].finding.nodes}}
        group = [min(joined) if number in joined else number for number in group]
    return [[one for one, own in zip(members, group, strict=True) if own == number] for number in sorted({*group})]


def _union(lists: Iterable[Sequence[str]]) -> list[str]:
    return list(dict.fromkeys(name for names in lists for name in names))
