"""The model of a traffic site, in three steps: facts about links, estimates of flows, and the policy for alerts."""

import math

import numpy as np

from operators.base import Finding, Operator, Table
from operators.batch import Array, Floats, State, nest, part
from operators.flaps import Flaps
from operators.state import Renaming
from operators.traffic import migration
from operators.traffic.alert.faults import about_outages, about_strain
from operators.traffic.alert.judge import Judge, Scene
from operators.traffic.alert.overflow import brimming, without_spills
from operators.traffic.alert.suspects import RECORDS, Suspect
from operators.traffic.estimate.baselines import WARM_UP
from operators.traffic.estimate.detours import Topology
from operators.traffic.estimate.flow_tracker import FlowTracker
from operators.traffic.estimate.link_tracker import LinkTracker
from operators.traffic.estimate.pace import Pace
from operators.traffic.estimate.paths import Paths
from operators.traffic.estimate.result import Estimate
from operators.traffic.facts.outages import Outages
from operators.traffic.facts.strain import Strain
from operators.traffic.flow_maps import as_written
from operators.traffic.measure.gatherer import TrafficSlot
from operators.traffic.settings import TrafficSettings
from operators.traffic.talkers.explain import Talkers

MEMORY_SLOTS = 200
LOAD_RESOLUTION, CAPACITY_RESOLUTION = 1 / 30, 1 / 60
"""A flow's deviation is at least the smaller of these shares of the median link load and of its thinnest link's
capacity. At the default threshold, an alert needs a fifth of the one or a tenth of the other."""
SURVEY_EVERY = 24
"""Slots between looks at the median link load."""


