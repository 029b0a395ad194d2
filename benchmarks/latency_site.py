"""A latency site that is fed arrays."""

import math
from dataclasses import dataclass

import numpy as np

from operators.base import Slot
from operators.batch import Array, Batch, Floats, Names
from operators.latency.operator import LatencyOperator
from operators.latency.settings import LatencySettings, Node
from streams.core.alerts.incidents import Incidents


@dataclass
class Span:
    """An incident about delay, in slots."""

    start: float
    end: float = math.inf
    looks_like: str = ""


class Site:
    """Hosts are numbers. `spans` are the incidents about delay so far."""

    def __init__(self, hosts: int, slot: float = 1) -> None:
        self.names, self._slot, self._slots = [f"h{host:04}" for host in range(hosts)], slot, 0
        self.operator = LatencyOperator(LatencySettings(slot=slot, nodes=tuple(Node(name=n) for n in self.names)))
        self._incidents = Incidents("site", slot)
        self.spans: dict[str, Span] = {}

    def send(self, source: Array, target: Array, rtt_ms: Floats) -> None:
        """One slot of probes, of which there may be none."""
        time = float(self._slots * self._slot)
        ends = {"source": Names(source, self.names), "target": Names(target, self.names)}
        batch = Batch("probe", {"time": np.full(len(source), time), "rtt_ms": rtt_ms}, ends)
        slot = Slot(time=time, samples={"probe": batch} if len(batch) else {})
        for alert in self._incidents.review(self.operator, slot, self.operator.update(slot)):
            if alert.details["symptom"] == "delay" and alert.status == "firing":
                self.spans[alert.incident] = Span(self._slots, looks_like=alert.details.get("looks_like", ""))
            elif alert.incident in self.spans:
                self.spans[alert.incident].end = self._slots
        self._slots += 1

    def send_frame(self, frame: Floats) -> None:
        """One slot, as sources by targets, with NaN for a pair that is not probed."""
        source, target = np.isfinite(frame).nonzero()
        self.send(source, target, frame[source, target])
