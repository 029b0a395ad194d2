"""Networks that are no smooth backbones: how often do they page untouched, and are real faults still told?

The defaults were developed on the twelve busiest hosts, on the first half of ESnet's links, and on the last three
weeks of the ISP link. The other hosts, links and weeks are scored apart. docs/accuracy.md says how far they are
held out.
"""

import csv
import gzip
from pathlib import Path

import numpy as np

from benchmarks.accuracy.result import Result
from operators.batch import Floats
from operators.network import Link
from operators.traffic.measure.gatherer import TrafficSlot
from operators.traffic.operator import TrafficOperator
from operators.traffic.settings import Edge, TrafficSettings
from streams.core.alerts.incidents import Incidents
from streams.records import Alert

Told = tuple[Alert, int, float]
"""An incident, with its first slot and the one that ends it."""


def columns(path: Path) -> dict[str, Floats]:
    with gzip.open(path, "rt", encoding="utf-8", newline="") as file:
        names, *rows = csv.reader(file)
    return dict(zip(names, np.array([[cell or "nan" for cell in row] for row in rows], float).T, strict=True))


def pages(names: list[str], loads: Floats, slot: float, capacity: float | None = None) -> list[Told]:
    """For loads that are slots by links, whose `names` are `A>B`."""
    links = tuple(Link(source=a, target=b, capacity_bps=capacity) for a, b in (name.split(">") for name in names))
    return [one for one in told(TrafficSettings(slot=slot, links=links), loads) if one[0].severity != "info"]


def told(settings: TrafficSettings, loads: Floats) -> list[Told]:
    operator, incidents = TrafficOperator(settings), Incidents("site", slot := settings.slot)
    no_flows, found = np.full(len(settings.flows), np.nan), dict[str, Told]()
    for number, bps in enumerate(loads):
        measured = TrafficSlot(time=number * slot, link_bps=bps, flow_bps=no_flows)
        for alert in incidents.review(operator, measured, operator.update(measured)):
            ending = alert.status == "resolved"
            found[alert.incident] = (*found[alert.incident][:2], number) if ending else (alert, number, np.inf)
    return list(found.values())


def branches(loads: Floats, capacity: float | None) -> dict[str, float]:
    """Hosts as the branches of a hub. `loads` has each one's way down and way up. Each is flooded for an hour, and
    those that are never silent are also cut for four."""
    hosts = loads.shape[1] // 2
    names = [name for host in range(hosts) for name in (f"hub>h{host}", f"h{host}>hub")]
    calm, loads = pages(names, loads, 600, capacity), loads.copy()
    floods = {host: 1_100 + 150 * host for host in range(hosts)}
    cuts = {host: first + 60 for host, first in floods.items() if loads[:, 2 * host : 2 * host + 2].sum(axis=1).all()}
    for host, first in floods.items():
        loads[first : first + 6, 2 * host] += 4e8
    for host, first in cuts.items():
        loads[first : first + 24, 2 * host : 2 * host + 2] = 0
    found = pages(names, loads, 600, capacity)

    def share(faults: dict[int, int], symptom: str) -> float:
        own = [(alert.details["links"], first) for alert, first, _ in found if alert.details["symptom"] == symptom]
        hits = [
            any(names[2 * host] in links and 0 <= at - first < 4 for links, at in own) for host, first in faults.items()
        ]
        return float(np.mean(hits))

    return {
        "Pages a day": len(calm) / (len(loads) / 144),
        "Rises told": share(floods, "rise"),
        "Outages told": share(cuts, "dead"),
    }


def switch(loads: Floats, capacity: float | None) -> dict[str, float]:
    """The same hosts on one switch. All that they carry crosses its uplink, so an alert about a flow
    from host to host is wrong."""
    down, up = loads[:, ::2], loads[:, 1::2]
    ports = [*(f"h{host}" for host in range(down.shape[1])), "uplink"]
    settings = TrafficSettings(slot=600, edges=tuple(Edge(node=port, capacity_bps=capacity) for port in ports))
    alerts = [one[0] for one in told(settings, np.column_stack([up, down.sum(axis=1), down, up.sum(axis=1)]))]
    named = [alert.subject.split(">") for alert in alerts if alert.details.get("flows", [])[:1] == [alert.subject]]
    return {
        "Pages a day": sum(alert.severity != "info" for alert in alerts) / (len(loads) / 144),
        "Info a day": sum(alert.severity == "info" for alert in alerts) / (len(loads) / 144),
        "Flows named that exist": float(np.mean([ends.count("uplink") == 1 for ends in named])),
    }


def research(table: dict[str, Floats]) -> dict[str, float]:
    """An outage is both directions of a circuit at 0 for two hours or more."""
    names, loads = list(table), np.column_stack(list(table.values()))
    found, silent = pages(names, loads, 3_600), (loads[:, ::2] == 0) & (loads[:, 1::2] == 0)
    onsets = np.argwhere(silent[50:] & silent[49:-1] & ~silent[48:-2]).tolist()
    hits = [
        any(names[2 * k] in alert.details["failed_links"] and first <= at + 50 < end for alert, first, end in found)
        for at, k in onsets
    ]
    return {"Pages a day": len(found) / (len(loads) / 24), "Outages told": float(np.mean(hits))}


def only_link(bps: Floats) -> dict[str, float]:
    """From its ninth day on, a site's only link loses four fifths of its traffic for the busiest four hours of every
    other day. An outage is told if a warning is open for nine tenths of it."""
    calm, bps = pages(["A>B"], bps[:, None], 300), bps.copy()
    starts = [288 * day + int(bps[288 * day :][:288].argmax()) - 24 for day in range(8, len(bps) // 288 - 1, 2)]
    for first in starts:
        bps[first : first + 48] *= 0.2
    found = pages(["A>B"], bps[:, None], 300)
    hits = [any(at <= first + 4 and end >= first + 48 for _, at, end in found) for first in starts]
    return {"Pages a day": len(calm) / (len(bps) / 288), "Outages told": float(np.mean(hits))}


def measure(data: Path) -> list[Result]:
    hosts, esnet = columns(data / "hosts/loads.csv.gz"), list(columns(data / "esnet/loads.csv.gz").items())
    isp, figures = columns(data / "isp/uk.csv.gz")["bps"], dict[str, dict[str, float]]()
    for name, first in (("Hosts", 0), ("Hosts, held out", 12)):
        loads = np.column_stack([hosts[f"{way}{k}"] for k in range(first, first + 12) for way in ("down", "up")])
        figures |= {f"{name}, on gigabit ports": branches(loads, 1e9), f"{name}, no capacities": branches(loads, None)}
        figures |= {f"{name}, switch": switch(loads, 1e9), f"{name}, switch, no capacities": switch(loads, None)}
    figures |= {"ESnet": research(dict(esnet[:48])), "ESnet, held out": research(dict(esnet[48:]))}
    figures |= {"ISP link": only_link(isp[-21 * 288 :]), "ISP link, held out": only_link(isp[: -21 * 288])}
    task = "Traffic: networks that are no smooth backbones"
    return [Result(task, name, what, value) for name, some in figures.items() for what, value in some.items()]
