"""Carries on the incidents of state formats 1 and 2, which knew no episodes and no symptoms.

Each such incident gets an episode that nothing is stated about, and that therefore ends after a few slots. Until then,
a new episode about one of its subjects inherits the incident.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from operators.findings import Finding
from streams.core.alerts.episodes import Episode
from streams.records import Alert

_SYMPTOMS = {"link_saturated": "full", "lossy_link": "loss", "slow_link": "delay"}
_SEVERAL = ("traffic_anomaly", "latency_anomaly")
"""The kinds of alert that have several symptoms."""
_MEMBERS = ("failed_links", "subjects", "sources", "features")
"""The details that list what an incident about several subjects names."""


def symptom_of(kind: str, details: Mapping[str, Any]) -> str:
    """An alert's symptom, also if it is from before alerts had one."""
    if isinstance(symptom := details.get("symptom"), str):
        return symptom
    if kind != "traffic_anomaly":
        return _SYMPTOMS.get(kind, kind)
    excess = details.get("excess_bps")
    return (
        "dead" if details.get("failed_links") else "fall" if isinstance(excess, float | int) and excess < 0 else "rise"
    )


def from_list(saved: list[Any]) -> dict[str, Any]:
    """What `Incidents.save` would have written for a list of keys, quiet slots and alerts."""
    episodes = {}
    for key, quiet, alert in saved:
        symptom, incident = symptom_of(alert["kind"], alert["details"]), alert["incident"]
        finding = Finding(kind=alert["kind"], subject=alert["subject"], summary="", key=key, symptom=symptom)
        one = episodes[incident] = Episode(finding, alert["started"], slots=1, away=quiet, calm=quiet, inherited=True)
        one.page, one.note = ("", incident) if alert["severity"] == "info" else (incident, "")
    return {
        "open": [alert for *_, alert in saved],
        "episodes": msgspec.to_builtins(episodes),
        "past": [],
        "reasons": {},
    }


def inherit(new: Episode, old: Sequence[Episode], incidents: Mapping[str, Alert]) -> None:
    """Give a new episode the incidents of those `old` ones that were about its fault."""
    for one in old:
        if (alert := incidents.get(one.page or one.note)) and _is_about(alert, one.finding, new.finding):
            new.page, new.note, new.began = one.page or new.page, one.note or new.note, one.began
            new.slots = 1
            new.serious = bool(new.page)
            new.onsets = int(new.serious)


def _is_about(alert: Alert, old: Finding, new: Finding) -> bool:
    changes = {"rise", "fall", "shift"}
    wide = old.key.startswith("network") and old.symptom in changes and new.symptom in changes and bool(new.crowd)
    if old.kind != new.kind or not (wide or old.symptom == new.symptom or new.kind not in _SEVERAL):
        return False
    names = {alert.subject, old.key, *(name for key in _MEMBERS for name in alert.details.get(key, ()))}
    unlisted = alert.details.get("count", 0) > len(alert.details.get("subjects", ())) and alert.subject.endswith(
        new.crowd
    )
    return wide or unlisted or not names.isdisjoint((new.subject, new.key))
