"""The model of a latency site."""

import math

import numpy as np

from operators.base import Finding, Operator, Slot, Table
from operators.batch import Array, Floats, State
from operators.latency.alert import grading
from operators.latency.alert.wording import Wording
from operators.latency.estimate.delay import Delay
from operators.latency.estimate.faults import delay_faults, loss_faults
from operators.latency.estimate.groups import Groups, Scope
from operators.latency.estimate.levels import WARM_SLOTS
from operators.latency.estimate.loss import Loss
from operators.latency.estimate.matrix import RttMatrix
from operators.latency.estimate.uncertainty import Deviation, worth_probing
from operators.latency.measure.paths import RoundTrips
from operators.latency.measure.probes import PairRows, Probed
from operators.latency.migration import from_format_1
from operators.latency.settings import LatencySettings
from operators.state import UNCHANGED, Axes, Declared, Renaming, child, number

CALM_REFIT_SLOTS = 5
"""While no pair is new and no round trip is changing, the costly fit can skip slots."""


class LatencyOperator(Declared, Operator[Slot]):
    """Tracks the probed pairs, infers the others, and blames delay and loss on a link, a node or a pair."""

    symptoms = grading.SYMPTOMS
    _now = number(0, key="counts")
    _slots = number(0, key="counts")
    """How many slots had probes."""
    _delay: Delay = child()
    _loss: Loss = child()
    _matrix: RttMatrix = child(needs="nodes")
    _deviation: Deviation = child()

    def __init__(self, settings: LatencySettings) -> None:
        super().__init__()
        self._settings, names = settings, settings.node_names
        self._rows, self._paths = PairRows(len(names)), RoundTrips(settings)
        self._groups = Groups(len(names), self._paths)
        self._delay = Delay(settings, self._groups, self._paths)
        self._loss = Loss(settings, self._groups, self._paths)
        self._matrix, self._deviation = RttMatrix(len(names)), Deviation()
        self._wording = Wording(settings, self._groups, self._paths, lambda: self._loss.fresh(self._now))

    def update(self, slot: Slot) -> list[Finding]:
        self._now, self.residual = round(slot.time / self._settings.slot), math.nan
        batch = slot.samples.get("probe")
        if probed := batch and Probed.of(batch, self._settings.node_index):
            self._learn(probed)
        answered = self._delay.levels.records["answered"] > 0
        faults = delay_faults(self._delay, self._groups, self._now)
        faults += loss_faults(self._loss, answered, self._groups, self._now)
        return grading.findings(self._settings, self._wording, faults)

    def observes(self, finding: Finding) -> bool:
        """Whether any of its pairs was probed lately, or for a delay, has answered lately."""
        index, groups = self._settings.node_index, self._groups
        if not all(node in index for node in finding.nodes):
            return False
        fresh = self._delay.levels.fresh(self._now) if finding.symptom == "delay" else self._loss.fresh(self._now)
        nodes = [index[node] for node in finding.nodes]
        if finding.crowd == "pairs":
            return bool((fresh & np.isin(groups.source, nodes) & np.isin(groups.target, nodes)).any())
        if finding.crowd == "links":
            members = groups.of_groups((self._paths.ends == sorted(nodes)).all(axis=1).nonzero()[0])
        elif nodes:
            members = groups.of_groups(np.array([groups.number(one, nodes[0]) for one in (Scope.HOST, Scope.ROUTER)]))
        else:
            return bool(fresh.any())
        return bool(fresh[members.row].any())

    def maps(self) -> dict[str, Table]:
        names, levels, matrix = self._settings.node_names, self._delay.levels, self._rows.matrix
        fresh = levels.fresh(self._now)
        maps = {
            "latency": Table(names, names, self._filled()),
            "probed": Table(names, names, matrix(fresh, 0).astype(np.int8)),
            "loss": Table(names, names, matrix(self._loss.of_pairs(self._now))),
        }
        if links := self._delay.links:
            crossed = fresh @ self._paths.crossing[self._rows.pairs] > 0
            for name, column, by_span in (
                ("link_delays", "excess_ms", np.where(crossed, links.delays_ms, np.nan)),
                ("link_loss", "loss", self._loss.of_spans(self._now)),
            ):
                maps[name] = Table(self._paths.link_names, [column], by_span[self._paths.span_of, np.newaxis])
        return maps

    def slow_maps(self) -> dict[str, Table]:
        names, levels, matrix = self._settings.node_names, self._delay.levels, self._rows.matrix
        filled, trust = self._filled(), matrix(levels.trust(self._now), 0)
        deviation = self._deviation.of(self._matrix, filled, matrix(levels.records["jitter"]), trust)
        share = deviation / np.where(filled > 0, filled, np.nan)
        pairs = worth_probing(share, matrix(self._loss.fresh(self._now), 0) > 0)
        values = np.array([[filled[pair], deviation[pair]] for pair in pairs]).reshape(-1, 2)
        return {
            "deviation": Table(names, names, deviation),
            "probe_next": Table([f"{names[a]}>{names[b]}" for a, b in pairs], ["rtt_ms", "deviation_ms"], values),
        }

    def save(self) -> State:
        return {
            "nodes": np.array(self._settings.node_names),
            "topology": np.array(self._topology(), str),
            "rows": self._rows.pairs,
        } | super().save()

    def load(self, state: State, axes: Axes = UNCHANGED) -> list[str]:
        """Pairs follow their nodes by name. The evidence against whole links and nodes needs the same topology."""
        saved, index = state["nodes"].tolist(), self._settings.node_index
        same_nodes = saved == self._settings.node_names
        same_groups = same_nodes and state["topology"].tolist() == self._topology()
        if "rows" not in state:
            state = from_format_1(state, self._paths if same_groups else None)
        source, target = np.array([index.get(name, -1) for name in saved])[[*np.divmod(state["rows"], len(saved))]]
        kept = (source >= 0) & (target >= 0)
        self._rows_of((source * len(index) + target)[kept])
        axes = self._axes(kept, len(state["delay/causes/groups/active"]), same_groups)
        super().load(state, axes if same_nodes else {**axes, "nodes": None})
        self.ready = self._slots > WARM_SLOTS
        if not same_nodes:
            self._refit()
        dropped = [f"the node {name!r}" for name in saved if name not in index]
        return dropped if same_groups else [*dropped, "the evidence against whole links and nodes"]

    def _axes(self, kept: Array, groups: int, same_groups: bool) -> Axes:
        """`kept` masks the saved rows whose nodes are still there. `groups` is the number of saved groups."""
        rows, shared = kept.nonzero()[0], np.arange(self._groups.shared)
        present = np.append(shared if same_groups else -1 - shared, groups - len(kept) + rows)
        axes: dict[str, Renaming | None] = {"rows": Renaming(np.arange(len(kept)), rows.tolist())}
        axes["groups"] = Renaming(np.arange(groups), present.tolist())
        return axes if same_groups else axes | {"spans": None}

    def _learn(self, probed: Probed) -> None:
        rows = self._rows_of(probed.pairs)
        self.residual = self._misprediction(rows, probed)
        self._delay.update(self._now, rows, probed)
        self._loss.update(self._now, rows, probed)
        answered, away = (self._delay.levels.records[field][rows] for field in ("answered", "away"))
        young, moving = (answered > 0) & (answered < WARM_SLOTS), (away > 0) & (away < WARM_SLOTS)
        if young.any() or (moving.any() and len(self._delay.tomography.causes)) or self._slots % CALM_REFIT_SLOTS == 0:
            self._refit()
        self._slots += 1
        self.ready = self._slots > WARM_SLOTS
        levels, matrix = self._delay.levels, self._rows.matrix
        if self.ready and self._deviation.is_due(self._slots, int((levels.records["answered"] > 0).sum())):
            self._deviation.calibrate(self._slots, matrix(levels.steady()), matrix(levels.latest()))

    def _filled(self) -> Floats:
        levels, matrix = self._delay.levels, self._rows.matrix
        return self._matrix.fill(matrix(levels.current()), matrix(levels.trust(self._now), 0))

    def _rows_of(self, pairs: Array) -> Array:
        known, rows = len(self._rows), self._rows.rows(pairs)
        if len(self._rows) > known:
            self._groups.set_pairs(self._rows.pairs)
            self._delay.grow()
            self._loss.grow()
        return rows

    def _refit(self) -> None:
        levels, matrix = self._delay.levels, self._rows.matrix
        self._matrix.update(matrix(levels.steady()), matrix(levels.trust(self._now), 0))

    def _misprediction(self, rows: Array, probed: Probed) -> float:
        records = self._delay.levels.records
        known = (records["answered"][rows] > 0) & (probed.lost < probed.sent)
        rtt, usual = probed.rtt_ms[known], records["usual"][rows[known]]
        return float(abs(rtt - usual).sum() / rtt.sum()) if rtt.sum() > 1e-6 else math.nan

    def _topology(self) -> list[str]:
        return [f"{link.source}>{link.target} {float(link.weight)}" for link in self._settings.links]
