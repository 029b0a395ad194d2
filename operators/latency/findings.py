"""Puts slow and lossy pairs, nodes and links into words."""

import numpy as np

from operators.base import Finding
from operators.batch import Array
from operators.latency.causes import Cause
from operators.latency.link_delays import LinkDelays
from operators.latency.pairs import median

MAX_INCIDENTS = 5
"""More pairs, nodes or links than this at once make one incident."""
CRITICAL_LOSS = 0.75


def pair_finding(source: str, target: str, symptom: str, record: Array, links: list[str], new: bool) -> Finding:
    """For one pair, given its record as an array of one. Both directions share an incident."""
    measures = _measures(record, symptom)
    if symptom == "delay":
        words = f"take {_ms(measures['rtt_ms'])}, against the usual {_ms(measures['usual_ms'])}"
    else:
        words = f"are being lost: {measures['loss']:.0%} of the probes"
    return Finding(
        kind="latency_anomaly",
        subject=f"{source}>{target}",
        key=">".join(sorted((source, target))),
        summary=f"Round trips from {source} to {target} {words}",
        details={"source": source, "target": target, "symptom": symptom, "links": links, **measures},
        strong=new,
    )


def node_finding(node: str, symptom: str, cause: Cause, records: Array) -> Finding:
    """For a node, given the records of all pairs."""
    records = records[cause.pairs]
    measures = _measures(records, symptom) if len(records) else {}
    extent = f"on {len(records)} of its {cause.probed} probed paths"
    if not measures:
        summary = f"{node} is recovering"
    elif symptom == "delay":
        summary = f"Round trips of {node} take {_ms(measures['excess_ms'])} longer than usual, {extent}"
    else:
        summary = f"{node} loses {measures['loss']:.0%} of the probes, {extent}"
    return Finding(
        kind="latency_anomaly",
        subject=node,
        summary=summary,
        details={"node": node, "symptom": symptom, "pairs": len(records), **measures},
        strong=cause.new,
        severity="critical" if measures.get("loss", 0) >= CRITICAL_LOSS else "warning",
    )


def link_finding(links: LinkDelays, cause: Cause, records: Array, probed: Array) -> Finding:
    """For a span, given the records of all pairs and a mask of those `probed` lately."""
    records, name, twins = records[cause.pairs], links.name(cause.place), links.twins(cause.place, probed)
    excess = float(f"{links.delays_ms[twins].sum():.4g}")
    others = [links.name(twin) for twin in twins.tolist() if twin != cause.place]
    doubt = f"; the probes cannot tell it from {', '.join(others[:MAX_INCIDENTS])}" if others else ""
    return Finding(
        kind="slow_link",
        subject=name,
        summary=f"Link {name} adds {_ms(excess)} to a round trip, on {len(records)} probed paths{doubt}",
        details={"links": links.links_of(twins), "excess_ms": excess, "pairs": len(records)},
        strong=cause.new,
    )


def crowd_finding(kind: str, what: str, subjects: list[str], new: bool) -> Finding:
    """For too many `what` (pairs, nodes or links) to report singly."""
    trouble = "slow" if kind == "slow_link" else "slow or losing probes"
    return Finding(
        kind=kind,
        subject=f"many {what}",
        summary=f"{len(subjects):,} {what} are {trouble} at once, among them {', '.join(subjects[:3])}",
        details={"count": len(subjects), "subjects": subjects[:50]},
        strong=new,
        severity="critical",
    )


def _measures(records: Array, symptom: str) -> dict[str, float]:
    if symptom == "loss":
        return {"loss": round(float(records["loss"]["hits"].sum() / max(records["loss"]["trials"].sum(), 1)), 3)}
    # One slow slot does not move a median of three.
    level = np.where(records["delay"]["hits"] > 1, median(records["recent"]), records["recent"][:, 0])
    rtt, usual = np.exp(level), np.exp(records["usual"].astype(float))
    series = {"rtt_ms": rtt, "usual_ms": usual, "excess_ms": rtt - usual}
    return {name: float(f"{np.median(values):.4g}") for name, values in series.items()}


def _ms(value: float) -> str:
    return f"{value:,.0f} ms" if value >= 100 else f"{value:.3g} ms"
