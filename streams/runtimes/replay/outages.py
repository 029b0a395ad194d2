"""Alerts for a Prometheus that cannot be read.

Its samples may only be out of reach, so its sites' time stands still and they never fall silent by themselves.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from operators.base import Finding
from operators.findings import Symptom
from operators.gaps import LEAST_GAP
from streams.core.alerts.incidents import Incidents
from streams.core.sites.site import Site
from streams.inputs.sources.server import GrowingServer
from streams.records import Record

ROUND_SECONDS = 0.25
"""How often the servers are looked at, which is this origin's slot."""


class ServerOutages:
    """A critical `silence` incident for each site whose server has failed for as long as silence takes."""

    def __init__(self) -> None:
        self._incidents: dict[str, Incidents] = {}
        self._since: dict[GrowingServer, float] = {}

    def update(self, servers: Sequence[GrowingServer], sites: Mapping[str, Site], now: float) -> Iterator[Record]:
        """The alerts as of the wall time `now`. The gap that an outage leaves in the samples wakes nobody again."""
        self._since = {one: self._since.get(one, now) for one in servers if one.problem}
        findings: dict[str, list[Finding]] = {site: [] for site in self._incidents}
        for one, since in self._since.items():
            site = one.server.site
            finding = Finding(
                kind="silence",
                subject=one.name,
                key=f"server/{one.name}",
                severity="critical",
                summary=f"No samples for {site.name}: {one.problem}",
                details={"last_heard": one.bookmark.reached or since, "whole_site": True},
                strong=now - since >= LEAST_GAP * site.settings.slot,
            )
            findings.setdefault(site.name, []).append(finding)
            if finding.strong:
                sites[site.name].model.silence.told_until = now
        for name, own in findings.items():
            yield from (alert.record() for alert in self._of(name).update(round(now, 3), own))

    def save(self) -> dict[str, Any]:
        """As JSON values."""
        return {site: incidents.save() for site, incidents in self._incidents.items()}

    def load(self, saved: dict[str, Any]) -> None:
        for site, incidents in saved.items():
            self._of(site).load(incidents)

    def _of(self, site: str) -> Incidents:
        return self._incidents.setdefault(site, Incidents(site, ROUND_SECONDS, {"silence": Symptom(quiet=1)}))
