"""Turns the two trackers' estimates into findings: one for each thing that happened."""

import math
from dataclasses import replace

import numpy as np

from operators.base import Finding
from operators.batch import Array, Floats, State, nest, part
from operators.traffic.alert.episodes import Episodes
from operators.traffic.alert.wording import NETWORK, Suspect, about_flow, about_network, about_tide, unobserved
from operators.traffic.estimate.baselines import Estimate
from operators.traffic.estimate.flow_tracker import FlowTracker
from operators.traffic.estimate.link_tracker import LinkTracker
from operators.traffic.estimate.recent import FAILING_SLOTS
from operators.traffic.estimate.site_shifts import SiteShifts
from operators.traffic.renaming import Renaming
from operators.traffic.settings import TrafficSettings

ECHO, STAGGERED_ECHO = 3.0, 2.0
"""How many times larger an excess must be to mute another that shares a link with it."""


class Judge:
    """Flow records name a flow exactly, so they lead; the links confirm them, and add what they miss."""

    def __init__(self, settings: TrafficSettings, links: LinkTracker, flows: FlowTracker) -> None:
        self.settings, self._links, self._flows, self._paths = settings, links, flows, links.paths
        self._episodes = Episodes(settings.slot)
        self._site_shifts, self._crowded = SiteShifts(links.pace), False
        self.resolution = np.zeros(len(settings.flows))
        """What the trackers add to each flow's deviation, in bit/s."""

    def findings(self, time: float, link_bps: Floats, by_links: Estimate, by_records: Estimate) -> list[Finding]:
        """What is unusual in a slot that has some data."""
        if by_links.unusual or by_records.unusual or self._links.disrupted or self._crowded:
            findings = self._about_flows(time, link_bps, by_links, by_records)
        else:
            findings = self._close_slot(by_links, by_records) if self._episodes.current else []
        if self._site_shifts.open and self._links.disrupted and self._links.failed.any():
            self._site_shifts.retract(time - (FAILING_SLOTS + 0.5) * self.settings.slot)
        if self._site_shifts.open or by_links.tide != 1 or by_records.tide != 1:
            factor = self._site_shifts.update(time, by_links.tide, by_records.tide)
            if factor is not None:
                findings.append(self._about_tide(factor, by_links, by_records))
        return findings

    def save(self) -> State:
        """All that is needed to go on."""
        state = nest("episodes", self._episodes.save()) | nest("tides", self._site_shifts.save())
        return state | {"crowded": np.array(self._crowded)}

    def load(self, state: State, flows: Renaming) -> None:
        """The inverse of `save`."""
        self._crowded = bool(state["crowded"])
        self._site_shifts.load(part("tides", state))
        self._episodes.load(part("episodes", state), flows)

    def _about_tide(self, factor: float, by_links: Estimate, by_records: Estimate) -> Finding:
        recorded = not np.isnan(by_records.score).all()
        loads = self._paths.loads(np.nan_to_num(self._flows.level)) if recorded else self._links.level
        evidence = [name for name, e in (("flow_records", by_records), ("links", by_links)) if e.tide != 1]
        return about_tide(self.settings, factor, loads, evidence)

    def _about_flows(self, time: float, link_bps: Floats, by_links: Estimate, by_records: Estimate) -> list[Finding]:
        suspects = self._suspects(by_links, by_records)
        recorded = [suspect for suspect in suspects if "flow_records" in suspect.evidence]
        if recorded or (self._crowded and not np.isnan(by_records.score).all()):
            self._crowded = len(recorded) > 2 if self._crowded else self._is_crowd(recorded)
        failed = self._links.failed & (link_bps == link_bps)

        findings = []
        if self._links.disrupted or self._crowded:
            change = self._change(link_bps, by_records, failed)
            apart = [] if self._crowded else [s for s in recorded if not change[self._paths.of(s.flow) > 0].any()]
            together = [suspect for suspect in suspects if suspect not in apart]
            if together or failed.any():
                findings.append(about_network(self.settings, together, change, failed.nonzero()[0].tolist()))
            else:
                findings.append(unobserved(NETWORK))
            # An incident that was open before goes on while its flow is still unusual.
            suspects = apart + [replace(s, strong=False) for s in together if s.flow in self._episodes.current]
        for suspect in suspects:
            path = self._path(suspect.flow)
            down = [self.settings.link_names[link] for link in path if failed[link] and not self._links.disrupted]
            if suspect.strong or down or suspect.flow in self._episodes.current:
                self._episodes.note(suspect.flow, time, suspect.excess)
                strong = (suspect.strong or bool(down)) and not self._episodes.is_scheduled(suspect.flow)
                names = [self.settings.link_names[link] for link in path]
                findings.append(about_flow(self.settings, replace(suspect, strong=strong), names, down))
        return findings + self._close_slot(by_links, by_records)

    def _is_crowd(self, recorded: list[Suspect]) -> bool:
        """Whether many flows are alarming, or several are and most of a small site's flows are unusual."""
        strong, many = sum(suspect.strong for suspect in recorded), self._links.crowd
        return strong > many or (strong > 1 and len(recorded) > max(many, len(self.settings.flows) / 2))

    def _suspects(self, by_links: Estimate, by_records: Estimate) -> list[Suspect]:
        recorded = {flow: self._suspect(flow, by_records, self._flows) for flow in by_records.unusual}
        inferred = [self._suspect(flow, by_links, self._links) for flow in by_links.unusual]
        if not inferred:
            return list(recorded.values())
        larger = [(s.flow, s.excess) for s in inferred] + [(e.flow, e.peak) for e in self._episodes.current.values()]
        inferred = [replace(s, strong=s.strong and not self._echoes(s, larger, by_links.staggered)) for s in inferred]
        if not recorded:
            return inferred
        from_links, from_records = (self._paths.loads(np.nan_to_num(e.excess)) for e in (by_links, by_records))
        alarming = {suspect.flow for suspect in inferred if suspect.strong}
        return [
            replace(s, evidence=["flow_records", "links"], strong=s.strong or s.flow in alarming)
            if s.flow in by_links.unusual or self._accounts_for(from_links, s)
            else s
            for s in recorded.values()
        ] + [s for s in inferred if s.flow not in recorded and not self._accounts_for(from_records, s)]

    def _suspect(self, flow: int, estimate: Estimate, tracker: LinkTracker | FlowTracker) -> Suspect:
        excess, score = float(estimate.excess[flow]), float(estimate.score[flow])
        strength = tracker.baselines.strength(
            flow, excess, score, float(self.resolution[flow]), tracker.usual_bps(flow)
        )
        strong = strength >= self.settings.threshold and flow not in estimate.early
        evidence = "links" if tracker is self._links else "flow_records"
        return Suspect(flow, excess, score, strong, [evidence], estimate.rivals.get(flow, []))

    def _echoes(self, suspect: Suspect, others: list[tuple[int, float]], staggered: bool) -> bool:
        """Whether the suspect may be left over from a far larger excess on one of its links.

        Routers are not polled at one instant and do not split traffic evenly, so no path fits a surge exactly.
        """
        path, least = self._paths.of(suspect.flow), abs(suspect.excess) * (STAGGERED_ECHO if staggered else ECHO)
        return any(abs(size) > least and path @ self._paths.of(flow) for flow, size in others)

    def _accounts_for(self, loads: Floats, suspect: Suspect) -> bool:
        """Whether these excess loads hold most of the suspect's excess along its path."""
        path = self._paths.of(suspect.flow)
        return bool(path @ loads / suspect.excess > 0.6 * (path @ path))

    def _change(self, link_bps: Floats, by_records: Estimate, failed: Array) -> Floats:
        """Each link's excess, measured if possible, or 0 if it is a small part of the change or of its usual load."""
        expected = np.nan_to_num(self._links.expected)
        change = np.where(
            link_bps == link_bps, link_bps - expected, self._paths.loads(np.nan_to_num(by_records.excess))
        )
        size = np.abs(change)
        return np.where((size >= np.clip(expected / 5, size.max() / 10, size.max() / 2)) | failed, change, 0)

    def _path(self, flow: int) -> list[int]:
        """The links that a flow crosses, from its source on."""
        left, all_ends = self._paths.links_of(flow), self.settings.link_ends
        ends = {link: (all_ends.item(link, 0), all_ends.item(link, 1)) for link in left}
        path = []
        while left:
            ahead = {ends[link][1] for link in left}
            first = [link for link in left if ends[link][0] not in ahead] or left
            path += first
            left = [link for link in left if link not in first]
        return path

    def _close_slot(self, by_links: Estimate, by_records: Estimate) -> list[Finding]:
        """Keep the episodes of unobserved flows going, and let the others run out."""
        findings = []
        for flow, episode in sorted(self._episodes.current.items()):
            if math.isnan(by_links.score[flow]) and math.isnan(by_records.score[flow]):
                episode.lull = 0
                findings.append(unobserved(self.settings.flows[flow]))
        self._episodes.end_slot()
        return findings
