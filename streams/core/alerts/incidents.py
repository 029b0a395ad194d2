"""The life cycle of an incident, for every kind of site. docs/incidents.md states what it promises.

In each slot, findings are matched to the `episodes` of their faults, and then go through three steps:

1. **Grade.** A fault deserves its severity once it has lasted, unless it is a harmless rise that is familiar.
2. **Group.** The consequence of a fault that has woken someone is `info`. Faults of one crowd share an incident.
3. **Damp.** The more often a fault has come back, the longer its incident stays open, and stands for the next onset.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import msgspec

from operators.base import Operator, Slot
from operators.findings import Finding, Severity, Symptom, hold_slots
from streams.core.alerts import migration
from streams.core.alerts.episodes import KEPT, Episode, Rise, above, identity
from streams.core.alerts.grouping import could_join, crowds, explains, merged
from streams.core.alerts.ledger import Ledger
from streams.records import Alert, stamp
from streams.text.times import show_duration

SECOND_STAY = 12
"""The slots for which the incident about a fault's second onset outlasts it. From the third on it is `hold_slots`."""
MOST_PATIENCE = 60
"""A fault that has been unobserved for `hold_slots` is given up, but after this many at the latest: a site that has
fallen silent closes no more empty slots."""
FORGOTTEN = 12
"""After so many times `hold_slots` out of sight, which is mostly a day, a fault's onsets no longer count."""
UNOBSERVED = "No longer observed, and may still go on"
ACCEPTED = "Still so, but taken for usual from now on"
_PLAIN = Symptom()


