"""Joins the two alerts of each incident."""

import threading
from typing import Any, Literal

from msgspec import Struct, structs

from operators.base import Severity
from streams.records import Alert, stamp

MAX_RESOLVED = 20_000
"""Ended incidents that are remembered. A firing one is never forgotten."""
_URGENCY = {"critical": 0, "warning": 1, "info": 2}


class Incident(Struct, frozen=True, kw_only=True):
    """What the API says of an incident. `ended` is the start of the slot that resolved it."""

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


class IncidentLog:
    """The incidents of all sites. Alerts may come in any order, more than once, and from any thread."""

    def __init__(self, max_resolved: int = MAX_RESOLVED) -> None:
        self._lock = threading.Lock()
        self._max_resolved = max_resolved
        self._firing: dict[str, Incident] = {}
        self._resolved: dict[str, Incident] = {}

    def add(self, alert: Alert) -> None:
        """Start or end an incident. It keeps the summary that it started with."""
        shared = {name: getattr(alert, name) for name in Incident.__struct_fields__ if name not in ("started", "ended")}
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
