"""Which faults of a latency site matter, and what each deserves."""

from dataclasses import replace

from operators.findings import Finding, Severity, Symptom
from operators.latency.alert.wording import DEAD, Wording, crowd_finding
from operators.latency.estimate.faults import Fault
from operators.latency.estimate.groups import Scope
from operators.latency.settings import LatencySettings

LEAST_LOSS = {Scope.PAIR: 0.1, Scope.SITE: 0.04}
LEAST_SHARED_LOSS = 0.01
"""For a link or a node, which many paths depend on."""
SYMPTOMS = dict.fromkeys(("loss", "delay"), Symptom(merge=crowd_finding, many=6))


def findings(settings: LatencySettings, wording: Wording, faults: list[Fault]) -> list[Finding]:
    """A strong finding for each fault that matters, and a weak one down to half that size."""
    found = []
    for fault in sorted(faults, key=lambda fault: (-fault.loss, -fault.excess_ms)):
        sure, peak, least = _sizes(settings, fault)
        if max(sure, peak) >= least / 2 or fault.accepted:
            # On a long path a rise can matter by its milliseconds alone.
            modest = fault.symptom == "delay" and fault.excess_ms < settings.min_rise * fault.usual_ms
            severity, harmless = _severity(fault, least), modest and fault.scope == Scope.PAIR
            found.append(
                replace(
                    wording.finding(fault),
                    strong=sure >= least and not fault.easing,
                    severity=severity,
                    harmless=harmless,
                    accepted=fault.accepted,
                )
            )
    return found


def _sizes(settings: LatencySettings, fault: Fault) -> tuple[float, float, float]:
    """The size by which a fault is first reported, that by which it goes on, and the least size that matters."""
    if fault.symptom == "loss":
        return fault.sure_loss, fault.loss, LEAST_LOSS.get(fault.scope, LEAST_SHARED_LOSS)
    least = float(settings.least_rise_ms(fault.usual_ms)) / (1 if fault.scope == Scope.PAIR else 4)
    return fault.sure_ms, fault.peak_ms, max(least, settings.min_rise_ms)


def _severity(fault: Fault, least: float) -> Severity:
    if fault.never_answered:
        return "info"
    if fault.symptom == "delay" and fault.looks_like != "congestion" and fault.rtt_ms < fault.day_ms + least / 2:
        return "info"  # back at the level that it had for most of the day
    down = fault.scope != Scope.PAIR and fault.loss >= DEAD
    return "critical" if down or fault.scope == Scope.SITE else "warning"
