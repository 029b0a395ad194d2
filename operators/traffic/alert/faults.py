"""The facts about links as findings, each with what is known of its cause, and with what it explains."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from operators.batch import Array, Floats
from operators.findings import MAX_LISTED, Finding
from operators.traffic.alert.suspects import LINKS, RECORDS, Suspect, loads
from operators.traffic.alert.wording import (
    KIND,
    NETWORK,
    about_link,
    change_text,
    details,
    flow_text,
    link_text,
    listed,
    ports_text,
    rate_text,
)
from operators.traffic.facts.outages import Outages
from operators.traffic.facts.strain import FULL, Strain
from operators.traffic.measure.gatherer import TrafficSlot
from operators.traffic.settings import TrafficSettings

TOOK_ON = 0.15
"""The share of a dead link's load from which another link is said to have taken it on."""
TO_BLAME = 0.05
"""The share of a link's capacity from which a flow's excess is named as having filled it."""
BEYOND = 1.1
"""A load of this many times the capacity shows that the capacity is wrong."""


def about_outages(
    settings: TrafficSettings,
    outages: Outages,
    slot: TrafficSlot,
    gained: Floats,
    ways: Array,
    detours: Callable[[int, Floats], list[dict[str, Any]]],
) -> list[Finding]:
    """A finding for each link that is dead or may be dying, and an `info` for those that have begun to carry traffic.

    `gained` is what each link on a way round the dead ones carries more than before, and `ways` masks the
    links that flows have left and those that they have come to. `detours` gives the fullest ways round a link.
    """
    findings, names = [], settings.link_names
    less, more_on = ([names[link] for link in way.nonzero()[0].tolist()] for way in ways)
    statuses = {"shut": slot.shut, "down": slot.down, "up": slot.up}
    for link in (outages.dead | outages.suspected).nonzero()[0].tolist():
        name, lost = names[link], float(np.nan_to_num(outages.usual[link]))
        more = [names[other] for other in np.argsort(-gained, kind="stable") if gained[other] > TOOK_ON * lost > 0]
        back = [names[settings.reverse[link]]] if settings.reverse[link] >= 0 else []
        status = next((word for word, mask in statuses.items() if mask is not None and mask[link]), None)
        told = details(-lost, [name, *more], [], [LINKS], [name]) | {"status": status}
        told["detours"] = detours(link, slot.link_bps)
        finding = about_link(settings, link, KIND, "dead", "", told)
        findings.append(
            replace(
                finding,
                summary=_outage_text(told, finding.interfaces),
                severity="info" if status == "shut" else "critical",
                size=lost,
                strong=bool(outages.dead[link]),
                crowd="shut" if status == "shut" else "links",
                explains={
                    "dead": back,
                    "loss": [name],
                    "shift": [NETWORK],
                    "rise": [NETWORK, *more_on],
                    "fall": [name, *less],
                },
            )
        )
    if woken := outages.woken.nonzero()[0].tolist():
        up, load = [names[link] for link in woken], float(slot.link_bps[woken[0]])
        summary = f"Traffic crosses {listed(up)}, which had carried nothing"
        finding = about_link(settings, woken[0], KIND, "rise", summary, details(load, up, [], [LINKS]))
        findings.append(replace(finding, key="links up", severity="info", touches=()))
    return findings


def one_outage(members: Sequence[Finding]) -> Finding:
    """For links that died together, which are told in the order of their names."""
    members = sorted(members, key=lambda one: one.subject)
    down, excess = [one.subject for one in members], members[0].details["excess_bps"]
    more = list(dict.fromkeys(link for one in members for link in one.details["links"] if link not in down))
    ports = list(dict.fromkeys(port for one in members for port in one.interfaces))
    told = {**members[0].details, **details(excess, down + more, [], [LINKS]), "failed_links": down}
    ways = {way["link"]: way for one in members for way in one.details["detours"]}.values()
    told["detours"] = sorted(ways, key=lambda way: (-(way["utilisation"] or 0), -way["load_bps"]))[:MAX_LISTED]
    return replace(members[0], summary=_outage_text(told, ports), details=told)