class TrafficOperator(Operator[TrafficSlot]):
    """Finds the links that are dead, full or lossy, and the flows that carry more or less than usual."""

    def __init__(self, settings: TrafficSettings) -> None:
        self.settings = settings
        self._pace = Pace(settings.slot, MEMORY_SLOTS if settings.memory is None else settings.memory / settings.slot)
        self._outages, self._strain, self._flaps = Outages(settings), Strain(settings), Flaps(settings.slot)
        self._links = LinkTracker(settings.shares, self._pace, settings.link_ends, _topology(settings))
        self._flows = FlowTracker(len(settings.flows), self._pace)
        self._talkers = Talkers(settings)
        self._judge = Judge(settings, self._pace, self._outages)
        self._coarsest = self._links.paths.least(settings.capacity_bps) * CAPACITY_RESOLUTION
        self._no_flows = np.full(len(settings.flows), np.nan)
        self._unknown = self._by_links = self._by_records = Estimate(self._no_flows, self._no_flows, [], {})
        self._link_bps, self._flow_bps = np.full(len(settings.link_names), np.nan), self._no_flows
        self._time = math.nan
        self._slots = self._link_slots = self._flow_slots = 0
        self._set_median_load(0.0)

    @property
    def residual(self) -> float:  # type: ignore[override]
        """Worked out when asked for, which a replay never does."""
        if _has_data(self._link_bps):
            return _residual(self._link_bps, self._links.expected)
        judged = np.where(np.isnan(self._by_records.score), np.nan, self._flow_bps)
        return _residual(judged, self._flows.expected) if _has_data(judged) else math.nan

    def update(self, slot: TrafficSlot) -> list[Finding]:
        links, flows, resolution = self._links, self._flows, self._resolution
        self._link_bps, self._flow_bps = slot.link_bps, slot.flow_bps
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
            if self._outages.update(slot.time, slot.link_bps):
                self._reroute()
            moved = self._outages.moved(np.fmax(links.level, slot.link_bps))
            bps = without_spills(self.settings, slot.link_bps, full)
            self._by_links = links.update(bps, resolution, slot.smeared, self._by_records.unusual, slot.stagger, moved)
            self._link_slots += 1
        elif self._link_slots:
            links.skip(1)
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
            maps["link_anomalies"] = _anomalies(settings.flows, self._by_links)
            maps["link_loads"] = _loads(settings.link_names, self._link_bps, self._links.expected)
        if self._flow_slots:
            maps["flow_anomalies"] = _anomalies(settings.flows, self._by_records)
            maps["flow_loads"] = _loads(settings.flows, self._flow_bps, self._flows.expected)
        return as_written(settings, maps)

    def save(self) -> State:
        state = {
            "names/links": np.array(self.settings.link_names, dtype=str),
            "names/flows": np.array(self.settings.flows, dtype=str),
            "slots": np.array([self._slots, self._link_slots, self._flow_slots]),
            "median_load": np.array(self._median_load),
            "latest/time": np.array(self._time),
            "latest/link_bps": self._link_bps,
            "latest/flow_bps": self._flow_bps,
            "latest/link_anomalies": np.array([_excess(self._by_links), self._by_links.score]),
            "latest/flow_anomalies": np.array([_excess(self._by_records), self._by_records.score]),
        }
        state |= nest("judge", self._judge.save()) | nest("talkers", self._talkers.save())
        state |= nest("outages", self._outages.save()) | nest("strain", self._strain.save())
        state |= nest("flaps", self._flaps.save())
        # A tracker that has seen nothing has nothing to save.
        state |= nest("links", self._links.save()) if self._link_slots else {}
        return state | (nest("flows", self._flows.save()) if self._flow_slots else {})

    def load(self, state: State) -> list[str]:
        links = Renaming(state["names/links"], self.settings.link_names)
        flows = Renaming(state["names/flows"], self.settings.flows)
        self._slots, self._link_slots, self._flow_slots = state["slots"].tolist()
        self.ready = self._slots > WARM_UP
        self._set_median_load(float(state["median_load"]))
        latest = part("latest", state)
        self._time = float(latest["time"])
        self._link_bps, self._flow_bps = (
            links.carry(latest["link_bps"], np.nan),
            flows.carry(latest["flow_bps"], np.nan),
        )
        self._by_links = _estimate(flows.carry(latest["link_anomalies"], np.nan))
        self._by_records = _estimate(flows.carry(latest["flow_anomalies"], np.nan))
        self._talkers.load(part("talkers", state), {"flows": flows})
        self._flaps.load(part("flaps", state))
        if migration.is_format_1(state):
            migration.take_over(state, self._judge, self._outages, links)
        else:
            self._judge.load(part("judge", state), links)
            self._outages.load(part("outages", state), links)
            self._strain.load(part("strain", state), {"links": links})
        if self._outages.dead.any():
            self._reroute()
        if self._link_slots:
            self._links.load(part("links", state), links, flows)
        if self._flow_slots:
            self._flows.load(part("flows", state), flows)
        return links.dropped("what was learned about links") + flows.dropped("what was learned about flows")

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
        if self._strain.saturated.any() or self._strain.lossy.any():
            dead = [settings.link_names[link] for link in outages.dead.nonzero()[0]]
            facts = about_strain(settings, self._strain, suspects, dead)
        if outages.dead.any() or outages.woken.any():
            each = np.ones(before.flows)
            detour = before is not links.paths and links.paths.loads(each) > before.loads(each) + 1e-9
            facts = about_outages(settings, outages, slot.link_bps, expected, detour) + facts
        return self._flaps.damp(facts) + findings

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


def _excess(estimate: Estimate) -> Floats:
    """The excess on both time scales together."""
    slow = estimate.slow
    return estimate.excess + slow.excess if slow and slow.shift is None else estimate.excess


def _has_data(bps: Floats) -> bool:
    return not np.isnan(bps).all()


def _residual(observed: Floats, expected: Floats) -> float:
    """The norm of the error over that of the measurements, and at most 1."""
    known = ~np.isnan(observed - expected)
    observed, error = observed[known], (observed - expected)[known]
    wrong = error.dot(error)
    return math.sqrt(wrong / max(observed.dot(observed), wrong)) if wrong else 0.0


def _estimate(saved: Floats) -> Estimate:
    return Estimate(saved[0], saved[1], [], {})


def _anomalies(flows: list[str], estimate: Estimate) -> Table:
    return Table(flows, ["excess_bps", "score"], np.array([_excess(estimate), estimate.score]).T.copy())


def _loads(rows: list[str], observed: Floats, expected: Floats) -> Table:
    return Table(rows, ["observed_bps", "expected_bps"], np.array([observed, expected]).T.copy())
