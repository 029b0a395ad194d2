"""Joins what the links say with what the trackers say: one finding for each change of traffic.

The links say *whether* a change matters, each by its own history. The trackers say *which flow* it is. So a flow that
drives a link away from its usual load deserves a warning, and any other unusual flow is `info`. A link that is away
although no flow accounts for it has a finding of its own.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from operators.batch import Array, Floats
from operators.findings import OUTGROWN, Finding, Symptom, key_of
from operators.state import Declared, value
from operators.traffic.alert import wording
from operators.traffic.alert.faults import one_outage
from operators.traffic.alert.overflow import rejoined
from operators.traffic.alert.risks import RISK
from operators.traffic.alert.suspects import LINKS, RECORDS, Suspect, holds, loads, suspects
from operators.traffic.alert.wording import NETWORK, TIDE
from operators.traffic.estimate.explain import crowd
from operators.traffic.estimate.link_tracker import MISFIT, SETTLING
from operators.traffic.estimate.paths import Paths
from operators.traffic.estimate.result import Estimate
from operators.traffic.facts.strain import FULL_SLOTS
from operators.traffic.facts.usual import REROUTED, Usual, lasting_slots
from operators.traffic.settings import TrafficSettings

TIDE_NEWS = math.log(1.25)
"""The logarithm of the factor from which a step of all traffic is `info`, even if no link is away."""
CONFIRMED = 1.25
"""How much more a score counts from the flow's second unusual slot on."""


def symptoms(settings: TrafficSettings) -> dict[str, Symptom]:
    """How a traffic site's findings are told."""
    merge = partial(wording.one_change, settings)
    change = Symptom(lasting=lasting_slots(settings.slot), together=SETTLING, wait=FULL_SLOTS, merge=merge)
    dead = Symptom(wait=1, merge=one_outage, many=12, neighbours=True)
    return {
        "dead": dead,
        "full": Symptom(),
        "loss": Symptom(wait=2),
        "shift": change,
        "rise": change,
        "fall": change,
        "risk": RISK,
    }


@dataclass(frozen=True, kw_only=True)
class Scene:
    """What the trackers make of one slot."""

    by_links: Estimate
    by_records: Estimate
    paths: Paths
    least: Floats
    """The smallest excess of each flow that is reported."""
    ages: dict[str, Floats]
    """By evidence, for how many slots each flow has been unusual."""
    rerouting: bool
    """Whether links have just died or come back."""
    dead: Array
    full: Array
    """The links that may be dropping traffic."""

    def age(self, one: Suspect) -> float:
        return float(self.ages[one.evidence[0]][one.flow])

    @property
    def tide(self) -> tuple[float, str]:
        """The factor by which all traffic has changed, on both time scales, and the evidence for that."""
        evidence, one = (LINKS, self.by_links) if np.isnan(self.by_records.score).all() else (RECORDS, self.by_records)
        return one.tide * (one.slow.tide if one.slow else 1), evidence


@dataclass(slots=True)
class Blame:
    """Why a link is away."""

    keys: list[str]
    """The keys of the findings that cause it. The first is stated for as long as the link is away."""
    symptom: str
    bps: float
    """The least that its change has been since the last of them was added."""
    told: bool = False
    """Whether it has lasted, so that the first finding has been told."""


