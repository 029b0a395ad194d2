"""Keeps a fault that comes and goes from paging every time, for any kind of site."""

from dataclasses import astuple, dataclass, replace

import numpy as np

from operators.base import Finding
from operators.batch import State
from operators.policy import LULL, hold_slots

FLAPS = 3
"""A fault flaps from the time that it has begun this often, never having stayed away for `hold_slots`."""


@dataclass(slots=True)
class _Fault:
    kind: str
    subject: str
    key: str = ""
    """That of its latest finding."""
    incident: str = ""
    """The key of the incident that stands for it."""
    onsets: int = 0
    away: int = LULL


class Flaps:
    """From its third onset, a fault keeps one incident until it has stayed away. Each further onset is an `info`.

    Findings are about the same fault if they have the same kind, subject and `failed_links`.
    """

    def __init__(self, slot: float) -> None:
        self._steady = hold_slots(slot)
        self._faults: dict[str, _Fault] = {}

    def damp(self, findings: list[Finding]) -> list[Finding]:
        """What to report in place of a slot's findings. Call it for every slot, also with none."""
        damped, seen = [], set()
        for finding in findings:
            name = " ".join([finding.kind, finding.subject, *finding.details.get("failed_links", ())])
            if finding.strong and finding.severity != "info":
                self._faults.setdefault(name, _Fault(finding.kind, finding.subject))
            damped += _follow(self._faults[name], finding) if name in self._faults else [finding]
            seen.add(name)
        for name, fault in sorted(self._faults.items()):
            fault.away += name not in seen
            if fault.away >= self._steady:
                del self._faults[name]
            elif name not in seen and fault.onsets >= FLAPS:
                summary = f"{fault.subject} is not yet steady"
                damped.append(
                    Finding(kind=fault.kind, subject=fault.subject, key=fault.incident, summary=summary, strong=False)
                )
        return damped

    def save(self) -> State:
        """All that is needed to go on, by name."""
        rows = [(name, *astuple(fault)) for name, fault in sorted(self._faults.items())]
        return {"faults": np.array(rows, str).reshape(-1, 7)}

    def load(self, state: State) -> None:
        """The inverse of `save`. A state from before there was damping is empty."""
        for name, kind, subject, key, incident, onsets, away in state.get("faults", np.empty(0)).tolist():
            self._faults[name] = _Fault(kind, subject, key, incident, int(onsets), int(away))


def _follow(fault: _Fault, finding: Finding) -> list[Finding]:
    key = finding.key or finding.subject
    goes_on = key == fault.key and fault.away < LULL
    onset = not goes_on and finding.strong and finding.severity != "info"
    if onset:
        fault.key, fault.onsets = key, fault.onsets + 1
        fault.incident = key if fault.onsets <= FLAPS else fault.incident
    if onset or goes_on:
        fault.away = 0
    if fault.onsets < FLAPS:
        return [finding]
    summary = f"{finding.summary}. It keeps coming back, so this stays open until it is steady"
    found = [replace(finding, key=fault.incident, summary=summary)]
    if onset and fault.onsets > FLAPS:
        summary = f"Once more: {finding.summary}"
        found.append(replace(finding, key=f"{fault.incident} again", summary=summary, severity="info"))
    return found
