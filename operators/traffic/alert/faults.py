"""The facts about links as findings, each with what is known of its cause."""

from dataclasses import replace

import numpy as np

from operators.base import Finding
from operators.batch import Array, Floats
from operators.traffic.alert.suspects import LINKS, Suspect
from operators.traffic.alert.wording import (
    KIND,
    MAX_LISTED,
    change_text,
    details,
    flow_text,
    link_text,
    listed,
    rate_text,
)
from operators.traffic.facts.outages import Outages
from operators.traffic.facts.strain import Strain
from operators.traffic.settings import TrafficSettings

TOOK_ON = 0.15
"""The share of a dead link's load from which another link is said to have taken it on."""
FALLING = 0.9
"""A link under this share of its forecast may have died during the slot."""
TO_BLAME = 0.05
"""The share of a link's capacity from which a flow's excess is named as having filled it."""
BEYOND = 1.1
"""A load of this many times the capacity shows that the capacity is wrong."""


def about_outages(
    settings: TrafficSettings, outages: Outages, bps: Floats, expected: Floats, detour: Array | bool
) -> list[Finding]:
    """A critical finding for each outage, and an `info` for the links that have begun to carry traffic.

    `detour` masks the links over which the routing without the dead ones leads more flows.
    """
    findings, names = [], settings.link_names
    gained, falling = np.where(detour, np.nan_to_num(bps - expected), 0.0), ~(bps >= FALLING * expected)
    for key in sorted({*outages.outage} - {""}):
        dead = [link for link, outage in enumerate(outages.outage) if outage == key]
        down, lost = [names[link] for link in dead], float(np.nan_to_num(outages.usual[dead[0]]))
        more = [names[link] for link in np.argsort(-gained, kind="stable") if gained[link] > TOOK_ON * lost]
        summary = f"Nothing crosses {listed(down)}, where {down[0]} usually carries {rate_text(lost)}"
        summary += f"; {listed(more)} took on more, so traffic was probably rerouted" if more else ""
        told = details(-lost, down + more, [], [LINKS], down)
        finding = Finding(kind=KIND, key=key, subject=down[0], summary=summary, details=told, severity="critical")
        findings.append(replace(finding, strong=not outages.is_spreading(dead, falling)))
    if woken := outages.woken.nonzero()[0].tolist():
        up, load = [names[link] for link in woken], float(bps[woken[0]])
        summary = f"Traffic crosses {listed(up)}, which had carried nothing"
        told = details(load, up, [], [LINKS])
        findings.append(
            Finding(kind=KIND, key="links up", subject=up[0], summary=summary, details=told, severity="info")
        )
    return findings


def about_strain(settings: TrafficSettings, strain: Strain, suspects: list[Suspect], dead: list[str]) -> list[Finding]:
    """A warning for each link that is saturated, and for each that is lossy. `suspects` come largest first."""
    findings = []
    for link in strain.saturated.nonzero()[0].tolist():
        name, bps, capacity = settings.link_names[link], float(strain.bps[link]), float(settings.capacity_bps[link])
        causes = [one for one in suspects if one.excess * one.path[link] >= TO_BLAME * capacity]
        flows = [settings.flows[one.flow] for one in causes]
        summary = f"{link_text(name)} is full: it carries {rate_text(bps)} of its {rate_text(capacity)}"
        if bps > BEYOND * capacity:
            summary += ", so its capacity_bps may be too low"
        if causes:
            summary += f"; {flow_text(settings, causes[0].flow)} carries {change_text(causes[0].excess)} than usual"
        elif dead:
            summary += f", while nothing crosses {listed(dead)}"
        told = {"links": [name], "flows": flows[:MAX_LISTED], "load_bps": bps, "capacity_bps": capacity}
        findings.append(Finding(kind="link_saturated", subject=name, summary=summary, details=told))
    for link in strain.lossy.nonzero()[0].tolist():
        name, loss, lost = settings.link_names[link], float(strain.loss[link]), float(strain.lost_bps[link])
        summary = f"{name} loses {loss:.0%} of its traffic: its far end receives {rate_text(lost)} less than is sent"
        summary += "; the link is full" if strain.saturated[link] else ""
        told = {"links": [name], "loss": loss, "lost_bps": lost, "evidence": [LINKS]}
        findings.append(Finding(kind="lossy_link", subject=name, summary=summary, details=told))
    return findings
