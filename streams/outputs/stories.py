"""Tells which incidents are one event: a link that is full is also slow and lossy, on every site that watches it.

Sites never see each other's findings, so this is done by whoever reads the alerts of all of them.
"""

from collections.abc import Iterable, Mapping
from typing import Any, Protocol, TypeVar

_DEAD, _FULL, _LOSSY, _SLOW, _OTHER = range(5)
_RANKS = {"link_saturated": _FULL, "lossy_link": _LOSSY, "slow_link": _SLOW}


class Told(Protocol):
    """An alert or an incident."""

    @property
    def site(self) -> str: ...
    @property
    def kind(self) -> str: ...
    @property
    def subject(self) -> str: ...
    @property
    def details(self) -> Mapping[str, Any]: ...


ToldT = TypeVar("ToldT", bound=Told)


def circuits(one: Told) -> list[str]:
    """The links at fault, each named the same for both directions, since a round trip cannot tell these apart."""
    if (rank := _rank(one)) == _OTHER:
        return []
    names = _names(one, "failed_links" if rank == _DEAD else "links") or [one.subject]
    return sorted({_undirected(name) for name in names})


def can_explain(one: Told) -> bool:
    """Whether it can be the cause of another incident."""
    return _rank(one) < _SLOW


def cause_of(one: ToldT, others: Iterable[ToldT]) -> ToldT | None:
    """The incident that heads the story of `one`, among `others`, which were open at the same time.

    A dead link explains more than a full one, that more than a lossy one, and that more than a slow one. A surge is
    told as part of the link that it fills.
    """
    own = set(circuits(one))
    causes = [
        other
        for other in others
        if _rank(other) < _rank(one) and (not own.isdisjoint(circuits(other)) or _fills(one, other))
    ]
    return min(causes, key=lambda cause: (_rank(cause), cause.site, cause.subject), default=None)


def _rank(one: Told) -> int:
    return _DEAD if _names(one, "failed_links") and one.kind not in _RANKS else _RANKS.get(one.kind, _OTHER)


def _fills(surge: Told, link: Told) -> bool:
    alike = (surge.kind, surge.site, link.kind) == ("traffic_anomaly", link.site, "link_saturated")
    return alike and surge.subject in _names(link, "flows")


def _names(one: Told, key: str) -> list[str]:
    value = one.details.get(key)
    return [name for name in value if isinstance(name, str)] if isinstance(value, list) else []


def _undirected(link: str) -> str:
    ends, mark, parallel = link.partition("#")
    return "-".join(sorted(ends.split(">"))) + mark + parallel
