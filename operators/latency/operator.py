"""The model of a latency site."""

import numpy as np

from operators.base import Finding, Operator, Slot, Table
from operators.batch import State
from operators.latency.settings import LatencySettings
from operators.network import link_names


class LatencyOperator(Operator[Slot]):
    """Keeps each pair's latest round trip, and fills the others from the means of their nodes."""

    def __init__(self, settings: LatencySettings) -> None:
        self.settings = settings
        self.rtt = np.full((len(settings.node_names),) * 2, np.nan)

    def update(self, slot: Slot) -> list[Finding]:
        if batch := slot.samples.get("probe"):
            batch = batch.select(~np.isnan(batch["rtt_ms"]))
            source, target = (batch.names[end].lookup(self.settings.node_index) for end in ("source", "target"))
            self.rtt[source, target] = batch["rtt_ms"]
        return []

    def maps(self) -> dict[str, Table]:
        names, probed = self.settings.node_names, ~np.isnan(self.rtt)
        count = probed.sum(0) + probed.sum(1)
        mean = (np.nansum(self.rtt, 0) + np.nansum(self.rtt, 1)) / np.where(count, count, np.nan)
        maps = {
            "latency": Table(names, names, np.where(probed, self.rtt, (mean + mean[:, None]) / 2)),
            "probed": Table(names, names, probed.astype(np.int8)),
        }
        if links := link_names(self.settings.links):
            maps["link_delays"] = Table(links, ["excess_ms"], np.full((len(links), 1), np.nan))
        return maps

    def save(self) -> State:
        return {"rtt": self.rtt}

    def load(self, state: State) -> list[str]:
        self.rtt = state["rtt"]
        return []
