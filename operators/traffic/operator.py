"""The model of a traffic site, in three steps: facts about links, estimates of flows, and the policy for alerts."""

import math
from collections.abc import Sequence

import numpy as np

from operators.base import Finding, Operator, Table
from operators.batch import Array, Floats, State
from operators.state import Axes, Declared, array, child, names, number
from operators.traffic import migration
from operators.traffic.alert.faults import about_outages, about_strain
from operators.traffic.alert.judge import Judge, Scene, symptoms
from operators.traffic.alert.overflow import brimming, without_spills
from operators.traffic.alert.suspects import RECORDS, Suspect
from operators.traffic.alert.wording import LINK
from operators.traffic.estimate.baselines import WARM_UP
from operators.traffic.estimate.detours import Topology
from operators.traffic.estimate.flow_tracker import FlowTracker
from operators.traffic.estimate.link_tracker import LinkTracker
from operators.traffic.estimate.pace import Pace
from operators.traffic.estimate.paths import Paths
from operators.traffic.estimate.result import Estimate
from operators.traffic.facts.outages import FEWEST_ROWS, Outages
from operators.traffic.facts.strain import Strain
from operators.traffic.flow_maps import as_written
from operators.traffic.measure.gatherer import TrafficSlot
from operators.traffic.settings import TrafficSettings
from operators.traffic.talkers.explain import Talkers

ANOMALIES = ["excess_bps", "score"]
MEMORY_SLOTS = 200
LOAD_RESOLUTION, CAPACITY_RESOLUTION = 1 / 30, 1 / 60
"""A flow's deviation is at least the smaller of these shares of the median link load and of its thinnest link's
capacity. At the default threshold, an alert needs a fifth of the one or a tenth of the other."""
SURVEY_EVERY = 24
"""Slots between looks at the median link load."""