class Incidents:
    """The faults and open incidents of one site, from one origin of findings. `slot` is in seconds."""

    def __init__(self, site: str, slot: float, symptoms: Mapping[str, Symptom] | None = None) -> None:
        self._slot, self._hold, self.symptoms = slot, hold_slots(slot), symptoms or {}
        self._ledger = Ledger(site)
        self._episodes: dict[str, Episode] = {}
        self._past: list[Rise] = []
        self._reasons: dict[str, str] = {}
        """For an open incident that some fault has left without having ended, the words that say why."""

    @property
    def firing(self) -> list[Alert]:
        return list(self._ledger.open.values())

    def update(
        self,
        time: float,
        findings: Iterable[Finding],
        informative: bool = True,
        observes: Callable[[Finding], bool] = lambda _: True,
    ) -> list[Alert]:
        """The alerts of the slot that starts at `time`.

        A fault without a finding is absent only if the slot is `informative`, and the detector `observes` its subject.
        """
        stated = self._follow(time, [finding for finding in findings if observes(finding)])
        if not self._episodes:
            return []
        for fault, one in list(self._episodes.items()):
            if fault not in stated:
                self._miss(fault, one, informative and observes(one.finding))
        order = {name: place for place, name in enumerate(self.symptoms)}
        by_symptom: dict[str, list[Episode]] = {}
        for _, one in sorted(stated.items(), key=lambda item: (-item[1].finding.size, item[0])):
            by_symptom.setdefault(one.finding.symptom, []).append(one)
        for name in sorted(by_symptom, key=lambda name: (order.get(name, len(order)), name)):
            self._tell(time, by_symptom[name], list(stated.values()))
        for one in self._episodes.values():
            if one.serious and not one.away + one.unseen:
                one.calm, one.paged_size = 0, max(one.paged_size, one.finding.size)
        return self._close(time)

    def review(self, operator: Operator[Any], slot: Slot, findings: Iterable[Finding]) -> list[Alert]:
        """`update` with what an operator has found in a slot. During its warm-up that opens and ends nothing."""
        self.symptoms, ready = operator.symptoms, bool(operator.ready)
        if not ready:
            findings = [replace(one, strong=False) for one in findings]
        return self.update(stamp(slot.time), findings, ready and not slot.empty, operator.observes)

    def lose_track(self, keys: Collection[str] | None = None) -> list[Finding]:
        """Note that the detector may have forgotten its faults, or those with these keys. Returns their findings."""
        going_on = [one for one in self._episodes.values() if one.slots and not one.away and (one.page or one.note)]
        lost = [one for one in going_on if keys is None or one.finding.key in keys]
        for one in lost:
            one.lost = True
        return [one.finding for one in lost]

    def abandon(self, time: float, why: str) -> list[Alert]:
        """Resolve everything, because nothing will watch it any longer."""
        self._episodes, self._reasons = {}, dict.fromkeys(self._ledger.open, why)
        return self._close(time)

    def save(self) -> dict[str, Any]:
        """As JSON values."""
        episodes = {fault: one.saved() for fault, one in self._episodes.items()}
        saved = {"open": self.firing, "episodes": episodes, "past": self._past, "reasons": self._reasons}
        return dict(msgspec.to_builtins(saved))

    def load(self, saved: Any) -> None:
        """The inverse of `save`, for any released format."""
        if isinstance(saved, list):
            saved = migration.from_list(saved)
        self._ledger.open = {alert["incident"]: Alert(**alert) for alert in saved["open"]}
        self._episodes = msgspec.convert(saved["episodes"], dict[str, Episode])
        self._past, self._reasons = msgspec.convert(saved["past"], list[Rise]), saved["reasons"]

    def _symptom(self, one: Episode) -> Symptom:
        return self.symptoms.get(one.finding.symptom, _PLAIN)

    def _follow(self, time: float, findings: list[Finding]) -> dict[str, Episode]:
        """Give each fault's episode its strongest finding, and return those episodes."""
        best: dict[str, Finding] = {}
        for finding in findings:
            finding = replace(finding, symptom=finding.symptom or finding.kind, size=float(finding.size))
            other = best.setdefault(fault := identity(finding), finding)
            if finding.strong and (not other.strong or above(finding.severity, other.severity)):
                best[fault] = finding
        inherited = [one for one in self._episodes.values() if one.inherited] if best else []
        for fault, finding in best.items():
            one = self._episodes.get(fault)
            if one and not one.slots and one.finding.subject != finding.subject:
                one = None  # The key is being used again, for a fault somewhere else.
            if one is None:
                one = self._episodes[fault] = Episode(finding, float(time))
                migration.inherit(one, inherited, self._ledger.open)
            one.follow(float(time), finding)
        return {fault: self._episodes[fault] for fault in best}

    def _miss(self, fault: str, one: Episode, observed: bool) -> None:
        """Count a slot without a finding, and let go of the incidents that have stood long enough."""
        symptom = self._symptom(one)
        one.unseen = 0 if observed else one.unseen + 1
        one.away, one.calm = one.away + observed, one.calm + observed
        unobserved = one.unseen >= min(self._hold, MOST_PATIENCE)
        if (unobserved and one.slots and not one.away) or (
            one.lost and one.slots and (unobserved or one.away >= symptom.quiet)
        ):
            self._reasons |= dict.fromkeys(filter(None, (one.page, one.note)), UNOBSERVED)
        elif one.finding.accepted and one.slots and one.away >= symptom.quiet:
            self._reasons |= dict.fromkeys(filter(None, (one.page, one.note)), ACCEPTED)
        if one.away >= symptom.quiet or unobserved:
            if one.finding.harmless and one.harmful_slots >= symptom.lasting and (one.note or one.serious):
                self._past = [*self._past[1 - KEPT :], Rise(fault, one.began, one.peak, one.harmful_slots)]
            one.end_onset()
        if unobserved or one.calm >= max(symptom.quiet, (0, 0, SECOND_STAY, self._hold)[min(one.onsets, 3)]):
            one.page, one.paged_size = "", 0.0
        # A fault that was out of sight has not been steady, so its onsets still count when it is seen again.
        if not (
            one.slots or one.page or (one.onsets and one.calm < self._hold and one.unseen < FORGOTTEN * self._hold)
        ):
            del self._episodes[fault]

    def _tell(self, time: float, faults: list[Episode], stated: list[Episode]) -> None:
        """Open what incidents the faults of one symptom need. They come largest first."""
        symptom, incidents = self._symptom(faults[0]), self._ledger.open
        grades = {one: one.grade(symptom, self._past) for one in faults if one.finding.strong}
        due, noted = [], []
        for one in (one for one in faults if one.finding.strong):
            if grades[one] == "info":
                noted += [] if one.note or one.serious else [one]
            elif one.page and not (above(grades[one], incidents[one.page].severity) or one.has_leapt(symptom)):
                noted += [] if one.serious else [one]
                one.told_size = one.told_size if one.serious else one.peak
                one.onsets, one.serious = one.onsets + (not one.serious), True
            elif not one.serious and self._cause(one):
                noted.append(one)
            else:
                due.append(one)
        waiting = [one for one in due if self._waits(one, stated)]
        ready = {one for one in due if not any(one is other or could_join(one, other, symptom) for other in waiting)}
        for one in due:
            one.waited += one not in ready
        for members in crowds([one for one in due if one in ready], symptom):
            if len(members) == 1 and not members[0].serious and self._cause(members[0]):
                noted += members  # A larger fault of the same symptom has just woken someone.
            else:
                self._page(time, members, [grades[one] for one in members])
        self._note(time, noted, {one for one in noted if grades[one] != "info"})

    def _cause(self, effect: Episode) -> Alert | None:
        """The incident that has woken someone for the cause of this fault."""
        if effect.finding.touches:
            within = self._symptom(effect).together * self._slot
            for one in self._episodes.values():
                if one.page and one.serious and explains(one, effect, within):
                    return self._ledger.open[one.page]
        return None

    def _waits(self, one: Episode, stated: list[Episode]) -> bool:
        """Whether to hold a page back for a slot, because a fault that is only suspected may prove to belong to it."""
        symptom = self._symptom(one)
        within = symptom.together * self._slot
        return one.waited < symptom.wait and any(
            not (other.finding.strong or other.serious or other.note)
            and other.slots <= one.slots + symptom.wait
            and (could_join(one, other, symptom) if self._symptom(other) is symptom else explains(other, one, within))
            for other in stated
        )

    def _page(self, time: float, members: list[Episode], grades: list[Severity]) -> None:
        finding = merged(members, self._symptom(members[0]))
        severity = finding.severity
        for one, grade in zip(members, grades, strict=True):
            severity = grade if above(grade, severity) else severity
            one.onsets += not one.serious
        if all(one.onsets > 1 for one in members):
            finding = replace(
                finding, summary=f"{finding.summary}. It keeps coming back, so this stays open for longer"
            )
        self._release(time, members, f"Grew into a {severity} incident", "page", "note")
        incident = self._ledger.fire(time, finding, severity)
        for one in members:
            one.page, one.serious, one.told_size, one.paged_size = incident, True, one.peak, 0.0

    def _note(self, time: float, faults: list[Episode], excused: set[Episode]) -> None:
        """Open `info` incidents. One that is open is replaced if its fault is `excused` by a cause that it omits."""
        incidents, by_cause = self._ledger.open, dict[str, list[Episode]]()
        for one in faults:
            cause = incidents[one.page] if one.serious else self._cause(one)
            if not one.note or (one in excused and cause and "cause" not in incidents[one.note].details):
                by_cause.setdefault(cause.incident if cause else "", []).append(one)
        for name, some in by_cause.items():
            symptom, cause = self._symptom(some[0]), incidents.get(name)
            for members in crowds(some, symptom):
                finding = merged(members, symptom)
                if members[0].serious:
                    finding = replace(finding, summary=f"Once more: {finding.summary}")
                elif cause:
                    finding = replace(
                        finding, summary=f"{finding.summary}. It goes with the alert about {cause.subject}"
                    )
                self._release(time, members, "Now told with its cause", "note")
                incident = self._ledger.fire(time, finding, "info", cause)
                for one in members:
                    one.note = incident

    def _release(self, time: float, members: list[Episode], how: str, *fields: str) -> None:
        """Take faults out of their incidents, because another is about to tell them, and close those left empty."""
        left = dict.fromkeys(incident for one in members for name in fields if (incident := getattr(one, name)))
        for one in members:
            for name in fields:
                setattr(one, name, "")
        held = self._held() if left else set()
        for incident in (one for one in left if one not in held):
            self._reasons.pop(incident, None)
            self._ledger.resolve(time, incident, how)

    def _held(self) -> set[str]:
        return {incident for one in self._episodes.values() for incident in (one.page, one.note)}

    def _close(self, time: float) -> list[Alert]:
        """Resolve the incidents that no fault holds any longer, and return all alerts of the slot."""
        held = self._held()
        for alert in (one for one in self.firing if one.incident not in held):
            why = self._reasons.pop(alert.incident, None)
            how = why or f"Ended after {show_duration(time - alert.started)}"
            self._ledger.resolve(time, alert.incident, how, unwatched=bool(why))
        alerts, self._ledger.alerts = self._ledger.alerts, []
        return alerts
