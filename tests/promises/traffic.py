"""A backbone of six routers with a branch, whose circuits are cut, lose traffic and fill, and whose flows surge."""

from functools import cache

import numpy as np

from operators.traffic.measure.gatherer import TrafficSlot
from tests.promises.storm import GAP, Promise, active
from tests.support.sites import EPOCH
from tests.support.traffic import MESH, links, site, traffic

CAPACITY, CIRCUITS = 2e10, [*MESH.split(), "FG"]
CONFIG = '[traffic.core]\nslot = "5m"\nlinks = "links.csv"\n'
TABLES = {
    "links": "source,target,weight,capacity_bps\n"
    + "".join(f"{one.source},{one.target},{one.weight},{CAPACITY}\n" for one in links(" ".join(CIRCUITS)))
}
WARM_UP, HOLD, LONG_GAP, PAUSES, LATE = 300, 24, 30, (8, 40), 2
SYMPTOMS = {
    "dead": Promise(delay=2, linger=3, lengths=(1, 30), flaps=True),
    "loss": Promise(delay=7, linger=10, lengths=(10, 40)),
    "full": Promise(delay=3, linger=3, lengths=(5, 40)),
    "rise": Promise(delay=5, linger=5, lengths=(8, 40)),
    "fall": Promise(delay=5, linger=5, lengths=(8, 40)),
}


def places(symptom):
    """The branch loses four fifths of its traffic. Any other fault strikes a link of the mesh, or the flow over it."""
    return ["F>G"] if symptom == "fall" else [">".join(ends) for one in MESH.split() for ends in (one, one[::-1])]


def circuit(place):
    return frozenset(place.split(">"))


def takes(symptom, place):
    """Two surges could fill a link between them."""
    return [circuit(place), *["surge"] * (symptom == "rise")]


def hides(gap, fault):
    return circuit(gap.place) == circuit(fault.place)


def is_habit(fault, faults):
    """A surge that has come at about this time on two earlier days looks just like a backup."""
    earlier = [one for one in faults if one.place == fault.place and one.symptom in ("rise", "full")]
    days = [any(one.first - 24 < fault.first - 288 * day < one.end + 24 for one in earlier) for day in range(1, 15)]
    return fault.symptom == "rise" and sum(days) >= 2


def may_follow(alert):
    """A change of traffic that began with a cause on its own path is told as part of that."""
    return "cause" in alert["details"] and alert["details"]["symptom"] in ("rise", "fall")


def names(alert, fault):
    details, kind = alert["details"], {"loss": "lossy_link", "full": "link_saturated"}.get(fault.symptom)
    if fault.symptom == "dead":
        return fault.place in details.get("failed_links", ())
    if kind:
        return (alert["kind"], alert["subject"]) == (kind, fault.place)
    if alert["kind"] != "traffic_anomaly" or details["failed_links"]:
        return False
    # Loads may show a change under another name, but then the alert lists the flow or its link.
    return fault.place in (*details["flows"], *details["links"]) and (details["excess_bps"] > 0) == (
        fault.symptom == "rise"
    )


@cache
def routing(cut):
    """Links by flows while these circuits are cut. A flow that has no way round them stops."""
    whole = site(" ".join(CIRCUITS))
    rest = site(links=tuple(one for one in whole.links if frozenset((one.source, one.target)) not in cut))
    matrix = np.zeros((len(whole.link_names), len(whole.flows)))
    rows, columns = [whole.link_names.index(one) for one in rest.link_names], [*map(whole.flows.index, rest.flows)]
    matrix[np.ix_(rows, columns)] = rest.routing_matrix.toarray()
    return matrix


def slots(settings, faults, count, rng):
    flow_bps, at = traffic(settings, count, seed=rng.integers(2**32), noise=0.02), settings.link_index
    branch, no_flows = np.array([flow.endswith("G") for flow in settings.flows]), np.full(len(settings.flows), np.nan)
    for time, flows in enumerate(flow_bps):
        now = active(faults, time)
        for fault in now:
            flows[settings.flows.index(fault.place)] += 0.55 * CAPACITY * (fault.symptom == "rise")
            flows[branch] *= 0.2 if fault.symptom == "fall" else 1
        bps = routing(frozenset(circuit(one.place) for one in now if one.symptom == "dead")) @ flows
        lost = bps * rng.normal(0, 0.002, len(bps))
        for fault in sorted(now, key=lambda fault: fault.symptom == GAP):
            link = at[fault.place]
            if fault.symptom == "full":
                bps[link] = CAPACITY
            elif fault.symptom == "loss":
                lost[link] = 0.2 * bps[link]
            elif fault.symptom == GAP:
                both = [link, at[fault.place[::-1]]]
                bps[both] = lost[both] = np.nan
        heard = [(name[0], name) for name, value in zip(settings.link_names, bps, strict=True) if value >= 0]
        heard += sorted({source[:1] for source in heard})
        yield TrafficSlot(time=EPOCH + 300 * time, heard=heard, link_bps=bps, flow_bps=no_flows, lost_bps=lost)
