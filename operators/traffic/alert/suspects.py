"""Joins the estimates from links and from flow records, on both time scales, into one list of unusual flows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from operators.batch import Floats
from operators.traffic.estimate.paths import Paths
from operators.traffic.estimate.result import Estimate

LINKS, RECORDS = "links", "flow_records"
ACCOUNTED = 0.6
"""The share of a change that another kind of evidence must show, to be about the same thing."""


@dataclass(frozen=True, slots=True)
class Suspect:
    """An unusual flow, with the `evidence` against it and the `rivals` that it cannot be told from."""

    flow: int
    excess: float
    score: float
    path: Floats
    """Its share of each link."""
    evidence: list[str]
    rivals: Sequence[int] = ()
    gradual: bool = False
    """Whether only the long time scale shows it."""
    detoured: bool = False
    """Whether the `path` is not the one that the routing gives."""
    early: bool = False
    """Whether the next slot's polls may yet show it to be part of a longer path."""
    spilt: int | None = None
    """The full link before which part of the excess is dropped."""


def suspects(paths: Paths, by_links: Estimate, by_records: Estimate) -> list[Suspect]:
    """The largest first. Flow records name a flow exactly, so they lead; the links confirm, and add what they miss."""
    recorded = _of(by_records, paths, RECORDS)
    inferred = _of(by_links, paths, LINKS) if by_links.shift is None else {}
    found = list(inferred.values())
    if recorded:
        from_links, from_records = loads(found), loads([*recorded.values()])
        found = [one for one in found if one.flow not in recorded and not holds(from_records, one.excess * one.path)]
        for flow, one in recorded.items():
            same = inferred.get(flow)
            if same and same.excess * one.excess > 0:
                one = replace(_surer(one, same), path=same.path, detoured=same.detoured)
            confirmed = same or holds(from_links, one.excess * one.path)
            found.append(replace(one, evidence=[RECORDS, LINKS]) if confirmed else one)
    return sorted(found, key=lambda one: (-abs(one.excess), one.flow))


def loads(some: Sequence[Suspect]) -> Floats | float:
    """What their excess puts on each link."""
    return sum((one.excess * one.path for one in some), 0.0)


def holds(changes: Floats | float, change: Floats) -> bool:
    """Whether these changes of the links' loads hold most of that one."""
    return bool(np.sum(changes * change) > ACCOUNTED * (change @ change))


def _of(estimate: Estimate, paths: Paths, evidence: str) -> dict[int, Suspect]:
    found: dict[int, Suspect] = {}
    slow = estimate.slow
    for scale in (estimate, *([slow] if slow and slow.shift is None else [])):
        for flow in scale.unusual:
            score = float(scale.score[flow])
            one = Suspect(
                flow=flow,
                excess=float(scale.excess[flow]),
                score=score,
                path=scale.detours.get(flow, paths.of(flow)),
                evidence=[evidence],
                rivals=scale.rivals.get(flow, []),
                gradual=scale is slow,
                detoured=flow in scale.detours,
                early=flow in scale.early,
            )
            if (sudden := found.get(flow)) is None:
                found[flow] = one
            elif sudden.excess * one.excess > 0:
                found[flow] = replace(_surer(sudden, one), excess=sudden.excess + one.excess)
    return found


def _surer(one: Suspect, same: Suspect) -> Suspect:
    """The first of two accounts of one flow, with the higher of their scores."""
    return replace(one, score=max(one.score, same.score, key=abs))
