"""Findings in words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from operators.base import Finding, Severity
from operators.batch import Floats
from operators.traffic.settings import TrafficSettings

KIND = "traffic_anomaly"
NETWORK = "network"
"""The key of the one incident that stands for a change too wide to lay on single flows."""
TIDE = "network tide"
"""The key of a step of all traffic, which must not hide a link that fails meanwhile."""
MAX_LISTED = 50


@dataclass(frozen=True, slots=True)
class Suspect:
    """An unusual flow, with the `evidence` against it and the `rivals` that it cannot be told from."""

    flow: int
    excess: float
    score: float
    strong: bool
    evidence: list[str]
    rivals: Sequence[int] = ()


def about_flow(settings: TrafficSettings, suspect: Suspect, links: list[str], failed: list[str]) -> Finding:
    """One flow that carries more or less than usual over `links`, of which some may have `failed`."""
    name, rivals = settings.flows[suspect.flow], [settings.flows[flow] for flow in suspect.rivals]
    source, target = settings.flow_ends[suspect.flow].tolist()
    who = name if source < 0 else f"{settings.nodes[source]} to {settings.nodes[target]}"
    summary = f"{who} carries {_change(suspect.excess)} than usual, over {_listed(links, 6)}"
    if failed:
        summary += f"; nothing at all crosses {_listed(failed)}"
    if rivals:
        summary += f"; the link loads fit {_listed(rivals, last='or')} about as well"
    details = {
        "excess_bps": suspect.excess,
        "score": suspect.score,
        "links": links,
        "flows": [name, *rivals][:MAX_LISTED],
        "failed_links": failed,
        "evidence": suspect.evidence,
    }
    severity: Severity = "critical" if failed else "warning"
    return Finding(kind=KIND, subject=name, summary=summary, details=details, strong=suspect.strong, severity=severity)


def about_network(settings: TrafficSettings, suspects: list[Suspect], change: Floats, failed: list[int]) -> Finding:
    """A failed link, a change of routes or many flows at once. `change` is each link's excess, or 0 if it is small."""
    changed = [link for link in np.argsort(-np.abs(change), kind="stable").tolist() if change[link]]
    more, less = ([settings.link_names[link] for link in changed if sign * change[link] > 0] for sign in (1, -1))
    suspects = sorted(suspects, key=lambda suspect: -abs(suspect.excess))
    recorded = [suspect for suspect in suspects if "flow_records" in suspect.evidence]
    down = [settings.link_names[link] for link in failed]
    subject = NETWORK
    if failed:
        subject, excess = down[0], float(change[failed[0]])
        summary = f"Nothing crosses {_listed(down)}, where {down[0]} usually carries {rate_text(excess)}"
        summary += f"; {_listed(more)} took on more, so traffic was probably rerouted" if more else ""
    elif len(recorded) > 1:
        excess, where = sum(suspect.excess for suspect in recorded), ""
        for word, ends in zip(("from", "to"), settings.flow_ends[[s.flow for s in recorded]].T, strict=True):
            if ends.min() == ends.max() >= 0:
                subject = settings.nodes[ends[0]]
                where = f" {word} {subject}"
        summary = f"{len(recorded)} flows{where} changed at once, and together carry {_change(excess)} than usual"
        summary += f", led by {settings.flows[recorded[0].flow]} with {_change(recorded[0].excess)}"
    else:
        excess = float(change[changed[0]]) if changed else 0.0
        moves = [f"{word} on {_listed(links)}" for word, links in (("more", more), ("less", less)) if links]
        cause = "a routing change" if more and less else "an event that involves many flows"
        summary = f"{len(changed)} links changed at once by up to {rate_text(excess)}, which suggests {cause}"
        summary += f": {'; '.join(moves)}" if moves else ""
    evidence = {source for suspect in suspects for source in suspect.evidence} | ({"links"} if failed else set())
    details = {
        "excess_bps": excess,
        "links": [settings.link_names[link] for link in changed[:MAX_LISTED]],
        "flows": [settings.flows[suspect.flow] for suspect in (recorded or suspects)[:MAX_LISTED]],
        "failed_links": down[:MAX_LISTED],
        "evidence": sorted(evidence),
    }
    strong = bool(failed) or any(suspect.strong for suspect in suspects)
    severity: Severity = "critical" if failed else "warning"
    return Finding(
        kind=KIND, key=NETWORK, subject=subject, summary=summary, details=details, strong=strong, severity=severity
    )


def about_tide(settings: TrafficSettings, factor: float, loads: Floats, evidence: list[str]) -> Finding:
    """All traffic has stepped by one `factor`, after which the links carry these `loads`."""
    busiest = np.argsort(-loads, kind="stable")[:MAX_LISTED].tolist()
    links, excess = [settings.link_names[link] for link in busiest], float(loads[busiest[0]]) * (1 - 1 / factor)
    summary = f"Traffic {'fell' if factor < 1 else 'rose'} by {abs(factor - 1):.0%} across the whole network"
    summary += f"; the busiest link, {links[0]}, carries {_change(excess)} than before"
    details = {"excess_bps": excess, "links": links, "flows": [], "failed_links": [], "evidence": evidence}
    return Finding(kind=KIND, key=TIDE, subject=NETWORK, summary=summary, details=details, strong=True)


def unobserved(subject: str) -> Finding:
    """Keeps an incident open while nothing is known about its subject."""
    return Finding(kind=KIND, subject=subject, summary=f"{subject} is not being measured", strong=False)


def rate_text(bps: float) -> str:
    """The size of a rate to three digits, as in `210 Mbit/s`."""
    size = float(f"{abs(bps):.3g}")
    for prefix, unit in (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if size >= unit:
            return f"{size / unit:g} {prefix}bit/s"
    return f"{size:g} bit/s"


def _change(bps: float) -> str:
    return f"{rate_text(bps)} {'less' if bps < 0 else 'more'}"


def _listed(names: list[str], most: int = 3, last: str = "and") -> str:
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most} others"]
    return f"{', '.join(names[:-1])} {last} {names[-1]}" if names[1:] else "".join(names)
