"""The model of a traffic site."""

import numpy as np

from operators.base import Finding, Operator, Table
from operators.batch import State
from operators.traffic.gatherer import TrafficSlot
from operators.traffic.settings import TrafficSettings


class TrafficOperator(Operator[TrafficSlot]):
    """Bands on each link and flow; link deviations are matched against each flow's path."""

    def __init__(self, settings: TrafficSettings) -> None:
        self.settings = settings
        size = len(settings.links) + len(settings.flows)
        self.state = {name: np.full(size, np.nan) for name in ("level", "observed", "expected")}
        self.state |= {"variance": np.zeros(size), "counts": np.zeros(3)}

    def update(self, slot: TrafficSlot) -> list[Finding]:
        state, settings = self.state, self.settings
        observed = np.concatenate([slot.link_bps, slot.flow_bps])
        level = np.where(np.isnan(state["level"]), observed, state["level"])
        state["observed"], state["expected"] = observed, level
        state["counts"] += [not slot.empty, np.isfinite(slot.link_bps).any(), np.isfinite(slot.flow_bps).any()]
        self.ready = bool(state["counts"][0] > 48)
        error = np.nan_to_num(observed - level)
        if self.ready:
            error = np.clip(error, -3 * state["variance"] ** 0.5, 3 * state["variance"] ** 0.5)
        state["level"] = level + 0.3 * error
        state["variance"] += (error**2 - state["variance"]) / min(200, state["counts"][0] + 1)
        findings = []
        for name, table in self.maps().items():
            if name.endswith("anomalies"):
                flow = int(np.abs(np.nan_to_num(table.values[:, 1])).argmax())
                excess, score = table.values[flow].tolist()
                if abs(score) > settings.threshold:
                    subject = settings.flows[flow]
                    path = [settings.link_names[i] for i in settings.routing_matrix[:, [flow]].nonzero()[0]]
                    summary = f"{subject} is {excess / 1e6:.3g} Mbit/s off its usual rate"
                    details = {"excess_bps": excess, "links": path, "flows": [subject]}
                    findings = [Finding(kind="traffic_anomaly", subject=subject, summary=summary, details=details)]
        return findings

    def maps(self) -> dict[str, Table]:
        state, settings, cut = self.state, self.settings, len(self.settings.links)
        loads = np.column_stack([state["observed"], state["expected"]])
        error, weight = loads[:, 0] - loads[:, 1], 1 / (state["variance"] + 1)
        maps = {}
        if state["counts"][1] or not state["counts"][2]:
            match = settings.routing_matrix.T @ np.nan_to_num(error * weight)[:cut]
            norm = settings.routing_matrix.T @ weight[:cut]
            values = np.column_stack([match / norm, match / norm**0.5])
            maps["link_anomalies"] = Table(settings.flows, ["excess_bps", "score"], values)
            maps["link_loads"] = Table(settings.link_names, ["observed_bps", "expected_bps"], loads[:cut])
        if state["counts"][2]:
            values = np.column_stack([error, error * weight**0.5])[cut:]
            maps["flow_anomalies"] = Table(settings.flows, ["excess_bps", "score"], values)
            maps["flow_loads"] = Table(settings.flows, ["observed_bps", "expected_bps"], loads[cut:])
        return maps

    def save(self) -> State:
        return dict(self.state)

    def load(self, state: State) -> list[str]:
        if state["level"].shape != self.state["level"].shape:
            return ["the model, since the network has changed"]
        self.state = state
        self.ready = bool(state["counts"][0] > 48)
        return []
