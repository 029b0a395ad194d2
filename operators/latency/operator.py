"""The model of a latency site."""

import math

import numpy as np

from operators.base import Finding, Operator, Slot, Table
from operators.batch import Batch, State, nest, part
from operators.latency.alerts import Alerts
from operators.latency.link_delays import LinkDelays
from operators.latency.matrix import RttMatrix
from operators.latency.pairs import WARM_SLOTS, Pairs, Probed
from operators.latency.settings import LatencySettings

CALM_REFIT_SLOTS = 5
"""While no pair is new and nothing is wrong, the levels hardly move, and the costly fit can skip slots."""


class LatencyOperator(Operator[Slot]):
    """Tracks the probed pairs, infers the others, and blames what is slow on a link, a node or a pair."""

    def __init__(self, settings: LatencySettings) -> None:
        self._settings = settings
        self._pairs = Pairs(settings)
        self._matrix = RttMatrix(len(settings.node_names))
        self._links = LinkDelays(settings) if settings.links else None
        self._alerts = Alerts(settings, self._pairs, self._links)
        self._now = self._slots = 0

    def update(self, slot: Slot) -> list[Finding]:
        self._now, self.residual = round(slot.time / self._settings.slot), math.nan
        batch = slot.samples.get("probe")
        if not batch or not (probed := self._group(batch)):
            return self._alerts.findings(self._now)
        self.residual = self._misprediction(probed)
        self._pairs.update(self._now, probed)
        self._alerts.weigh(self._now, probed)
        findings = self._alerts.findings(self._now)
        young = np.isin(self._pairs.records["answered"][probed.pairs], range(1, WARM_SLOTS)).any()
        if findings or young or self._slots % CALM_REFIT_SLOTS == 0:
            self._refit()
        self._slots += 1
        self.ready = self._slots > WARM_SLOTS
        return findings

    def maps(self) -> dict[str, Table]:
        names, fresh = self._settings.node_names, self._pairs.fresh(self._now)
        current, _, trust = self._pairs.levels(self._now)
        maps = {
            "latency": Table(names, names, self._matrix.fill(current, trust)),
            "probed": Table(names, names, fresh.reshape(current.shape).astype(np.int8)),
        }
        if links := self._links:
            delays = np.where(links.crossing @ fresh > 0, links.delays_ms, np.nan)
            maps["link_delays"] = Table(links.names, ["excess_ms"], delays[links.span_of, np.newaxis])
        return maps

    def save(self) -> State:
        return {
            "nodes": np.array(self._settings.node_names),
            "topology": np.array(self._topology(), str),
            "counts": np.array([self._now, self._slots]),
            **nest("pairs", self._pairs.save()),
            **nest("matrix", self._matrix.save()),
            **nest("alerts", self._alerts.save()),
            **nest("links", self._links.save() if self._links else {}),
        }

    def load(self, state: State) -> list[str]:
        saved, index = state["nodes"].tolist(), self._settings.node_index
        self._now, self._slots = state["counts"].tolist()
        self.ready = self._slots > WARM_SLOTS
        self._pairs.load(part("pairs", state), np.array([index.get(name, -1) for name in saved]))
        dropped = [f"the node {name!r}" for name in saved if name not in index]
        if saved == self._settings.node_names:
            self._matrix.load(part("matrix", state))
        else:
            self._refit()
        if saved != self._settings.node_names or state["topology"].tolist() != self._topology():
            return [*dropped, "the evidence against whole links and nodes"]
        self._alerts.load(part("alerts", state))
        if self._links:
            self._links.load(part("links", state))
        return dropped

    def _refit(self) -> None:
        _, steady, trust = self._pairs.levels(self._now)
        self._matrix.update(steady, trust)

    def _group(self, batch: Batch) -> Probed | None:
        """A host's probes of itself are left out: a list of targets that all hosts share makes them."""
        index = self._settings.node_index
        source, target = batch.names["source"].lookup(index), batch.names["target"].lookup(index)
        apart = source != target
        return Probed.of((source * len(index) + target)[apart], batch["rtt_ms"][apart]) if apart.any() else None

    def _misprediction(self, probed: Probed) -> float:
        known = (self._pairs.records["answered"][probed.pairs] > 0) & (probed.lost < probed.sent)
        rtt, usual = probed.rtt_ms[known], np.exp(self._pairs.records["usual"][probed.pairs[known]])
        return float(abs(rtt - usual).sum() / rtt.sum()) if rtt.sum() > 1e-6 else math.nan

    def _topology(self) -> list[str]:
        return [f"{link.source}>{link.target} {float(link.weight)}" for link in self._settings.links]
