"""Findings in words. The judge sets the severity of those about flows and loads."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from operators.base import Finding
from operators.batch import Floats
from operators.findings import MAX_LISTED
from operators.traffic.alert.suspects import LINKS, RECORDS, Suspect, loads
from operators.traffic.settings import TrafficSettings

KIND = "traffic_anomaly"
NETWORK = "network"
"""The subject of a change too wide to lay on one flow or link, and the key of a flood of recorded flows."""
LINK = "link "
"""What the key of a finding about a link begins with. Links are named as flows are."""
SHIFT, TIDE = "network shift", "network tide"
"""The keys of the `info` about a change of many links, and about one of all traffic by one factor."""


def about_flow(settings: TrafficSettings, suspect: Suspect) -> Finding:
    """One flow that carries more or less than usual."""
    name, rivals = settings.flows[suspect.flow], [settings.flows[flow] for flow in suspect.rivals]
    path = _in_order(settings, suspect.path.nonzero()[0].tolist())
    inner = [settings.link_names[link] for link in path if link < len(settings.links)]
    verb = ("has grown to" if suspect.excess > 0 else "has sunk to") if suspect.gradual else "carries"
    summary = f"{flow_text(settings, suspect.flow)} {verb} {change_text(suspect.excess)} than usual"
    summary += f", over {listed(inner, 6)}" if inner else ""
    summary += ", which is not its configured path" if suspect.detoured else ""
    summary += (
        "" if suspect.spilt is None else f"; part of it is dropped, as {settings.link_names[suspect.spilt]} is full"
    )
    summary += f"; the link loads fit {listed(rivals, last='or')} about as well" if rivals else ""
    links = [settings.link_names[link] for link in path]
    more = {"score": suspect.score, "gradual": suspect.gradual, "off_path": suspect.detoured}
    told = details(suspect.excess, links, [name, *rivals], suspect.evidence) | more
    ends = [settings.nodes[node] for node in settings.flow_ends[suspect.flow].tolist() if node >= 0]
    own = [f"{word} {node}" for word, node in zip(("from", "to"), ends, strict=False)]
    # Link loads can show one change as several flows, of which one begins where the
    # other ends. Recorded flows are one event only if they share their source or their target.
    near = [f"at {node}" for node in ends]
    maybe = [f"at {settings.nodes[node]}" for node in settings.flow_ends[list(suspect.rivals)].flat if node >= 0]
    symptom = "rise" if suspect.excess > 0 else "fall"
    return Finding(
        kind=KIND,
        symptom=symptom,
        subject=name,
        summary=summary,
        details=told,
        size=abs(suspect.excess),
        nodes=list(dict.fromkeys(ends or (node for link in links for node in settings.locate(link)[0]))),
        touches=[*own, *near, *maybe * (symptom == "fall"), *links],
        explains={symptom: own if RECORDS in suspect.evidence else near},
    )


def about_flood(settings: TrafficSettings, recorded: list[Suspect]) -> Finding:
    """Many recorded flows that have changed at once, largest first."""
    subject, excess, where = NETWORK, sum(suspect.excess for suspect in recorded), ""
    for word, ends in zip(("from", "to"), settings.flow_ends[[s.flow for s in recorded]].T, strict=True):
        if ends.min() == ends.max() >= 0:
            subject = settings.nodes[ends[0]]
            where = f" {word} {subject}"
    summary = f"{len(recorded)} flows{where} changed at once, and together carry {change_text(excess)} than usual"
    summary += f", led by {settings.flows[recorded[0].flow]} with {change_text(recorded[0].excess)}"
    change = np.asarray(loads(recorded))
    links = [settings.link_names[link] for link in changed_links(change, change)]
    evidence = sorted({source for suspect in recorded for source in suspect.evidence})
    told = details(excess, links, [settings.flows[suspect.flow] for suspect in recorded], evidence)
    symptom = "rise" if excess > 0 else "fall"
    finding = Finding(kind=KIND, symptom=symptom, subject=subject, key=NETWORK, summary=summary, details=told)
    nodes = [] if subject == NETWORK else [subject]
    return replace(finding, size=abs(excess), nodes=nodes, touches=links, explains={symptom: links})


def about_load(settings: TrafficSettings, link: int, change: float, usual: float) -> Finding:
    """One link whose load has changed in a way that fits no flow."""
    name = settings.link_names[link]
    summary = f"{link_text(name)} carries {change_text(change)} than its usual {rate_text(usual)}"
    told = details(change, [name], [], [LINKS]) | {"usual_bps": usual}
    finding = about_link(settings, link, KIND, "rise" if change > 0 else "fall", summary, told)
    near = [name, *(f"at {node}" for node in finding.nodes)]
    explains = dict.fromkeys(("shift", "rise", "fall"), near)
    return replace(finding, size=abs(change), touches=[*near, NETWORK], explains=explains, crowd="links")


def one_change(settings: TrafficSettings, members: Sequence[Finding]) -> Finding:
    """For the findings of `about_load` that began together."""
    change = np.zeros(len(settings.link_names))
    for one in members:
        change[settings.link_index[one.subject]] = one.details["excess_bps"]
    finding = about_shift(settings, change, np.zeros(len(change)), [])
    links = [one.subject for one in members]
    return replace(finding, key=members[0].key, details={**finding.details, "links": links})


def about_shift(settings: TrafficSettings, change: Floats, usual: Floats, guessed: list[int]) -> Finding:
    """A change of routes, or of many flows at once, which may be the `guessed` ones."""
    changed = changed_links(change, usual)
    names, excess = [settings.link_names[link] for link in changed], float(change[changed[0]])
    more, less = ([settings.link_names[link] for link in changed if sign * change[link] > 0] for sign in (1, -1))
    if len(changed) == 1:
        summary = f"{link_text(names[0])} carries {change_text(excess)} than usual, which fits no flow's path"
    else:
        moves = [f"{word} on {listed(links)}" for word, links in (("more", more), ("less", less)) if links]
        cause = "a routing change" if more and less else "an event that involves many flows"
        summary = f"{len(changed)} links changed together by up to {rate_text(excess)}, which suggests {cause}"
        summary += f": {'; '.join(moves)}"
    told = details(excess, names, [settings.flows[flow] for flow in guessed], [LINKS])
    finding = Finding(kind=KIND, subject=NETWORK, key=SHIFT, summary=summary, details=told, severity="info")
    return replace(finding, symptom="shift", touches=[NETWORK])


def about_tide(settings: TrafficSettings, factor: float, usual: Floats, evidence: str) -> Finding:
    """All traffic has changed by one `factor` from these `usual` loads."""
    busiest = np.argsort(-usual, kind="stable").tolist()
    links, excess = [settings.link_names[link] for link in busiest], float(usual[busiest[0]]) * (factor - 1)
    summary = f"Traffic {'fell' if factor < 1 else 'rose'} by {abs(factor - 1):.0%} across the whole network"
    summary += f"; the busiest link, {links[0]}, carries {change_text(excess)} than before"
    told = details(excess, links, [], [evidence])
    finding = Finding(kind=KIND, subject=NETWORK, key=TIDE, summary=summary, details=told, severity="info")
    return replace(finding, symptom="fall" if factor < 1 else "rise", touches=links)


def about_link(
    settings: TrafficSettings, link: int, kind: str, symptom: str, summary: str, told: dict[str, Any]
) -> Finding:
    """A finding about one link, which names its routers and ports."""
    name = settings.link_names[link]
    nodes, ports = settings.locate(name)
    return Finding(
        kind=kind,
        symptom=symptom,
        subject=name,
        key=f"{LINK}{name}",
        summary=summary + ports_text(ports),
        details=told,
        nodes=nodes,
        interfaces=ports,
        touches=[name],
    )


def ports_text(ports: Sequence[str]) -> str:
    """A sentence to append to a summary, if any port is known."""
    return f". {'The port is' if len(ports) == 1 else 'The ports are'} {listed(list(ports))}" if ports else ""


def details(
    excess: float, links: Sequence[str], flows: Sequence[str], evidence: list[str], failed: Sequence[str] = ()
) -> dict[str, Any]:
    """The keys that every `traffic_anomaly` has."""
    lists = {"links": links, "flows": flows, "failed_links": failed}
    return {"excess_bps": excess, **{key: [*names[:MAX_LISTED]] for key, names in lists.items()}, "evidence": evidence}


def changed_links(change: Floats, expected: Floats) -> list[int]:
    """The links whose change is no small part of the largest one or of their own load, largest first."""
    size = np.abs(change)
    notable = size >= np.clip(np.nan_to_num(expected) / 5, size.max() / 10, size.max() / 2)
    return [link for link in np.argsort(-size, kind="stable").tolist() if notable[link]]


def flow_text(settings: TrafficSettings, flow: int) -> str:
    """As in `AMS to FRA`, which cannot be taken for the link `AMS>FRA`."""
    source, target = settings.flow_ends[flow].tolist()
    if source < 0:
        return settings.flows[flow]
    return (
        f"Traffic through {settings.nodes[source]}"
        if source == target
        else f"{settings.nodes[source]} to {settings.nodes[target]}"
    )


def link_text(name: str) -> str:
    """A link's name, with an edge's spelt out."""
    return f"The way into {name[1:]}" if name[0] == ">" else f"The way out of {name[:-1]}" if name[-1] == ">" else name


def rate_text(bps: float) -> str:
    """The size of a rate to three digits, as in `210 Mbit/s`."""
    size = float(f"{abs(bps):.3g}")
    for prefix, unit in (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if size >= unit:
            return f"{size / unit:g} {prefix}bit/s"
    return f"{size:g} bit/s"


def change_text(bps: float) -> str:
    """As in `210 Mbit/s less`."""
    return f"{rate_text(bps)} {'less' if bps < 0 else 'more'}"


def listed(names: list[str], most: int = 3, last: str = "and") -> str:
    """As in `a, b, c and 4 others`."""
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most} others"]
    return f"{', '.join(names[:-1])} {last} {names[-1]}" if names[1:] else "".join(names)


def _in_order(settings: TrafficSettings, links: list[int]) -> list[int]:
    """A path's links from its source on, between the edges by which it enters and leaves."""
    inner, first_exit = len(settings.links), len(settings.links) + len(settings.edge_nodes)
    left, path = [link for link in links if link < inner], [link for link in links if inner <= link < first_exit]
    while left:
        ahead = {settings.link_ends[link, 1] for link in left}
        first = [link for link in left if settings.link_ends[link, 0] not in ahead] or left
        path += first
        left = [link for link in left if link not in first]
    return path + [link for link in links if link >= first_exit]
