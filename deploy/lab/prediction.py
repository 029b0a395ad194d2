"""Compares the loads that `whatif` predicted for the cut with those that the routers then counted."""

import csv
from collections.abc import Mapping

from deploy.lab import topology as net
from streams.inputs.prometheus.client import Client

MAX_ERROR = 0.15


def predicted(answer: str) -> dict[str, float]:
    """Each link's bit/s in the output of `whatif --csv`."""
    return {row["link"]: float(row["then_bps"]) for row in csv.DictReader(answer.splitlines())}


def measured(prometheus: str, start: float, end: float) -> dict[str, float]:
    """Each link's mean bit/s between two times, straight from its counter."""
    links = {(net.management(a), net.port(a, b)): f"{a}>{b}" for a in net.ROUTERS for b in net.neighbours(a)}
    return {
        link: 8 * float((one.values[-1] - one.values[0]) / (one.times[-1] - one.times[0]))
        for one in Client(prometheus).series(["ifHCOutOctets"], start, end)
        if (link := links.get((one.labels["instance"], one.labels["ifName"]))) and len(one.times) > 1
    }


def error(prediction: Mapping[str, float], loads: Mapping[str, float]) -> float:
    """The sum of the links' errors over the sum of their measured `loads`. Infinite if nothing was measured."""
    wrong = sum(abs(prediction.get(link, 0.0) - bps) for link, bps in loads.items())
    return wrong / total if (total := sum(loads.values())) else float("inf")
