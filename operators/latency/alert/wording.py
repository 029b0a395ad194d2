"""Puts slow and lossy pairs, nodes and links into words."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from operators.base import Finding
from operators.batch import Array
from operators.findings import MAX_LISTED
from operators.latency.estimate.faults import Fault
from operators.latency.estimate.groups import Groups, Scope
from operators.latency.measure.paths import RoundTrips
from operators.latency.settings import LatencySettings

DEAD = 0.75
"""A link or node that loses this share of its probes is down."""
LOOKS = {
    "congestion": "It varies from slot to slot, like congestion",
    "route_change": "It is a steady step, like a change of route",
    "drift": "It came gradually, without jitter",
}


class Wording:
    """`probed` gives the mask of the rows that were probed lately."""

    def __init__(
        self, settings: LatencySettings, groups: Groups, paths: RoundTrips, probed: Callable[[], Array]
    ) -> None:
        self._settings, self._nodes = settings, settings.node_names
        self._groups, self._paths, self._probed = groups, paths, probed

    def subject(self, scope: Scope, place: int) -> str:
        """The name of a span, node or pair."""
        if scope == Scope.PAIR:
            return ">".join(self._ends(place))
        if scope == Scope.SITE:
            return "many nodes"
        return self._paths.name(place) if scope == Scope.SPAN else self._nodes[place]

    def finding(self, fault: Fault) -> Finding:
        """For one fault, without its severity."""
        if fault.scope == Scope.SPAN:
            summary, details = self._of_link(fault)
        elif fault.scope == Scope.PAIR:
            summary, details = self._of_pair(fault)
        else:
            summary, details = self._of_node(fault)
        if fault.symptom == "delay":
            summary += f". {LOOKS[fault.looks_like]}"
        subject = self.subject(fault.scope, fault.place)
        nodes, ports = self._locate(fault)
        if ports:
            summary += f". Its ports are {' and '.join(ports)}"
        return Finding(
            kind=_kind(fault),
            symptom=fault.symptom,
            subject=subject,
            key=">".join(sorted(nodes)) if fault.scope == Scope.PAIR else "",
            summary=summary,
            details=details | _measures(fault) | {"evidence": ["probes"]},
            size=fault.excess_ms,
            nodes=nodes,
            interfaces=ports,
            crowd={Scope.SPAN: "links", Scope.PAIR: "pairs"}.get(fault.scope, "nodes"),
        )

    def _locate(self, fault: Fault) -> tuple[list[str], list[str]]:
        if fault.scope == Scope.SPAN:
            places = [self._settings.locate(link) for link in self._paths.links_of(np.array([fault.place]))]
            return places[0][0], list(dict.fromkeys(port for _, ports in places for port in ports))
        if fault.scope == Scope.PAIR:
            return [*self._ends(fault.place)], []
        return [] if fault.scope == Scope.SITE else [self._nodes[fault.place]], []

    def _of_pair(self, fault: Fault) -> tuple[str, dict[str, Any]]:
        source, target = self._ends(fault.place)
        if fault.symptom == "delay":
            words = f"take {_ms(fault.rtt_ms)}, against the usual {_ms(fault.usual_ms)}"
        elif fault.never_answered:
            words = "have never been answered"
        else:
            words = f"are being lost: {fault.loss:.0%} of the probes"
        pair = int(self._groups.source[fault.place] * len(self._nodes) + self._groups.target[fault.place])
        details = {"source": source, "target": target, "links": self._paths.crossed_by(pair)}
        return f"Round trips from {source} to {target} {words}", details

    def _of_node(self, fault: Fault) -> tuple[str, dict[str, Any]]:
        details: dict[str, Any] = {"pairs": fault.hit}
        if fault.scope == Scope.SITE:
            ends = np.union1d(self._groups.source[self._probed()], self._groups.target[self._probed()]).tolist()
            details |= {"count": len(ends), "subjects": [self._nodes[node] for node in ends[:MAX_LISTED]]}
            where = "all over the site"
        else:
            details["node"] = node = self._nodes[fault.place]
            way = {Scope.SOURCE: "from", Scope.TARGET: "to", Scope.HOST: "to and from", Scope.ROUTER: "through"}
            where = f"{way[fault.scope]} {node}"
        extent = f"on {fault.hit} of {fault.probed} probed paths"
        if fault.symptom == "delay":
            return f"Round trips {where} take {_ms(fault.excess_ms)} longer than usual, {extent}", details
        if fault.never_answered:
            return f"Probes {where} have never been answered, {extent}", details
        return f"{fault.loss:.0%} of the probes {where} are lost, {extent}", details

    def _of_link(self, fault: Fault) -> tuple[str, dict[str, Any]]:
        twins = [self._groups.locate(twin) for twin in self._groups.twins(fault.group, self._probed()).tolist()]
        links = self._paths.links_of(np.array([fault.place, *(at for scope, at in twins if scope == Scope.SPAN)]))
        details: dict[str, Any] = {"links": links, "pairs": fault.hit}
        if fault.symptom == "delay":
            words = f"adds {_ms(fault.excess_ms)} to a round trip"
        elif fault.loss >= DEAD:
            words, details["failed_links"] = f"is down: it loses {fault.loss:.0%} of the probes", links
        else:
            words = f"loses {fault.loss:.0%} of the probes"
        others = ", ".join(self.subject(*twin) for twin in twins[:5])
        doubt = f"; the probes cannot tell it from {others}" if others else ""
        return f"Link {self._paths.name(fault.place)} {words}, on {fault.hit} probed paths{doubt}", details

    def _ends(self, row: int) -> tuple[str, str]:
        return self._nodes[self._groups.source[row]], self._nodes[self._groups.target[row]]


def crowd_finding(members: Sequence[Finding]) -> Finding:
    """For the findings of one crowd, if they are too many to tell singly."""
    first, named = members[0], members[:MAX_LISTED]
    subjects = [one.subject for one in named]
    details: dict[str, Any] = {"count": len(members), "subjects": subjects, "evidence": ["probes"]}
    for key in ("links", "failed_links") if first.crowd == "links" else ():
        if links := [link for one in named for link in one.details.get(key, ())]:
            details[key] = links
    trouble = "are slow at once" if first.symptom == "delay" else "are losing probes at once"
    if all(one.details.get("never_answered") for one in members):
        trouble = "have never answered"
    summary = f"{len(members):,} {first.crowd} {trouble}, among them {', '.join(subjects[:3])}"
    subject = f"many {first.crowd}"
    return replace(first, subject=subject, summary=summary, details=details, severity="critical")


def _kind(fault: Fault) -> str:
    if fault.scope != Scope.SPAN:
        return "latency_anomaly"
    return "slow_link" if fault.symptom == "delay" else "lossy_link"


def _measures(fault: Fault) -> dict[str, Any]:
    if fault.symptom == "loss":
        return {"loss": round(fault.loss, 3), "never_answered": fault.never_answered}
    sizes = {"excess_ms": fault.excess_ms}
    if fault.scope != Scope.SPAN:
        sizes |= {"rtt_ms": fault.rtt_ms, "usual_ms": fault.usual_ms}
    rounded = {name: float(f"{value:.4g}") for name, value in sizes.items()}
    return {"looks_like": fault.looks_like, **rounded}


def _ms(value: float) -> str:
    return f"{value:,.0f} ms" if value >= 100 else f"{value:.3g} ms"
