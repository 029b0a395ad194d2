"""Decides what is wrong at a latency site: links and nodes first, then the pairs that these leave unexplained."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from operators.base import Finding
from operators.batch import Array, State, nest, part
from operators.latency.causes import Cause, Causes
from operators.latency.findings import MAX_INCIDENTS, crowd_finding, link_finding, node_finding, pair_finding
from operators.latency.link_delays import LinkDelays
from operators.latency.pairs import STALE_MEMORIES, WARM_SLOTS, Pairs, Probed, median
from operators.latency.settings import LatencySettings

MAX_KEPT_OPEN = 20
"""In a crowd, so many of the oldest troubles keep the incidents that they opened before it formed."""


@dataclass(frozen=True)
class Trouble:
    """A finding that is put into words only if it is reported."""

    since: int
    key: str
    new: bool
    finding: Callable[[], Finding]


class Alerts:
    """Judges `pairs`, and feeds `links`. A finding is strong once, in the slot in which its run first fires."""

    def __init__(self, settings: LatencySettings, pairs: Pairs, links: LinkDelays | None) -> None:
        self._names, self._pairs, self._links = settings.node_names, pairs, links
        self._least_rise = math.log1p(settings.min_rise)
        nodes = len(self._names)
        self._causes = {"delay": Causes(nodes, links.crossing if links else None), "loss": Causes(nodes)}

    def weigh(self, now: int, probed: Probed) -> None:
        """Take a slot's probes, after `pairs` has."""
        records, stale = self._pairs.records.take(probed.pairs), now - STALE_MEMORIES * self._pairs.hold
        warm = records["probed"] > WARM_SLOTS
        lossy = records["loss"]["evidence"][warm] > 0
        self._causes["loss"].weigh(now, probed.pairs[warm], probed.lost[warm], probed.sent[warm], lossy, stale)
        answered = probed.lost < probed.sent
        warm = answered & (records["answered"] > WARM_SLOTS)
        raised = records["raised"][warm]
        suspects = self._causes["delay"].weigh(now, probed.pairs[warm], raised, np.ones(len(raised)), raised, stale)
        if self._links:
            self._links.update(probed.pairs[warm], records.compress(warm), suspects)

    def findings(self, now: int) -> list[Finding]:
        """What is wrong now."""
        records = self._pairs.records
        troubles: dict[str, list[Trouble]] = {"links": [], "nodes": [], "pairs": []}
        for symptom, causes in self._causes.items():
            runs = records[symptom]
            bad = records["raised"] if symptom == "delay" else runs["evidence"] > 0
            for cause in causes.blame(bad, runs["last"], self._confirmed):
                self._pairs.excuse(symptom, cause.pairs, cause.since)
                if cause.firing:
                    troubles["links" if cause.is_span else "nodes"].append(self._of_cause(now, symptom, cause))
            troubles["pairs"] += self._of_pairs(symptom)
        return _report(troubles)

    def save(self) -> State:
        """The evidence against links and nodes."""
        return nest("delay", self._causes["delay"].save()) | nest("loss", self._causes["loss"].save())

    def load(self, state: State) -> None:
        """Take over what was saved for the same nodes and links."""
        for symptom, causes in self._causes.items():
            causes.load(part(symptom, state))

    def _confirmed(self, span: int, pairs: Array) -> bool:
        """Whether sparse RLS puts a good part of these pairs' excess on the span."""
        records = self._pairs.records.take(pairs)
        excess = np.median(np.exp(records["recent"][:, 0]) - np.exp(records["usual"]))
        return self._links is not None and bool(self._links.delays_ms[span] >= excess / 4)

    def _of_cause(self, now: int, symptom: str, cause: Cause) -> Trouble:
        records, links = self._pairs.records, self._links
        if links and cause.is_span:
            name = links.name(cause.place)
            words = partial(link_finding, links, cause, records, self._pairs.fresh(now))
        else:
            name = self._names[cause.place]
            words = partial(node_finding, name, symptom, cause, records)
        return Trouble(cause.since, name, cause.new, words)

    def _of_pairs(self, symptom: str) -> list[Trouble]:
        records = self._pairs.records
        runs = records[symptom]
        pairs = runs["firing"].nonzero()[0]
        if symptom == "delay":
            rise = median(records["recent"][pairs]) - records["usual"][pairs]
            pairs = pairs[runs["told"][pairs] | (rise >= self._least_rise)]
        new = ~runs["told"][pairs]
        runs["told"][pairs] = True
        return [
            Trouble(since, ">".join(sorted(self._ends(pair))), fresh, partial(self._pair_finding, symptom, pair, fresh))
            for pair, since, fresh in zip(pairs.tolist(), runs["since"][pairs].tolist(), new.tolist(), strict=True)
        ]

    def _pair_finding(self, symptom: str, pair: int, new: bool) -> Finding:
        links = self._links.crossed_by(pair) if self._links else []
        return pair_finding(*self._ends(pair), symptom, self._pairs.records[[pair]], links, new)

    def _ends(self, pair: int) -> tuple[str, str]:
        return self._names[pair // len(self._names)], self._names[pair % len(self._names)]


def _report(troubles: dict[str, list[Trouble]]) -> list[Finding]:
    """One finding for each key. The first class with too many gets one for them all, which covers the rest too."""
    reported, crowded = [], False
    for what, some in troubles.items():
        by_key: dict[str, Trouble] = {}
        for trouble in sorted(some, key=lambda trouble: trouble.since):
            if trouble.key not in by_key or (trouble.new and not by_key[trouble.key].new):
                by_key[trouble.key] = trouble
        findings = [trouble.finding() for trouble in list(by_key.values())[:MAX_KEPT_OPEN]]
        if len(by_key) > MAX_INCIDENTS:
            new = not crowded and any(trouble.new for trouble in some)
            reported.append(crowd_finding(findings[0].kind, what, list(by_key), new))
            crowded = True
        reported += [replace(finding, strong=False) for finding in findings] if crowded else findings
    return reported