class TrafficOperator(Declared, Operator[TrafficSlot]):
    """Finds the links that are dead, full or lossy, and the flows that carry more or less than usual."""

    _link_names = names("links", "what was learned about links", key="names/links")
    _flow_names = names("flows", "what was learned about flows", key="names/flows")
    _slots = number(0, key="slots")
    _link_slots = number(0, key="slots")
    _flow_slots = number(0, key="slots")
    """How many slots had any data, link loads, and flow records."""
    _median_load = number(0.0)
    _time = number(math.nan, key="latest/time")
    _link_bps = array("links", fill=np.nan, key="latest/link_bps")
    _flow_bps = array("flows", fill=np.nan, key="latest/flow_bps")
    _link_anomalies = array(2, "flows", fill=np.nan, key="latest/link_anomalies")
    _flow_anomalies = array(2, "flows", fill=np.nan, key="latest/flow_anomalies")
    """Each flow's excess and score in the latest slot, by link loads and by flow records."""
    _judge: Judge = child()
    _talkers: Talkers = child()
    _outages: Outages = child()
    _strain: Strain = child()
    _links: LinkTracker = child(when=lambda operator: operator._link_slots, passing=("links", "flows"))
    _flows: FlowTracker = child(when=lambda operator: operator._flow_slots, passing=("flows",))

    def __init__(self, settings: TrafficSettings) -> None:
        super().__init__(links=len(settings.link_names), flows=len(settings.flows))
        self.settings, self._link_names, self._flow_names = settings, settings.link_names, settings.flows
        self.symptoms = symptoms(settings.slot)
        self._pace = Pace(settings.slot, MEMORY_SLOTS if settings.memory is None else settings.memory / settings.slot)
        self._outages, self._strain = Outages(settings), Strain(settings)
        self._links = LinkTracker(settings.shares, self._pace, settings.link_ends, _topology(settings))
        self._flows = FlowTracker(len(settings.flows), self._pace)
        self._talkers = Talkers(settings)
        self._judge = Judge(settings, self._pace, self._outages)
        self._coarsest = self._links.paths.least(settings.capacity_bps) * CAPACITY_RESOLUTION
        self._unknown = self._by_links = self._by_records = Estimate(self._flow_bps, self._flow_bps, [], {})
        self._lost_bps: Floats | None = None
        self._set_median_load(0.0)

    @property
    def residual(self) -> float:  # type: ignore[override]
        """Worked out when asked for, which a replay never does."""
        if _has_data(self._link_bps):
            return _residual(self._link_bps, self._links.expected)
        judged = np.where(np.isnan(self._flow_anomalies[1]), np.nan, self._flow_bps)
        return _residual(judged, self._flows.expected) if _has_data(judged) else math.nan

    def update(self, slot: TrafficSlot) -> list[Finding]:
        links, flows, resolution = self._links, self._flows, self._resolution
        self._link_bps, self._flow_bps, self._lost_bps = slot.link_bps, slot.flow_bps, slot.lost_bps
        self._by_links = self._by_records = self._unknown
        if (gap := (slot.time - self._time) / self.settings.slot - 1) > 0.5:
            links.skip(gap)
            flows.skip(gap)
        self._time = slot.time

        paths, moved, full = links.paths, 0.0, brimming(self.settings, slot.link_bps)
        has_flows, has_links = _has_data(slot.flow_bps), _has_data(slot.link_bps)
        if has_flows:
            self._by_records = flows.update(slot.whole_flow_bps, resolution)
            self._flow_slots += 1
        elif self._flow_slots:
            flows.skip(1)
        if has_links:
            self._strain.update(slot.link_bps, slot.lost_bps)
            if self._outages.update(slot.link_bps):
                self._reroute()
            moved = self._outages.moved(np.fmax(links.level, slot.link_bps))
            bps = without_spills(self.settings, slot.link_bps, full)
            self._by_links = links.update(bps, resolution, slot.smeared, self._by_records.unusual, slot.stagger, moved)
            self._link_slots += 1
        elif self._link_slots:
            links.skip(1)
        self._link_anomalies, self._flow_anomalies = _anomalies(self._by_links), _anomalies(self._by_records)
        if has_links or has_flows:
            self._slots += 1
            self.ready = self._slots > WARM_UP
            if not self.ready or self._slots % SURVEY_EVERY == 0:
                self._survey()
        elif not slot.heard:
            return []
        findings = self._findings(slot, paths, moved, full)
        return self._talkers.annotate(slot.talkers, slot.whole_flow_bps, flows.expected, findings)

    def maps(self) -> dict[str, Table]:
        settings, maps = self.settings, {}
        if self._link_slots or not self._flow_slots:
            maps["link_anomalies"] = Table(settings.flows, ANOMALIES, self._link_anomalies.T)
            maps["link_loads"] = _loads(settings.link_names, self._link_bps, self._links.expected)
        if self._flow_slots:
            maps["flow_anomalies"] = Table(settings.flows, ANOMALIES, self._flow_anomalies.T)
            maps["flow_loads"] = _loads(settings.flows, self._flow_bps, self._flows.expected)
        return as_written(settings, maps)

    def observes(self, finding: Finding) -> bool:
        settings = self.settings
        if finding.key.startswith(LINK) or finding.symptom in ("dead", "full", "loss"):
            measured = self._lost_bps if finding.symptom == "loss" else self._link_bps
            link = settings.link_index.get(finding.subject)
            return measured is not None and link is not None and not math.isnan(measured[link])
        if (flow := settings.flow_index.get(finding.key or finding.subject)) is None:
            return bool(finding.key)
        by_links = self._by_links.shift is None and not math.isnan(self._link_anomalies[1, flow])
        return by_links or not math.isnan(self._flow_anomalies[1, flow])

    def resume(self, findings: Sequence[Finding]) -> None:
        """A link that was dead stays so. A new model would take it for an idle one."""
        usual = np.full(len(self._link_bps), np.nan)
        for finding in findings:
            if finding.symptom == "dead" and finding.subject in self.settings.link_index:
                usual[self.settings.link_index[finding.subject]] = finding.size
        if not np.isnan(usual).all():
            self._outages.assume(usual, ~np.isnan(usual))
            self._reroute()

    def migrate(self, state: State) -> State:
        return migration.migrate(state, FEWEST_ROWS)

    def loaded(self, axes: Axes) -> None:
        self.ready = self._slots > WARM_UP
        self._set_median_load(self._median_load)
        if self._outages.dead.any():
            self._reroute()

    def _findings(self, slot: TrafficSlot, before: Paths, moved: float, full: Array) -> list[Finding]:
        """`before` is the routing with which the slot began."""
        settings, links, outages = self.settings, self._links, self._outages
        expected = links.expected if self._link_slots else links.paths.loads(np.nan_to_num(self._flows.expected))
        scene = Scene(
            time=slot.time,
            by_links=self._by_links,
            by_records=self._by_records,
            paths=links.paths,
            expected=expected,
            median_load=self._median_load,
            least=settings.threshold * self._resolution,
            age=self._age,
            moved=moved,
            full=full,
        )
        findings, suspects = self._judge.findings(scene) if self.ready else ([], [])
        facts = []
        if self._link_slots:
            dead = [settings.link_names[link] for link in outages.dead.nonzero()[0]]
            facts = about_strain(settings, self._strain, suspects, dead)
        if outages.dead.any() or outages.woken.any():
            each = np.ones(before.flows)
            detour = before is not links.paths and links.paths.loads(each) > before.loads(each) + 1e-9
            facts = about_outages(settings, outages, slot.link_bps, expected, detour) + facts
        return facts + findings

    def _reroute(self) -> None:
        dead = self._outages.dead
        self._links.reroute(self.settings.shares_without(dead), detoured=bool(dead.any()))

    def _age(self, suspect: Suspect) -> float:
        return float((self._flows if RECORDS in suspect.evidence else self._links).baselines.age[suspect.flow])

    def _survey(self) -> None:
        """Follow the median load of the links that are in use."""
        links = self._links
        loads = links.level if self._link_slots else links.paths.loads(np.fmax(self._flows.level, 0))
        busy = np.sort(loads[loads >= loads.mean() / 1_000])
        median = float(busy[len(busy) // 2] + busy[(len(busy) - 1) // 2]) / 2
        rate = min(1.0, (SURVEY_EVERY if self.ready else 1) / min(self._slots, self._pace.memory))
        self._set_median_load(self._median_load + rate * (median - self._median_load))

    def _set_median_load(self, bps: float) -> None:
        self._median_load, given = bps, self.settings.min_excess_bps
        least = np.minimum(self._coarsest, bps * LOAD_RESOLUTION)
        self._resolution = np.full(len(least), given / self.settings.threshold) if given else least


def _topology(settings: TrafficSettings) -> Topology:
    entries, exits = (
        {settings.node_index[node]: settings.link_index[form.format(node)] for node in settings.edge_nodes}
        for form in (">{}", "{}>")
    )
    return Topology(settings.link_ends, settings.flow_between, entries, exits)


def _has_data(bps: Floats) -> bool:
    return not np.isnan(bps).all()


def _residual(observed: Floats, expected: Floats) -> float:
    """The norm of the error over that of the measurements, and at most 1."""
    known = ~np.isnan(observed - expected)
    observed, error = observed[known], (observed - expected)[known]
    wrong = error.dot(error)
    return math.sqrt(wrong / max(observed.dot(observed), wrong)) if wrong else 0.0


def _anomalies(estimate: Estimate) -> Floats:
    """The excess on both time scales together, and the score."""
    slow = estimate.slow
    return np.array([estimate.excess + slow.excess if slow and slow.shift is None else estimate.excess, estimate.score])


def _loads(rows: list[str], observed: Floats, expected: Floats) -> Table:
    return Table(rows, ["observed_bps", "expected_bps"], np.array([observed, expected]).T.copy())
