"""The alert policy of a traffic site: one finding for each thing that happened, graded by its impact."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from operators.base import Finding, Severity
from operators.batch import Array, Floats
from operators.findings import Symptom
from operators.state import Declared, child
from operators.traffic.alert import wording
from operators.traffic.alert.faults import one_outage
from operators.traffic.alert.overflow import rejoined
from operators.traffic.alert.steps import Steps
from operators.traffic.alert.suspects import LINKS, RECORDS, Suspect, holds, loads, suspects
from operators.traffic.alert.wording import NETWORK, TIDE
from operators.traffic.estimate.explain import crowd
from operators.traffic.estimate.pace import Pace
from operators.traffic.estimate.paths import Paths
from operators.traffic.estimate.result import Estimate
from operators.traffic.facts.outages import Outages
from operators.traffic.settings import TrafficSettings

LASTING_SECONDS, LASTING_SLOTS = 900.0, 3
"""A change warns once it has mattered for the shorter of these."""
HUGE = 10.0
"""Or at once, if it is this many times what matters."""
MATTERS, HEADROOM = 0.75, 0.5
"""An excess matters from this share of the median link load, or of the room that its fullest link had."""
TIDE_NEWS, TIDE_MATTERS = math.log(1.25), math.log(1.4)
"""The logarithms of the factors from which a step of all traffic is reported, and from which it matters."""
REROUTED = 2.0
"""A wide change of up to this many times the traffic that an outage moves is part of that outage."""
CONFIRMED = 1.25
"""How much more a score counts from the flow's second unusual slot on."""


@dataclass(frozen=True, kw_only=True)
class Scene:
    """All that is known about one slot."""

    time: float
    by_links: Estimate
    by_records: Estimate
    paths: Paths
    expected: Floats
    """Each link's forecast: from its own loads, or else from the flow records."""
    median_load: float
    least: Floats
    """The smallest excess of each flow that is reported."""
    age: Callable[[Suspect], float]
    """For how many slots a flow has been unusual."""
    moved: float
    """The bit/s that are changing their route, because links have just died or come back."""
    full: Array
    """The links that may be dropping traffic."""


def symptoms(slot: float) -> dict[str, Symptom]:
    """How a traffic site's findings are told."""
    change = Symptom(lasting=min(LASTING_SLOTS, math.ceil(LASTING_SECONDS / slot)), together=3, wait=2)
    dead = Symptom(wait=1, merge=one_outage, many=12, neighbours=True)
    return {"dead": dead, "full": Symptom(), "loss": Symptom(wait=2), "shift": change, "rise": change, "fall": change}


class Judge(Declared):
    """Turns estimates into findings. A change that passes `threshold` is always reported; only its severity varies."""

    _shifts: Steps = child(series="links")
    _tides: Steps = child()

    def __init__(self, settings: TrafficSettings, pace: Pace, outages: Outages) -> None:
        self._settings, self._outages = settings, outages
        self._shifts, self._tides = Steps(len(settings.link_names), pace), Steps(1, pace)

    def findings(self, scene: Scene) -> tuple[list[Finding], list[Suspect]]:
        """What is unusual in a slot that has some data, and the unusual flows."""
        idle = not (self._shifts.open or self._tides.open)
        if idle and scene.by_links.ordinary and scene.by_records.ordinary:
            return [], []
        found = rejoined(
            self._settings, scene.paths, suspects(scene.paths, scene.by_links, scene.by_records), scene.full
        )
        # The fall of a flow that has no way round a dead link belongs to that outage.
        found = [one for one in found if one.excess > 0 or not one.path[self._outages.dead].any()]
        if scene.moved:
            self._shifts.forget(REROUTED * scene.moved)
            self._tides.forget(REROUTED * scene.moved / max(scene.median_load, 1.0))
        wide, apart = self._about_network(scene, found)
        return wide + self._about_tide(scene) + self._about_flows(scene, apart), found

    def _about_flows(self, scene: Scene, found: list[Suspect]) -> list[Finding]:
        findings: list[Finding] = []
        for one in found:
            headroom = ((self._settings.capacity_bps - scene.expected) / np.maximum(one.path, 1e-9))[one.path > 0]
            room = HEADROOM * np.nanmin(headroom, initial=np.inf) if one.excess > 0 else np.inf
            matters = max(min(self._matters(scene), room), float(scene.least[one.flow]))
            finding = replace(wording.about_flow(self._settings, one), strong=self._is_strong(scene, one))
            findings.append(_graded(finding, one.excess, matters))
        return findings

    def _is_strong(self, scene: Scene, one: Suspect) -> bool:
        # Whether a flow's earlier bursts excuse a change that matters is for the policy to say.
        score = one.deviations if abs(one.excess) >= self._matters(scene) else abs(one.score)
        score *= CONFIRMED if scene.age(one) > 1 else 1
        return score >= self._settings.threshold and abs(one.excess) >= scene.least[one.flow] and not one.early

    def _about_network(self, scene: Scene, found: list[Suspect]) -> tuple[list[Finding], list[Suspect]]:
        """The finding about a change too wide to lay on single flows, and the flows that are not part of it."""
        by_links, least = scene.by_links, float(np.median(scene.least))
        recorded = [one for one in found if RECORDS in one.evidence]
        step = by_links.shift
        if step is None or holds(loads(recorded), step) or np.abs(step).max() <= REROUTED * scene.moved:
            step = np.zeros(scene.paths.links)
        change, undone = self._shifts.update(scene.time, step, by_links.adopted, least)
        if change is None and by_links.slow and (slow := by_links.slow.shift) is not None:
            change = slow if np.abs(slow).max() > REROUTED * scene.moved else None
        many = [one for one in recorded if self._is_strong(scene, one)]
        if len(many) > crowd(scene.paths.links):
            change, found = np.asarray(loads(recorded)), [one for one in found if RECORDS not in one.evidence]
        else:
            recorded = []
        if change is None or np.abs(change).max() <= least:
            return ([wording.about_return(self._settings, step, scene.expected)] if undone else []), found
        rose = change.max() > -2 * change.min()
        size = float(change.max() if rose else -np.abs(change).max())
        finding = wording.about_network(self._settings, change, scene.expected, recorded, by_links.unusual)
        return [
            _graded(replace(finding, key=NETWORK, symptom="shift", touches=[NETWORK]), size, self._matters(scene))
        ], found

    def _about_tide(self, scene: Scene) -> list[Finding]:
        evidence, estimate = (RECORDS, scene.by_records)
        if np.isnan(estimate.score).all():
            evidence, estimate = LINKS, scene.by_links
        rerouted = abs(estimate.tide - 1) * scene.median_load <= REROUTED * scene.moved
        step = np.log([1.0 if rerouted else estimate.tide])
        change, _ = self._tides.update(scene.time, step, True, TIDE_NEWS)
        size = math.log(estimate.slow.tide if estimate.slow else 1) if change is None else float(change[0])
        if not size or (change is None and self._outages.dead.any() and size < 0):
            return []
        finding = wording.about_tide(self._settings, math.exp(size), scene.expected, evidence)
        return [_graded(replace(finding, key=TIDE, symptom="rise" if size > 0 else "fall"), size, TIDE_MATTERS)]

    def _matters(self, scene: Scene) -> float:
        return self._settings.min_excess_bps or MATTERS * scene.median_load


def _graded(finding: Finding, size: float, matters: float) -> Finding:
    severity: Severity = "warning" if abs(size) >= matters else "info"
    return replace(finding, severity=severity, urgent=size >= HUGE * matters, harmless=size > 0)
