"""Sets each fault beside what Alertmanager was told."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from deploy.lab.faults import Fault, Told
from deploy.lab.prediction import MAX_ERROR

MAX_STRAYS = 1
_SLOTS_BEFORE, _SLOTS_AFTER = 2, 4
"""An incident starts with a slot, and a rate is smeared over the polls around it."""


@dataclass(frozen=True)
class Verdict:
    """`slot` is in seconds. `load_error` is the share by which the loads predicted for the cut were off."""

    faults: Sequence[Fault]
    alerts: Sequence[Told]
    slot: float
    load_error: float = float("inf")

    def during(self, fault: Fault) -> list[Told]:
        """The warnings that started while the fault lasted, by the data's time, and are about what it changed."""
        first, last = fault.began - _SLOTS_BEFORE * self.slot, fault.ended + _SLOTS_AFTER * self.slot
        return [one for one in self.alerts if one.wakes and first <= one.started <= last and fault.explains(one)]

    def naming(self, fault: Fault) -> Told | None:
        """The first alert that named the fault."""
        return next(filter(fault.is_named_by, self.during(fault)), None)

    def strays(self) -> list[Told]:
        """The warnings that no fault explains."""
        explained = [alert for fault in self.faults for alert in self.during(fault)]
        return [alert for alert in self.alerts if alert.wakes and alert not in explained]

    @property
    def passed(self) -> bool:
        return all(map(self.naming, self.faults)) and len(self.strays()) <= MAX_STRAYS and self.load_error <= MAX_ERROR

    def lines(self) -> Iterator[str]:
        namings = [self.naming(fault) for fault in self.faults]
        for fault, naming in zip(self.faults, namings, strict=True):
            yield fault.title
            yield f"  named after {naming.heard - fault.began:.0f} s: {_said(naming)}" if naming else "  NOT NAMED"
            yield from (f"  also: {_said(alert)}" for alert in self.during(fault) if alert not in namings)
        strays = self.strays()
        yield "Warnings with no cause:" + " none" * (not strays)
        yield from (
            f"  {alert.started - self.faults[0].began:+.0f} s from the first fault: {_said(alert)}" for alert in strays
        )
        yield f"The loads predicted for the cut were off by {self.load_error:.0%}; the limit is {MAX_ERROR:.0%}."
        named = sum(naming is not None for naming in namings)
        yield f"Named {named} of {len(self.faults)} faults; warnings with no cause: {len(strays)}."


def _said(alert: Told) -> str:
    return f"[{alert.severity}] {alert.site} {alert.kind}: {alert.summary}"
