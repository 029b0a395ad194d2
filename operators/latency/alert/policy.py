"""Which faults of a latency site are reported, and how severe they are."""

from operators.base import Finding, Severity
from operators.batch import State, nest, part
from operators.flaps import Flaps
from operators.latency.alert.crowds import Crowds, Report
from operators.latency.alert.wording import DEAD, Wording
from operators.latency.estimate.faults import Fault
from operators.latency.estimate.groups import Scope
from operators.latency.settings import LatencySettings
from operators.policy import Policy

LEAST_LOSS = {Scope.PAIR: 0.1, Scope.SITE: 0.04}
LEAST_SHARED_LOSS = 0.01
"""For a link or a node, which many paths depend on."""


class LatencyPolicy:
    """Turns faults into findings. A fault is reported once it matters, and until it is under half that size."""

    def __init__(self, settings: LatencySettings, wording: Wording) -> None:
        self._settings, self._wording = settings, wording
        self._recurrence, self._flaps = Policy(lasting=1), Flaps(settings.slot)
        self.crowds = Crowds(wording)

    def findings(self, now: int, faults: list[Fault], measured: bool) -> list[Finding]:
        """What is wrong in slot `now`, which is `measured` if it had any probes."""
        reports: dict[str, Report] = {}
        for fault in sorted(faults, key=lambda fault: (-fault.loss, -fault.excess_ms)):
            size, peak, least = self._sizes(fault)
            name = self._wording.identity(fault)
            if name not in reports and (size >= least or (name in self.crowds and peak >= least / 2)):
                reports[name] = Report(fault, self._severity(now, name, fault, least), strong=size >= least)
        self._recurrence.end_slot(() if measured else self._recurrence.current)
        findings = self.crowds.findings(now, reports)
        damped = self._flaps.damp([finding for finding in findings if _can_flap(finding)])
        return damped + [finding for finding in findings if not _can_flap(finding)]

    def save(self) -> State:
        """What has been reported."""
        state = nest("recurrence", self._recurrence.save()) | nest("flaps", self._flaps.save())
        return state | nest("crowds", self.crowds.save())

    def load(self, state: State) -> None:
        """Take over what was saved. It is all by name, so the nodes and links may differ."""
        self._recurrence.load(part("recurrence", state))
        self._flaps.load(part("flaps", state))
        self.crowds.load(part("crowds", state))

    def _sizes(self, fault: Fault) -> tuple[float, float, float]:
        """The size by which a fault is first reported, that by which it goes on, and the least size that matters."""
        if fault.symptom == "loss":
            return fault.sure_loss, fault.loss, LEAST_LOSS.get(fault.scope, LEAST_SHARED_LOSS)
        least = float(self._settings.least_rise_ms(fault.usual_ms)) / (1 if fault.scope == Scope.PAIR else 4)
        return fault.sure_ms, fault.peak_ms, max(least, self._settings.min_rise_ms)

    def _severity(self, now: int, name: str, fault: Fault, least: float) -> Severity:
        if fault.never_answered:
            return "info"
        if fault.symptom == "delay" and fault.looks_like != "congestion" and fault.rtt_ms < fault.day_ms + least / 2:
            return "info"  # back at the level that it had for most of the day
        if fault.scope == Scope.SITE or (fault.scope != Scope.PAIR and fault.loss >= DEAD):
            return "critical"
        if fault.scope == Scope.PAIR and fault.symptom == "delay":
            # A rise that matters only by its milliseconds stops waking people once it is this pair's habit.
            large = fault.excess_ms >= self._settings.min_rise * fault.usual_ms
            return self._recurrence.grade(name, now * self._settings.slot, fault.excess_ms, least, urgent=large)
        return "warning"


def _can_flap(finding: Finding) -> bool:
    """A crowd has other members each time, and a slow pair is graded by its habits."""
    return "count" not in finding.details and (finding.details["symptom"] == "loss" or "source" not in finding.details)
