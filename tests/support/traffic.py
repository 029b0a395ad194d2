"""Small networks, their traffic, and ways to drive a traffic site's two halves."""

from collections import Counter

import numpy as np

from operators.batch import Batch, Names
from operators.network import Link
from operators.traffic.measure.gatherer import TrafficGatherer, TrafficSlot
from operators.traffic.operator import TrafficOperator
from operators.traffic.settings import TrafficSettings
from streams.core.alerts.incidents import Incidents

DEFAULTS = {
    "counter": {"link": "A>B", "bits": np.nan, "uptime": np.nan, "far_end": False},
    "uptime": {"node": "A"},
    "load": {"link": "A>B"},
    "status": {"link": "A>B", "up": np.nan, "admin_up": np.nan, "far_end": False, "interface": ""},
    "flow": {"source": "A", "target": "B", "sampling": 1.0, "start": np.nan},
}
LONG_AGO = -(2**40)
MESH = "AB BC CD DE EF FA BE"


def links(edges, **fields):
    """Both directions of each edge. Weights differ, so that shortest paths are unique, unless one is given."""
    return tuple(
        Link(**{"source": source, "target": target, "weight": 1 + 2.0 ** -(number + 3), **fields})
        for number, (a, b) in enumerate(edges.split())
        for source, target in ((a, b), (b, a))
    )


def site(circuits=MESH, slot=60, **settings):
    return TrafficSettings(**{"slot": slot, "links": links(circuits), **settings})


def batch(kind, *rows):
    rows = [DEFAULTS[kind] | row for row in rows]
    columns = {field: [row[field] for row in rows] for field in rows[0]}
    names = {field: Names.of(column) for field, column in columns.items() if isinstance(column[0], str)}
    types = {"octets": np.uint64, "far_end": bool}
    numbers = {
        field: np.array(column, types.get(field, float)) for field, column in columns.items() if field not in names
    }
    return Batch(kind, numbers, names)


def add(gatherer, kind, *rows, first_open=LONG_AGO):
    """The reason for which each row was refused, or None."""
    refusals = list(gatherer.add(batch(kind, *rows), np.full(len(rows), first_open)))
    return [next((refusal.reason for refusal in refusals if refusal.rows[row]), None) for row in range(len(rows))]


def drain(gatherer):
    first, last = gatherer.span()
    return [gatherer.take(index) for index in range(first, last + 1)]


def gathered(kind, *rows, settings=None):
    gatherer = TrafficGatherer(settings or site("AB"))
    assert add(gatherer, kind, *rows) == [None] * len(rows)
    return drain(gatherer)


def notes(slots):
    return dict(sum((Counter(slot.notes) for slot in slots), Counter()))


def copied(state):
    return {key: np.array(value) for key, value in state.items()}


def traffic(settings, slots, seed=0, noise=0.03):
    """Slots by flows: about 100 Mbit/s each, with daily and weekly cycles and heavy-tailed noise."""
    rng, flows = np.random.default_rng(seed), len(settings.flows)
    days = np.arange(slots)[:, None] * settings.slot / 86_400
    cycles = (1 + 0.5 * np.sin(2 * np.pi * days + rng.normal(0, 0.4, flows))) * (1 + 0.2 * np.sin(2 * np.pi * days / 7))
    return 1e8 * rng.lognormal(-0.3, 0.8, flows) * cycles * np.exp(noise * rng.standard_t(5, (slots, flows)))


def loads(settings, flow_bps):
    return flow_bps @ settings.routing_matrix.toarray().T


def slots_of(settings, link_bps=None, flow_bps=None):
    count = len(flow_bps if link_bps is None else link_bps)
    link_bps = np.full((count, len(settings.link_names)), np.nan) if link_bps is None else link_bps
    flow_bps = np.full((count, len(settings.flows)), np.nan) if flow_bps is None else flow_bps
    return [TrafficSlot(time=t * settings.slot, link_bps=link_bps[t], flow_bps=flow_bps[t]) for t in range(count)]


def measured(settings, flow_bps, by):
    """Slots that hold this traffic as "links", "flow_records" or both."""
    return slots_of(
        settings, loads(settings, flow_bps) if "links" in by else None, flow_bps if "flow_records" in by else None
    )


def alerts(settings, slots, operator=None):
    operator, incidents = operator or TrafficOperator(settings), Incidents("test", settings.slot)
    return [alert for slot in slots for alert in incidents.review(operator, slot, operator.update(slot))]


def story(settings, some):
    return [(alert.subject, alert.status, round(alert.time / settings.slot)) for alert in some]


def waking(some):
    return [alert for alert in some if alert.severity != "info"]


def events(some):
    """The alerts that fire, but for those that only take the place of an earlier incident."""
    grown = {(alert.subject, alert.time) for alert in some if alert.summary.startswith(("Grew into", "Now told"))}
    return [alert for alert in some if alert.status == "firing" and (alert.subject, alert.time) not in grown]


def firing(settings, slots):
    """The subject and first slot of each event, whatever its severity."""
    return [(subject, slot) for subject, _, slot in story(settings, events(alerts(settings, slots)))]


def warnings(settings, slots, operator=None):
    """The subject and slot of each alert that wakes someone."""
    told = story(settings, waking(alerts(settings, slots, operator)))
    return [(subject, slot) for subject, status, slot in told if status == "firing"]


def polled(settings, link_bps, phases):
    """The slots gathered from counters of these loads, if each router is polled at its phase, a share of the slot."""
    edges, rows = np.arange(len(link_bps) + 1.0), []
    for link, name, bps in zip(settings.links, settings.link_names, link_bps.T, strict=True):
        at = edges[:-1] + phases[link.source]
        octets = np.interp(at, edges, np.append(0, bps.cumsum())) * settings.slot / 8
        polls = zip((at * settings.slot).tolist(), octets.astype(int).tolist(), strict=True)
        rows += [{"link": name, "time": time, "octets": count} for time, count in polls]
    return gathered("counter", *rows, settings=settings)[:-1]
