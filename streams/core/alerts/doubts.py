"""Doubts about a site's tables and devices, as findings."""

from collections.abc import Iterable

from operators.base import Finding
from operators.findings import Symptom
from operators.schema import Doubt, Settings

SYMPTOM = Symptom(quiet=30)
"""A fault in a device's reports may show in only some slots."""


def as_findings(doubts: Iterable[Doubt], settings: Settings) -> list[Finding]:
    """One finding of the kind `doubt` for each."""
    return [
        Finding(
            kind="doubt",
            subject=doubt.subject,
            key=f"{doubt.code}/{doubt.subject}",
            severity="info",
            summary=doubt.problem,
            details={"code": doubt.code, "remedy": doubt.remedy},
            nodes=nodes,
            interfaces=ports,
        )
        for doubt in doubts
        for nodes, ports in [settings.locate(doubt.subject)]
    ]
