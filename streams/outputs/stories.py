"""Tells which incidents are one event: a link that is full is also slow and lossy, by counters and by probes.

Sites never see each other's findings, so this is done by whoever reads the alerts of all of them.
"""

from collections.abc import Iterable, Mapping
from typing import Any, Protocol, TypeVar

from streams.core.alerts.migration import symptom_of

_DEAD, _FULL, _LOSSY, _SLOW, _OTHER = range(5)
_RANKS = {"dead": _DEAD, "full": _FULL, "loss": _LOSSY, "delay": _SLOW}


class AlertLike(Protocol):
    """An alert or an incident."""

    @property
    def incident(self) -> str: ...
    @property
    def site(self) -> str: ...
    @property
    def kind(self) -> str: ...
    @property
    def subject(self) -> str: ...
    @property
    def details(self) -> Mapping[str, Any]: ...


AlertT = TypeVar("AlertT", bound=AlertLike)


def circuits(one: AlertLike) -> list[str]:
    """The links at fault, each named the same for both directions, since a round trip cannot tell these apart."""
    if (rank := _rank(one)) == _OTHER:
        return []
    names = _names(one, "failed_links" if rank == _DEAD else "links") or [one.subject]
    return sorted({_undirected(name) for name in names})


def can_explain(one: AlertLike) -> bool:
    """Whether it can be the cause of another incident."""
    return _rank(one) < _SLOW


def cause_of(one: AlertT, others: Iterable[AlertT]) -> AlertT | None:
    """The incident that heads the story of `one`, among `others`, which were open at the same time.

    A dead link explains more than a full one, that more than a lossy one, and that more than a slow one. A surge is
    told as part of the link that it fills, and any incident as part of the `cause` that its own site has given it.
    """
    stated = one.details.get("cause")
    causes = [
        other
        for other in others
        if other.incident == stated or (_rank(other) < _rank(one) and (_share(one, other) or _fills(one, other)))
    ]
    return min(causes, key=lambda cause: (_rank(cause), cause.site, cause.subject), default=None)


def _rank(one: AlertLike) -> int:
    """A slow or lossy host is no fault of a link."""
    return _OTHER if one.kind == "latency_anomaly" else _RANKS.get(symptom_of(one.kind, one.details), _OTHER)


def _share(one: AlertLike, other: AlertLike) -> bool:
    """Whether they are about one link. Two sites of one kind are two networks, even if their names are the same."""
    one_network = one.site == other.site or _by_probes(one) != _by_probes(other)
    return one_network and not set(circuits(one)).isdisjoint(circuits(other))


def _by_probes(one: AlertLike) -> bool:
    """Whether it comes from a latency site. Before alerts had `nodes`, only those had a `symptom`."""
    if "nodes" in one.details:
        return "probes" in _names(one, "evidence")
    return one.kind == "slow_link" or "symptom" in one.details


def _fills(surge: AlertLike, link: AlertLike) -> bool:
    alike = (surge.kind, surge.site, link.kind) == ("traffic_anomaly", link.site, "link_saturated")
    return alike and surge.subject in _names(link, "flows")


def _names(one: AlertLike, key: str) -> list[str]:
    value = one.details.get(key)
    return [name for name in value if isinstance(name, str)] if isinstance(value, list) else []


def _undirected(link: str) -> str:
    ends, mark, parallel = link.partition("#")
    return "-".join(sorted(ends.split(">"))) + mark + parallel
