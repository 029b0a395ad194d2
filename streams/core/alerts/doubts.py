"""Doubts about a site's tables and devices, as findings."""

from collections.abc import Iterable

from operators.base import Finding
from operators.schema import Doubt

QUIET_SLOTS = 30
"""Slots without a doubt that resolve it. A fault in a device's reports may show in only some slots."""


def as_findings(doubts: Iterable[Doubt]) -> list[Finding]:
    """One finding of the kind `doubt` for each."""
    return [
        Finding(
            kind="doubt",
            subject=doubt.subject,
            key=f"{doubt.code}/{doubt.subject}",
            severity="info",
            summary=doubt.problem,
            details={"code": doubt.code, "remedy": doubt.remedy},
        )
        for doubt in doubts
    ]