def about_strain(
    settings: TrafficSettings, strain: Strain, suspects: list[Suspect], level: Floats, dead: Array
) -> list[Finding]:
    """A finding for each link that is full or lossy, weak until that is sure. `suspects` come largest first.

    Flow records can show a surge before the counters do. So a link is also suspected of being full if the suspects
    would fill it, on top of its usual `level`.
    """
    findings, offered = [], level + loads([one for one in suspects if RECORDS in one.evidence])
    swelled = (offered > level) & (offered >= FULL * settings.capacity_bps)
    for link in (strain.filling | swelled).nonzero()[0].tolist():
        name, bps, capacity = settings.link_names[link], float(strain.bps[link]), float(settings.capacity_bps[link])
        causes = [one for one in suspects if one.excess * one.path[link] >= TO_BLAME * capacity]
        flows = [settings.flows[one.flow] for one in causes]
        summary = f"{link_text(name)} is full: it carries {rate_text(bps)} of its {rate_text(capacity)}"
        if bps > BEYOND * capacity:
            summary += ", so its capacity_bps may be too low"
        if causes:
            summary += f"; {flow_text(settings, causes[0].flow)} carries {change_text(causes[0].excess)} than usual"
        elif dead.any():
            summary += f", while nothing crosses {listed([settings.link_names[one] for one in dead.nonzero()[0]])}"
        told = {"links": [name], "flows": flows[:MAX_LISTED], "load_bps": bps, "capacity_bps": capacity}
        finding = about_link(settings, link, "link_saturated", "full", summary, told | {"evidence": [LINKS]})
        explains = {symptom: [name] for symptom in ("loss", "shift", "rise", "fall")}
        findings.append(replace(finding, strong=bool(strain.is_full[link]), explains=explains))
    for link in (strain.lossy | strain.losing).nonzero()[0].tolist():
        name, loss, lost = settings.link_names[link], float(strain.loss[link]), float(strain.lost_bps[link])
        summary = f"{name} loses {loss:.0%} of its traffic: its far end receives {rate_text(lost)} less than is sent"
        told = {"links": [name], "loss": loss, "lost_bps": lost, "evidence": [LINKS]}
        finding = about_link(settings, link, "lossy_link", "loss", summary, told)
        # The loads show what it drops as a fall of the paths that begin at its far end.
        target = settings.nodes[settings.link_ends[link, 1]]
        explains = {symptom: [name, f"from {target}", f"at {target}"] for symptom in ("fall", "shift")}
        sure = bool(strain.lossy[link])
        # A suspicion has a key of its own, or two ends that merely swing would keep an incident open.
        key, strong = finding.key + " perhaps" * (not sure), sure and bool(strain.losing[link])
        findings.append(replace(finding, key=key, strong=strong, size=max(lost, 1.0), explains=explains))
    return findings


def _outage_text(told: Mapping[str, Any], ports: Sequence[str]) -> str:
    down, lost = told["failed_links"], -told["excess_bps"]
    more, are = [link for link in told["links"] if link not in down], "is" if len(down) == 1 else "are"
    summary = {"shut": f"{listed(down)} {are} shut down on purpose", "down": f"{listed(down)} {are} down"}.get(
        told["status"], f"Nothing crosses {listed(down)}"
    )
    summary += f", where {down[0]} usually carries {rate_text(lost) if lost else 'nothing'}"
    summary += ", although its ports are up" if told["status"] == "up" else ""
    summary += f"; {listed(more)} took on more, so traffic was probably rerouted" if more else ""
    if way := next(iter(told["detours"]), None):
        used = "" if way["utilisation"] is None else f", which is {way['utilisation']:.0%} of its capacity"
        summary += (
            f". The {'fullest' if used else 'busiest'} detour, {way['link']}, has {rate_text(way['load_bps'])}{used}"
        )
    return summary + ports_text(ports)
