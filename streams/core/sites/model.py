"""What a site does with a closed slot: update the operator, and turn its output into maps and alerts."""

import logging
import math
from collections.abc import Iterator
from typing import Any

from operators.base import Finding, Operator, Slot, Table
from operators.batch import State, nest, part
from operators.findings import Symptom
from streams.config import SiteConfig
from streams.core.alerts import doubts, silence
from streams.core.alerts.incidents import Incidents
from streams.core.alerts.silence import Silence
from streams.core.checkpoint.format import pack_json, unpack_json
from streams.records import Alert, Record, map_records, stamp

log = logging.getLogger(__name__)

ORIGINS = ("operator", "runtime", "doubts")
"""Where findings come from. Each origin has incidents of its own."""
SLOW_MAP_SLOTS, SLOW_MAP_SECONDS = 100, 300
"""The least time between two of an operator's `slow_maps`. A new site has them sooner, at doubling intervals."""


class Model:
    """The operator and the alert state of one site.

    An operator that raises is a bug, but not one that may stop other sites. It becomes a critical `site_failure`
    incident, and a new operator starts to warm up. The faults that it cannot resume are never said to have ended.
    """

    def __init__(self, config: SiteConfig, operator: Operator[Any] | None = None) -> None:
        self._config = config
        self.operator = operator or config.kind.operator(config.settings)
        self.silence = Silence(config.name, config.settings)
        self.updates = 0
        self.failures = 0
        symptoms = {"silence": silence.SYMPTOM, "site_failure": Symptom(quiet=2), "doubt": doubts.SYMPTOM}
        self._incidents = {origin: Incidents(config.name, config.settings.slot, symptoms) for origin in ORIGINS}
        self._table_doubts = config.doubts()
        self._failure: Finding | None = None

    @property
    def firing(self) -> list[Alert]:
        return [alert for incidents in self._incidents.values() for alert in incidents.firing]

    def update(self, index: int, slot: Slot, last: bool = False) -> Iterator[Record]:
        """The outputs of one slot. The `last` slot gives maps whatever `emit_every` says."""
        name, time = self._config.name, stamp(slot.time)
        maps: list[Record] = []
        alerts: list[Alert] = []
        idle = slot.empty and self.operator.maps_need_samples and not last
        try:
            findings = self.operator.update(slot)
            ready = bool(self.operator.ready)
            for label, table in ({} if idle else self._maps_due(last)).items():
                maps += map_records(name, label, time, ready, table)
            alerts = self._incidents["operator"].review(self.operator, slot, findings)
        except Exception as error:
            self._start_again(error)
        self.updates += not idle
        own = self.silence.update(index, slot.heard, slot.empty or slot.occasional)
        own += [self._failure] if self._failure else []
        self._incidents["runtime"].lose_track(self.silence.retired)
        alerts += self._incidents["runtime"].update(time, own, not slot.empty)
        doubted = doubts.as_findings([*self._table_doubts, *slot.doubts], self._config.settings)
        alerts += self._incidents["doubts"].update(time, doubted, not slot.empty)
        self._failure = None
        yield from maps
        yield from (alert.record() for alert in alerts)

    def plan(self, slot: Slot, last: bool) -> Iterator[list[Record]]:
        """After `update`, the maps that the operator times itself, with a list for each step of that work."""
        name, skipped = self._config.name, self._config.settings.skip_maps
        try:
            for maps in self.operator.plan(last):
                time, ready = stamp(slot.time), bool(self.operator.ready)
                kept = [(label, table) for label, table in maps.items() if label not in skipped]
                yield [record for label, table in kept for record in map_records(name, label, time, ready, table)]
        except Exception as error:
            self._start_again(error)

    def _maps_due(self, last: bool) -> dict[str, Table]:
        every = self._config.settings.emit_every
        if not last and self.updates % every:
            return {}
        slots = max(SLOW_MAP_SLOTS, SLOW_MAP_SECONDS / self._config.settings.slot)
        number, period = self.updates // every, math.ceil(slots / every)
        slow = last or number % period == 0 or (number < period and number.bit_count() == 1 and self.operator.ready)
        maps, skipped = (
            self.operator.maps() | (self.operator.slow_maps() if slow else {}),
            self._config.settings.skip_maps,
        )
        if number == period and (unknown := sorted({*skipped} - (known := {*maps, *self.operator.planned_maps}))):
            log.warning("%s: skip_maps names %s, but its maps are %s", self._config.name, unknown, sorted(known))
        return {name: table for name, table in maps.items() if name not in skipped}

    def fail(self, error: Exception, consequence: str) -> None:
        """Report a bug with the next slot."""
        self.failures += 1
        if self.failures.bit_count() == 1:
            log.error(
                "site %s failed (%d times so far); %s", self._config.name, self.failures, consequence, exc_info=error
            )
        self._failure = Finding(
            kind="site_failure",
            subject=self._config.name,
            severity="critical",
            summary=f"{self._config.name} hit an internal error ({type(error).__name__}), and {consequence}",
            details={"error": str(error)[:500]},
        )

    def _start_again(self, error: Exception) -> None:
        self.fail(error, "its model starts again")
        self.operator = self._config.kind.operator(self._config.settings)
        self.operator.resume(self._incidents["operator"].lose_track())

    def save(self) -> State:
        try:
            operator = self.operator.save()
        except Exception as error:
            self._start_again(error)
            operator = self.operator.save()
        incidents = {origin: some.save() for origin, some in self._incidents.items()}
        return {
            "model": pack_json({"updates": self.updates, "incidents": incidents, "failure": self._failure}),
            **nest("operator", operator),
            **nest("silence", self.silence.save()),
        }

    def load(self, state: State) -> list[str]:
        """Take over a saved state, and say what was dropped."""
        saved = unpack_json(state["model"])
        for origin, some in self._incidents.items():
            some.load(saved["incidents"].get(origin, []))
        self.updates = saved["updates"]
        self.silence.load(part("silence", state))
        self._failure = saved["failure"] and Finding(**saved["failure"])
        try:
            dropped = self.operator.load(part("operator", state))
        except Exception as error:
            self._start_again(error)
            return []
        if dropped:
            self._incidents["operator"].lose_track()
        return dropped


def abandon(site: str, state: State, time: float) -> tuple[State, list[Record]]:
    """A saved model without its incidents, and the alerts that resolve them because the config changed."""
    saved, alerts = unpack_json(state["model"]), []
    for origin, firing in saved["incidents"].items():
        incidents = Incidents(site, slot=1)
        incidents.load(firing)
        alerts += incidents.abandon(stamp(time), "Closed by a change of config")
        saved["incidents"][origin] = incidents.save()
    return state | {"model": pack_json(saved)}, [alert.record() for alert in alerts]
