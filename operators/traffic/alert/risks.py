"""Findings about links that the failure of one circuit would fill."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from operators.findings import MAX_LISTED, Finding, Symptom
from operators.traffic.alert.wording import listed, rate_text
from operators.traffic.settings import TrafficSettings


@dataclass(frozen=True, slots=True)
class Risk:
    """A link, the circuit whose failure would load it most, and its loads before and after that."""

    link: str
    circuit: str
    bps: float
    worst_bps: float


def about_risks(settings: TrafficSettings, risks: Sequence[Risk], caveats: Sequence[str]) -> list[Finding]:
    """An `info` for each link that the site still has with a capacity. `caveats` are reasons to distrust them."""
    findings = []
    for risk in (one for one in risks if one.link in settings.link_index):
        capacity = float(settings.capacity_bps[settings.link_index[risk.link]])
        if not np.isfinite(capacity):
            continue
        used, (nodes, ports) = risk.worst_bps / capacity, settings.locate(risk.link)
        summary = (
            f"If the circuit {risk.circuit} failed, {risk.link} would have to carry {rate_text(risk.worst_bps)},"
            f" which is {used:.0%} of its capacity; it carries {rate_text(risk.bps)} now"
        )
        told = {"links": [risk.link], "circuit": risk.circuit, "load_bps": risk.bps, "capacity_bps": capacity}
        findings.append(
            Finding(
                kind="low_headroom",
                symptom="risk",
                subject=risk.link,
                key=f"risk {risk.link}",
                summary=". ".join([summary, *caveats]),
                details=told | {"worst_bps": risk.worst_bps, "worst_utilisation": used},
                severity="info",
                strong=used >= 1,
                size=used,
                nodes=nodes,
                interfaces=ports,
                crowd="risks",
            )
        )
    return findings


def _one_risk(members: Sequence[Finding]) -> Finding:
    first, links = members[0], [one.subject for one in members]
    summary = f"{first.summary}. One failure would also fill {listed(links[1:])}"
    return replace(first, summary=summary, details={**first.details, "links": links[:MAX_LISTED]})


RISK = Symptom(quiet=1, merge=_one_risk)
"""It changes only with a new plan, so it cannot flicker. Those that one plan finds share an incident."""