class Judge(Declared):
    """A link keeps its blame for as long as it is away, also after the trackers have taken its load for the normal."""

    _blames = value(dict[str, Blame])
    """By link."""
    _rivals = value(dict[str, list[str]])
    """For each unusual flow, the rivals that it has had. The trackers favour a flow once they have named it."""

    def __init__(self, settings: TrafficSettings, usual: Usual) -> None:
        super().__init__()
        self._settings, self._usual = settings, usual

    def findings(self, scene: Scene) -> tuple[list[Finding], list[Suspect]]:
        """What is unusual in a slot that has some data, and the unusual flows, largest first."""
        usual, names = self._usual, self._settings.link_names
        if (
            not (self._blames or self._rivals or usual.side.any())
            and scene.by_links.ordinary
            and scene.by_records.ordinary
        ):
            return [], []
        accepted = [
            self._restate(scene, link) for link in usual.accepted.nonzero()[0].tolist() if names[link] in self._blames
        ]
        going_on = {names[link] for link in (usual.side * (usual.since > 0)).nonzero()[0]}
        self._blames = {link: blame for link, blame in self._blames.items() if link in going_on}
        self._spread_falls(scene.paths)
        undone = -usual.change * ((usual.side == 0) & (usual.since < 2 * SETTLING))
        found = suspects(scene.paths, scene.by_links, scene.by_records)
        found = [
            self._with_rivals(one)
            for one in rejoined(self._settings, scene.paths, found, scene.full)
            # The fall of a flow that has no way round a dead link is that outage.
            if not (one.excess < 0 and one.path[scene.dead].any()) and not self._is_left_over(scene, one, undone)
        ]
        self._rivals = {self._name(one): [self._settings.flows[flow] for flow in one.rivals] for one in found}
        findings = self._about_flows(scene, found)
        stated = {(key_of(finding), finding.symptom) for finding in findings}
        early = np.asarray(loads([one for one in found if one.early])) * usual.side > 0
        for link in (usual.side * ~early).nonzero()[0].tolist():
            blame = self._blames[names[link]] = self._blames.get(names[link]) or self._own_blame(scene, link)
            blame.bps = min(blame.bps, abs(float(usual.change[link])))
            blame.told |= bool(usual.lasted[link])
            findings += (
                []
                if blame.keys[0] == TIDE or (blame.keys[0], blame.symptom) in stated
                else [self._restate(scene, link)]
            )
        findings += self._about_tide(scene, undone)
        if (
            not any((finding.crowd or finding.key == TIDE) and finding.strong for finding in findings)
            and not scene.rerouting
        ):
            findings += self._about_shift(scene, found, undone)
        return findings + [replace(one, strong=False, accepted=True) for one in accepted], found

    def _is_left_over(self, scene: Scene, one: Suspect, undone: Floats) -> bool:
        """Whether a tracker only has yet to see all of a repair, which has `undone` a change of the flow's links."""
        old = one.gradual or scene.age(one) > SETTLING
        return bool(
            old and one.excess * (one.path @ undone) < 0 and (one.excess * one.path * self._usual.side).max() <= 0
        )

    def _spread_falls(self, paths: Paths) -> None:
        """A fall takes traffic off many links. Those that pass their bars later are part of what was told, unless they
        have made a step of their own since."""
        usual, names = self._usual, self._settings.link_names
        blames = {link: self._blames.get(names[link]) for link in (usual.side < 0).nonzero()[0].tolist()}
        told = {link: blame for link, blame in blames.items() if blame and blame.told and blame.symptom == "fall"}
        for link in blames.keys() - told.keys() if told else ():
            shared, crept = paths.beside(np.arange(paths.links) == link), usual.crept[link]
            for at, blame in told.items():
                together = usual.since[at] - usual.since[link] <= SETTLING or (crept and not blames[link])
                if together and shared[at] and REROUTED * usual.change[at] <= usual.change[link]:
                    self._blames[names[link]] = replace(blame, bps=-float(usual.change[link]))

    def _name(self, one: Suspect) -> str:
        return self._settings.flows[one.flow]

    def _with_rivals(self, one: Suspect) -> Suspect:
        index = self._settings.flow_index
        earlier = [index[name] for name in self._rivals.get(self._name(one), ()) if name in index]
        return replace(one, rivals=list(dict.fromkeys([*earlier, *one.rivals]))) if RECORDS not in one.evidence else one

    def _about_flows(self, scene: Scene, found: list[Suspect]) -> list[Finding]:
        """A finding for each unusual flow, but one for all recorded flows if they are many."""
        recorded = [one for one in found if RECORDS in one.evidence]
        flooding = any(NETWORK in blame.keys for blame in self._blames.values())
        parts = [(wording.about_flow(self._settings, one), [one]) for one in found]
        if sum(self._is_strong(scene, one) for one in recorded) > (2 if flooding else crowd(scene.paths.links)):
            parts = [part for part in parts if RECORDS not in part[1][0].evidence]
            parts.insert(0, (wording.about_flood(self._settings, recorded), recorded))
        usual, keys = self._usual, {key_of(finding) for finding, _ in parts}
        for blame in self._blames.values():
            blame.keys = [key for key in blame.keys if key in keys or key == blame.keys[0]]
        pushes = [np.asarray(loads(some)) * usual.side for _, some in parts]
        size = np.abs(usual.change)
        explained = (usual.side != 0) & (sum(pushes) >= np.minimum(size / 2, usual.tails.bar))
        enough = np.minimum(np.minimum(usual.tails.bar, size), np.max(pushes, axis=0, initial=0)) / 2 if parts else 0
        findings = []
        for (finding, some), push in zip(parts, pushes, strict=True):
            strong, early = any(self._is_strong(scene, one) for one in some), all(one.early for one in some)
            driven = (explained & (push >= enough) & (push > 0) & (not early)).nonzero()[0].tolist()
            driven = [link for link in driven if self._takes_blame(finding, link, push[link], keys)]
            # A tracker sets a flow's age to 0 when it takes the excess for usual.
            accepted = not driven and all(not (one.gradual or scene.age(one)) for one in some)
            findings.append(replace(self._graded(finding, driven, strong), accepted=accepted))
            if driven:
                usual.levels.discount(np.asarray(loads(some)) != 0)
        return findings

    def _takes_blame(self, finding: Finding, link: int, push: float, stated: set[str]) -> bool:
        """Whether a flow that adds `push` to a link is a cause of its being away, and note it if so.

        Once someone has been woken, another flow counts only if the link's change has grown by about that flow.
        Otherwise it is a new name for the same change.
        """
        usual, name, key = self._usual, self._settings.link_names[link], key_of(finding)
        blame, size = self._blames.get(name), abs(float(usual.change[link]))
        least = max(usual.tails.bar[link], push / 2, MISFIT * size)
        if blame is None or not (blame.told or blame.keys[0] in stated):
            self._blames[name] = Blame([key], finding.symptom, size)
        elif key not in blame.keys and (not blame.told or size - blame.bps >= least):
            blame.keys, blame.bps = [*blame.keys, key], size
        return key in self._blames[name].keys

    def _graded(self, finding: Finding, driven: list[int], strong: bool = False) -> Finding:
        """By what it does to the links that it has `driven` away."""
        usual, names, key = self._usual, self._settings.link_names, key_of(finding)
        own = [link for link in driven if self._blames[names[link]].keys[0] == key]
        # Several flows may rise on one link. A fall is one outage, which its first flow stands for.
        alone = [link for link in own if finding.symptom == "fall" or len(self._blames[names[link]].keys) == 1]
        return replace(
            finding,
            size=max([finding.size, *np.abs(usual.change[alone]).tolist()]),
            explains={
                **finding.explains,
                finding.symptom: [*finding.explains.get(finding.symptom, ()), *(names[at] for at in driven)],
            },
            strong=strong or bool(usual.lasted[driven].any()),
            severity="warning" if driven else "info",
            urgent=bool(usual.urgent[driven].any() or usual.lasted[own].any()),
            harmless=finding.symptom == "rise" and not usual.tight[driven].any(),
        )

    def _is_strong(self, scene: Scene, one: Suspect) -> bool:
        score = abs(one.score) * (CONFIRMED if scene.age(one) > 1 else 1)
        return score >= self._settings.threshold and abs(one.excess) >= scene.least[one.flow] and not one.early

    def _own_blame(self, scene: Scene, link: int) -> Blame:
        """For a link whose change fits no flow. It may have changed as all traffic has. Or if other links have just
        gone the other way, traffic has changed its route."""
        usual, side = self._usual, self._usual.side[link]
        so_far = [_stretch(usual, at) for at in self._blamed_on(TIDE)] or [0.0]
        common = max(math.log(scene.tide[0]), float(np.median(so_far)), key=abs)
        if common and 0 < _stretch(usual, link) / common < 2:
            return Blame([TIDE], "rise" if side > 0 else "fall", abs(float(usual.change[link])))
        blamed = [
            name in self._blames and not self._blames[name].keys[0].startswith(wording.LINK)
            for name in self._settings.link_names
        ]
        fresh, size = usual.since < SETTLING, np.abs(usual.change)
        alike = size < OUTGROWN * size[fresh & (usual.side == side)].sum()
        opposed = (usual.side * side < 0) & fresh & alike & ~np.array(blamed)
        if (shift := scene.by_links.shift) is not None:
            opposed |= shift * side < -np.abs(shift).max() / 2
        symptom = "shift" if opposed.any() else "rise" if side > 0 else "fall"
        return Blame([wording.LINK + self._settings.link_names[link]], symptom, abs(float(usual.change[link])))

    def _restate(self, scene: Scene, link: int) -> Finding:
        """The finding that has the blame for a link, from that link's loads alone."""
        settings, usual = self._settings, self._usual
        blame = self._blames[settings.link_names[link]]
        key = blame.keys[0]
        bps = float(usual.change[link])
        if (flow := settings.flow_index.get(key)) is not None and (path := scene.paths.of(flow))[link]:
            finding = wording.about_flow(settings, self._with_rivals(Suspect(flow, bps / path[link], 0, path, [LINKS])))
        else:
            finding = wording.about_load(settings, link, bps, float(usual.level[link]))
        key = "" if key == finding.subject and not finding.key else key
        return self._graded(replace(finding, key=key, symptom=blame.symptom), [link])

    def _blamed_on(self, key: str) -> list[int]:
        return [self._settings.link_index[link] for link, blame in self._blames.items() if blame.keys[0] == key]

    def _about_tide(self, scene: Scene, undone: Floats) -> list[Finding]:
        """A change of all traffic by one factor."""
        (factor, evidence), level = scene.tide, np.nan_to_num(self._usual.level)
        if driven := self._blamed_on(TIDE):
            factor = math.exp(np.median([_stretch(self._usual, link) for link in driven]))
        elif abs(math.log(factor)) < TIDE_NEWS or scene.rerouting or holds(undone, (factor - 1) * level):
            return []
        return [self._graded(wording.about_tide(self._settings, factor, level, evidence), driven, strong=not driven)]

    def _about_shift(self, scene: Scene, found: list[Suspect], undone: Floats) -> list[Finding]:
        """An `info` about a change of many links that has driven none away."""
        by_links, usual = scene.by_links, self._usual
        known = loads([one for one in found if RECORDS in one.evidence]) + undone
        return [
            wording.about_shift(self._settings, shift, np.nan_to_num(usual.level), by_links.unusual)
            for shift in (by_links.shift, by_links.slow.shift if by_links.slow else None)
            if shift is not None and (np.abs(shift) > usual.tails.notable / 2).any() and not holds(known, shift)
        ]


def _stretch(usual: Usual, link: int) -> float:
    """The logarithm of the factor by which a link is away."""
    return math.log(max(1 + usual.change[link] / max(usual.level[link], 1e-9), 1e-6))
