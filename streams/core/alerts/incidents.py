"""Opens an incident on a strong finding, and resolves it when findings have stayed away."""

from collections.abc import Iterable
from typing import Any

import msgspec

from operators.base import SEVERITIES, Finding
from streams.records import Alert, digest, to_json
from streams.text.times import show_duration

QUIET_SLOTS = 3
"""Slots without a finding that resolve an incident. Fewer would let a flickering fault page again and again."""


class Incidents:
    """The firing incidents of one site from one origin of findings."""

    def __init__(self, site: str, quiet_slots: int = QUIET_SLOTS) -> None:
        self._site, self._quiet_slots = site, quiet_slots
        self._open: dict[tuple[str, str], tuple[Alert, int]] = {}

    @property
    def firing(self) -> list[Alert]:
        return [alert for alert, _ in self._open.values()]

    def update(self, time: float, findings: Iterable[Finding], informative: bool = True) -> list[Alert]:
        """The alerts of the slot that starts at `time`. A slot that is not `informative` resolves nothing."""
        alerts, seen = [], set()
        for finding in sorted(findings, key=lambda finding: -SEVERITIES.index(finding.severity)):
            seen.add(key := (finding.kind, finding.key or finding.subject))
            if finding.strong and key in self._open and _outgrows(finding, earlier := self._open[key][0]):
                del self._open[key]
                alerts.append(_resolved(earlier, time, f"Grew into a {finding.severity} incident"))
            if finding.strong and key not in self._open:
                alerts.append(self._fire(time, key, finding))
                self._open[key] = alerts[-1], 0
        for key, (alert, quiet) in list(self._open.items()):
            self._open[key] = alert, (quiet := 0 if key in seen else quiet + informative)
            if quiet >= self._quiet_slots:
                del self._open[key]
                alerts.append(_resolved(alert, time, f"Ended after {show_duration(time - alert.started)}"))
        return alerts

    def abandon(self, time: float, why: str) -> list[Alert]:
        """Resolve everything, because nothing will watch it any longer."""
        alerts = [_resolved(alert, time, why) for alert in self.firing]
        self._open.clear()
        return alerts

    def _fire(self, time: float, key: tuple[str, str], finding: Finding) -> Alert:
        incident = digest(self._site, *key, time)
        return Alert(
            id=f"{incident}/firing",
            incident=incident,
            site=self._site,
            kind=finding.kind,
            status="firing",
            severity=finding.severity,
            subject=finding.subject,
            time=time,
            started=time,
            summary=finding.summary,
            details=msgspec.json.decode(to_json(dict(finding.details))),
        )

    def save(self) -> list[Any]:
        """As JSON values."""
        return [[key[1], quiet, msgspec.to_builtins(alert)] for key, (alert, quiet) in self._open.items()]

    def load(self, saved: list[Any]) -> None:
        """The inverse of `save`."""
        self._open = {(alert["kind"], key): (Alert(**alert), quiet) for key, quiet, alert in saved}


def _outgrows(finding: Finding, alert: Alert) -> bool:
    return SEVERITIES.index(finding.severity) > SEVERITIES.index(alert.severity)


def _resolved(alert: Alert, time: float, how: str) -> Alert:
    changes = {"id": f"{alert.incident}/resolved", "status": "resolved", "summary": f"{how}: {alert.summary}"}
    return msgspec.structs.replace(alert, time=time, **changes)
