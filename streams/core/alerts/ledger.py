"""The open incidents of one site, and the alert records that open and close them."""

from typing import Any

import msgspec

from operators.findings import Finding, Severity
from streams.core.alerts.episodes import identity
from streams.records import Alert, digest, to_json

MAX_NODES = 500


class Ledger:
    """`alerts` collects the records until their owner takes them."""

    def __init__(self, site: str) -> None:
        self._site = site
        self.open: dict[str, Alert] = {}
        """By incident."""
        self.alerts: list[Alert] = []

    def fire(self, time: float, finding: Finding, severity: Severity, cause: Alert | None = None) -> str:
        """Open an incident, and return its name."""
        incident = digest(self._site, identity(finding), severity, time)
        details: dict[str, Any] = {
            **finding.details,
            "symptom": finding.symptom,
            "nodes": list(finding.nodes[:MAX_NODES]),
            "interfaces": list(finding.interfaces[:MAX_NODES]),
            **({"cause": cause.incident} if cause else {}),
        }
        self.open[incident] = Alert(
            id=f"{incident}/firing",
            incident=incident,
            site=self._site,
            kind=finding.kind,
            status="firing",
            severity=severity,
            subject=finding.subject,
            time=time,
            started=time,
            summary=finding.summary,
            details=msgspec.json.decode(to_json(details)),
        )
        self.alerts.append(self.open[incident])
        return incident

    def resolve(self, time: float, incident: str, how: str, unwatched: bool = False) -> None:
        """Close an incident. If its fault is merely `unwatched` from now on, the details say that it has not ended."""
        alert = self.open.pop(incident)
        changes = {"id": f"{incident}/resolved", "status": "resolved", "summary": f"{how}: {alert.summary}"}
        details = alert.details | {"ended": False} if unwatched else alert.details
        self.alerts.append(msgspec.structs.replace(alert, time=time, details=details, **changes))
