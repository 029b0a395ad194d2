"""The model of a traffic site, in three steps: facts about links, estimates of flows, and the policy for alerts."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from operators.base import Finding, Operator, Table
from operators.batch import Array, Floats, State
from operators.findings import key_of
from operators.state import Axes, Declared, array, child, names, number
from operators.traffic import migration
from operators.traffic.alert.faults import about_outages, about_strain
from operators.traffic.alert.judge import Judge, Scene, symptoms
from operators.traffic.alert.overflow import brimming, without_spills
from operators.traffic.alert.suspects import LINKS, RECORDS
from operators.traffic.alert.wording import LINK
from operators.traffic.estimate.baselines import WARM_UP
from operators.traffic.estimate.detours import Topology
from operators.traffic.estimate.flow_tracker import FlowTracker
from operators.traffic.estimate.link_tracker import LinkTracker
from operators.traffic.estimate.pace import Pace
from operators.traffic.estimate.result import Estimate
from operators.traffic.facts.loads import estimated_changes, from_records, pooled, repaired, rerouting
from operators.traffic.facts.outages import FEWEST_ROWS, Outages
from operators.traffic.facts.strain import Strain
from operators.traffic.facts.usual import Usual
from operators.traffic.flow_maps import as_written
from operators.traffic.measure.gatherer import TrafficSlot
from operators.traffic.planning.planner import MAPS, Planner
from operators.traffic.settings import TrafficSettings
from operators.traffic.talkers.explain import Talkers

ANOMALIES = ["excess_bps", "score"]
MEMORY_SLOTS = 200
MEAN_RESOLUTION, LEAST_RESOLUTION = 1 / 12, 1 / 4.2
"""So that trifles score low, a flow's deviation is at least the first share of the mean notable change of its links.
But it need not exceed the second share of the least one, so that a rise of its smallest link is `UNUSUAL`."""


class TrafficOperator(Declared, Operator[TrafficSlot]):
    """Finds the links that are dead, full or lossy, and the flows that carry more or less than usual."""

    _link_names = names("links", "what was learned about links", key="names/links")
    _flow_names = names("flows", "what was learned about flows", key="names/flows")
    _slots = number(0, key="slots")
    _link_slots = number(0, key="slots")
    _flow_slots = number(0, key="slots")
    """How many slots had any data, link loads, and flow records."""
    _time = number(math.nan, key="latest/time")
    _link_bps = array("links", fill=np.nan, key="latest/link_bps")
    _flow_bps = array("flows", fill=np.nan, key="latest/flow_bps")
    _link_anomalies = array(2, "flows", fill=np.nan, key="latest/link_anomalies")
    _flow_anomalies = array(2, "flows", fill=np.nan, key="latest/flow_anomalies")
    """Each flow's excess and score in the latest slot, by link loads and by flow records."""
    _rerouting = array(2, "links", fill=False)
    """The links that can lose traffic, and those that can gain it, by the latest changes of route."""
    _usual: Usual = child()
    _judge: Judge = child()
    _talkers: Talkers = child()
    _outages: Outages = child()
    _strain: Strain = child()
    _links: LinkTracker = child(when=lambda operator: operator._link_slots, passing=("links", "flows"))
    _flows: FlowTracker = child(when=lambda operator: operator._flow_slots, passing=("flows",))
    planner: Planner = child()
    planned_maps = MAPS

    def __init__(self, settings: TrafficSettings) -> None:
        super().__init__(links=len(settings.link_names), flows=len(settings.flows))
        self.settings, self._link_names, self._flow_names = settings, settings.link_names, settings.flows
        self.symptoms = symptoms(settings)
        self._pace = Pace(settings.slot, MEMORY_SLOTS if settings.memory is None else settings.memory / settings.slot)
        self._usual = Usual(settings, self._pace)
        self._outages, self._strain = Outages(settings, self._usual.calendar), Strain(settings)
        self._links = LinkTracker(settings.shares, self._pace, settings.link_ends, _topology(settings))
        self._intact = self._links.paths
        self._flows = FlowTracker(len(settings.flows), self._pace)
        self.planner = Planner(settings, self._links, self._flows)
        self._talkers = Talkers(settings)
        self._judge = Judge(settings, self._usual)
        self._unknown = self._by_links = self._by_records = Estimate(self._flow_bps, self._flow_bps, [], {})
        self._seen: dict[str, Array] = {}
        """For the symptoms of links, the links on which the latest slot could have shown them."""
        self._resolve()

    @property
    def residual(self) -> float:  # type: ignore[override]
        """Worked out when asked for, which a replay never does."""
        if _has_data(self._link_bps):
            return _residual(self._link_bps, self._links.expected)
        judged = np.where(np.isnan(self._flow_anomalies[1]), np.nan, self._flow_bps)
        return _residual(judged, self._flows.expected) if _has_data(judged) else math.nan

    def update(self, slot: TrafficSlot) -> list[Finding]:
        self._link_bps, self._flow_bps = slot.link_bps, slot.flow_bps
        if (gap := (slot.time - self._time) / self.settings.slot - 1) > 0.5:
            for part in (self._links, self._flows, self._usual.levels):
                part.skip(gap)
        self._time = slot.time
        full = brimming(self.settings, slot.link_bps)
        self._by_records = self._track_flows(slot)
        self._follow_outages(slot)
        bps = pooled(self.settings, self._links.paths, slot.link_bps)
        self._by_links = self._track_links(slot, bps, full)
        bps = self._completed(slot, bps)
        self._seen = _seen(slot, bps)
        if has_loads := self._seen[""].any():
            self._slots += 1
            self.ready = self._slots > WARM_UP
            self._compare_with_usual(slot.time, bps)
        else:
            self._usual.levels.skip(1)
        self._link_anomalies, self._flow_anomalies = _anomalies(self._by_links), _anomalies(self._by_records)
        if slot.empty:
            return []
        if has_loads:
            self.planner.note(slot, self._outages.out, bool(self._flow_slots))
        findings = self._findings(slot, full) + self.planner.findings()
        return self._talkers.annotate(slot.talkers, slot.whole_flow_bps, self._flows.expected, findings)

    def maps(self) -> dict[str, Table]:
        settings, maps = self.settings, {}
        if self._link_slots or not self._flow_slots:
            expected = np.where(self._outages.dead, self._outages.usual, self._links.expected)
            maps["link_anomalies"] = Table(settings.flows, ANOMALIES, self._link_anomalies.T)
            maps["link_loads"] = _loads(settings.link_names, self._link_bps, expected)
        if self._flow_slots:
            maps["flow_anomalies"] = Table(settings.flows, ANOMALIES, self._flow_anomalies.T)
            maps["flow_loads"] = _loads(settings.flows, self._flow_bps, self._flows.expected)
        return as_written(settings, maps)

    def plan(self, last: bool) -> Iterator[dict[str, Table]]:
        return self.planner.plan(self.ready, last)

    def observes(self, finding: Finding) -> bool:
        if finding.key.startswith(LINK) or finding.symptom in self._seen:
            link = self.settings.link_index.get(finding.subject)
            return link is not None and bool(self._seen.get(finding.symptom, self._seen[""])[link])
        if (flow := self.settings.flow_index.get(key_of(finding))) is None:
            return bool(finding.key)
        return not np.isnan([self._link_anomalies[1, flow], self._flow_anomalies[1, flow]]).all()

    def resume(self, findings: Sequence[Finding]) -> None:
        """A link that was dead stays so. A new model would take it for an idle one."""
        usual = np.full(len(self._link_bps), np.nan)
        for finding in findings:
            if finding.symptom == "dead" and finding.subject in self.settings.link_index:
                usual[self.settings.link_index[finding.subject]] = finding.size
        if not np.isnan(usual).all():
            self._outages.assume(usual)
            self._reroute()

    def migrate(self, state: State) -> State:
        return migration.migrate(state, FEWEST_ROWS)

    def loaded(self, axes: Axes) -> None:
        self.ready = self._slots > WARM_UP
        if self._outages.out.any():
            self._reroute()
        self._resolve()

    def _track_flows(self, slot: TrafficSlot) -> Estimate:
        if _has_data(slot.flow_bps):
            self._flow_slots += 1
            return self._flows.update(slot.whole_flow_bps, self._resolution)
        if self._flow_slots:
            self._flows.skip(1)
        return self._unknown

    def _follow_outages(self, slot: TrafficSlot) -> None:
        """This comes before the estimates, since the routing depends on which links are dead."""
        if _has_data(slot.link_bps) or slot.down is not None:
            outages = self._outages
            before, was_out, settled = self._links.paths, outages.out, not outages.moved.any()
            if outages.update(slot.time, slot.link_bps, slot.down):
                self._reroute()
                self._rerouting &= not settled
                self._rerouting |= rerouting(before, was_out, self._links.paths, outages.out)
                self._resolve()

    def _track_links(self, slot: TrafficSlot, bps: Floats, full: Array) -> Estimate:
        if not _has_data(bps):
            self._links.skip(1.0 * bool(self._link_slots))
            return self._unknown
        self._link_slots += 1
        self._strain.update(slot.link_bps, slot.lost_bps)
        bps, hints = without_spills(self.settings, bps, full), self._by_records.unusual
        return self._links.update(bps, self._resolution, slot.smeared, hints, slot.stagger, self._moved_bps())

    @property
    def _detours(self) -> Array:
        """The links that more flows cross than usual, on their way round dead ones."""
        return self._links.paths.weights > self._intact.weights + 1e-9

    def _moved_bps(self) -> float:
        return self._outages.moved_bps(np.fmax(self._links.level, self._link_bps))

    def _completed(self, slot: TrafficSlot, bps: Floats) -> Floats:
        """Each link's load by its own counters, or else by the flow records."""
        if self._by_records is self._unknown or not np.isnan(bps).any():
            return bps
        return np.where(np.isnan(bps), from_records(self._links.paths, slot.whole_flow_bps, self._flows.expected), bps)

    def _compare_with_usual(self, time: float, bps: Floats) -> None:
        usual, paths, out, moved = self._usual, self._links.paths, self._outages.out, self._outages.moved
        if (repairs := usual.repairs(bps)).any():
            for tracker, estimate in ((self._links, self._by_links), (self._flows, self._by_records)):
                tracker.accept(estimate, repaired(paths, estimate, tracker.baselines.age, repairs))
            if (regained := (repairs > 0) & ~np.isnan(bps)).any():
                beside = (paths.beside(regained) | self._intact.beside(regained)) & ~regained
                usual.regain(bps, beside, repairs[regained].max())
        detours = self._rerouting.any(axis=0) | (usual.levels.rerouted != 0) if out.any() else out
        # A dead link that is not measured may be back, and then the routing is not the one that is assumed.
        if unsure := np.isnan(bps[out]).any():
            usual.doubt_detours(bps)
        if moved.any():
            usual.reroute(bps, moved, (self._rerouting | (detours & unsure)) & ~out, bool(out.any()))
        changes = estimated_changes(paths, self._by_records if self._by_links is self._unknown else self._by_links, bps)
        changes[0 if unsure else 1 :, detours] = 0  # On a detour, the long time scale mostly shows that.
        if usual.update(time, bps, out | self.settings.is_retired, changes):
            self._resolve()

    def _findings(self, slot: TrafficSlot, full: Array) -> list[Finding]:
        settings, outages = self.settings, self._outages
        scene = Scene(
            by_links=self._by_links,
            by_records=self._by_records,
            paths=self._links.paths,
            least=settings.threshold * self._resolution,
            ages={LINKS: self._links.baselines.age, RECORDS: self._flows.baselines.age},
            rerouting=bool(outages.moved.any()),
            dead=outages.out,
            full=full,
        )
        findings, suspects = self._judge.findings(scene) if self.ready else ([], [])
        if outages.out.any() or outages.woken.any():
            gained = self._usual.levels.rerouted * self._detours
            findings += about_outages(settings, outages, slot, gained, self._rerouting, self.planner.detours)
        if self._link_slots:
            findings += about_strain(settings, self._strain, suspects, self._usual.level, outages.dead)
        return findings

    def _reroute(self) -> None:
        out = self._outages.out
        self._links.reroute(self.settings.shares_without(out), detoured=bool(out.any()))

    def _resolve(self) -> None:
        paths, notable = self._links.paths, self._usual.tails.notable
        mean = paths.along(notable) / np.maximum(paths.hops, 1e-9)
        bps = np.minimum(mean * MEAN_RESOLUTION, paths.least(notable) * LEAST_RESOLUTION)
        given = self.settings.min_excess_bps
        self._resolution = np.full(len(bps), given / self.settings.threshold) if given else np.nan_to_num(bps, posinf=0)


def _topology(settings: TrafficSettings) -> Topology:
    entries, exits = (
        {settings.node_index[node]: settings.link_index[form.format(node)] for node in settings.edge_nodes}
        for form in (">{}", "{}>")
    )
    return Topology(settings.link_ends, settings.flow_between, entries, exits)


def _seen(slot: TrafficSlot, bps: Floats) -> dict[str, Array]:
    lost = np.zeros(len(bps), bool) if slot.lost_bps is None else ~np.isnan(slot.lost_bps)
    dead = counted = ~np.isnan(slot.link_bps)
    for status in (slot.down, slot.up):
        dead = dead if status is None else dead | status
    return {"": ~np.isnan(bps), "full": counted, "loss": lost, "dead": dead}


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
