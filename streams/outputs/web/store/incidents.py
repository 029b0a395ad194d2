"""Joins the two alerts of each incident."""

import math
import threading
from typing import Any, Literal

from msgspec import Struct, structs

from operators.base import Severity
from streams.outputs.stories import can_explain, cause_of, circuits
from streams.records import Alert, stamp

MAX_RESOLVED = 20_000
"""Ended incidents that are remembered. A firing one is never forgotten."""
_OWN = ("started", "ended", "cause", "silence", "silence_url")
_URGENCY = {"critical": 0, "warning": 1, "info": 2}


class Silence(Struct, frozen=True, kw_only=True):
    """One of Alertmanager's."""

    until: float
    by: str
    comment: str


class Incident(Struct, frozen=True, kw_only=True):
    """What the API says of an incident. `ended` is the start of the slot that resolved it.

    `cause` is the incident that explains this one, as a full link explains a slow one.
    """

    incident: str
    site: str
    kind: str
    status: Literal["firing", "resolved"]
    severity: Severity
    subject: str
    started: float
    ended: float | None
    summary: str
    details: dict[str, Any]
    cause: str | None = None
    silence: Silence | None = None
    silence_url: str | None = None
    """Alertmanager's form, filled in."""


def with_causes(shown: list[Incident], known: list[Incident]) -> list[Incident]:
    """The `shown` incidents, each with the one of the `known` that overlaps it in time and explains it."""
    causes = list(filter(can_explain, known))

    def explained(one: Incident) -> Incident:
        if one.kind != "traffic_anomaly" and not circuits(one):
            return one
        beside = (c for c in causes if c.started <= (one.ended or math.inf) and one.started < (c.ended or math.inf))
        cause = cause_of(one, (c for c in beside if one.ended is not None or c.ended is None))
        return structs.replace(one, cause=cause.incident) if cause else one

    return list(map(explained, shown))


class IncidentLog:
    """The incidents of all sites. Alerts may come in any order, more than once, and from any thread."""

    def __init__(self, max_resolved: int = MAX_RESOLVED) -> None:
        self._lock = threading.Lock()
        self._max_resolved = max_resolved
        self._firing: dict[str, Incident] = {}
        self._resolved: dict[str, Incident] = {}

    def add(self, alert: Alert) -> None:
        """Start or end an incident. It keeps the summary that it started with."""
        shared = {name: getattr(alert, name) for name in Incident.__struct_fields__ if name not in _OWN}
        incident, key = Incident(**shared, started=stamp(alert.started), ended=None), alert.incident
        with self._lock:
            if key in self._resolved:
                if alert.status == "firing":
                    self._resolved[key] = structs.replace(self._resolved[key], summary=alert.summary)
            elif alert.status == "firing":
                self._firing[key] = incident
            else:
                summary = self._firing.pop(key, incident).summary
                self._resolved[key] = structs.replace(incident, ended=stamp(alert.time), summary=summary)
                if len(self._resolved) > self._max_resolved:
                    del self._resolved[next(iter(self._resolved))]

    def firing(self) -> list[Incident]:
        """The most severe first, and among those the newest."""
        with self._lock:
            firing = list(self._firing.values())
        return sorted(firing, key=lambda one: (_URGENCY[one.severity], -one.started, one.incident))

    def all(self) -> list[Incident]:
        """The firing ones, and then the others, the newest first."""
        with self._lock:
            resolved = dict(self._resolved)
        firing = [one for one in self.firing() if one.incident not in resolved]
        return firing + sorted(resolved.values(), key=lambda one: (-one.started, one.incident))

    def clear(self) -> None:
        """Forget every incident."""
        with self._lock:
            self._firing.clear()
            self._resolved.clear()
