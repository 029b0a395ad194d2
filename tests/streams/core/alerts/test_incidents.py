"""The life cycle, on findings that are written by hand. tests/promises holds whole sites to its promises."""

import json
from dataclasses import replace

import pytest

from operators.findings import Finding, Symptom
from streams.core.alerts.incidents import Incidents


def merge(findings):
    return replace(findings[0], subject="+".join(one.subject for one in findings))


SYMPTOMS = {
    "dead": Symptom(merge=merge, many=4, neighbours=True, wait=1),
    "full": Symptom(),
    "rise": Symptom(lasting=2, together=3, wait=2),
}
FULL = Finding(kind="k", subject="link", summary="full", symptom="full", explains={"rise": ["link"]})
RISE = Finding(kind="k", subject="flow", summary="up", symptom="rise", size=1, touches=["link"])


def dead(name):
    return Finding(kind="k", subject=name, summary="", symptom="dead", nodes=[*name], crowd="links")


def alerts(*faults, slot=300, stride=1):
    """Each fault is a finding and its course: S is strong, w weak, i only `info`, L ten times as large, . absent
    and _ unobserved. The state is saved and loaded after every slot."""
    incidents, told = Incidents("core", slot, SYMPTOMS), []
    for time in range(max(len(course) for _, course in faults)):
        now = [(one, course[time : time + 1] or ".") for one, course in faults]
        unseen = {one.subject for one, level in now if level == "_"}
        findings = [
            replace(one, strong=level != "w", severity="info" if level == "i" else one.severity)
            for one, level in now
            if level in "Swi"
        ]
        findings += [replace(one, size=10 * one.size) for one, level in now if level == "L"]
        told += incidents.update(time * slot * stride, findings, True, lambda one, u=unseen: one.subject not in u)
        saved, incidents = json.dumps(incidents.save()), Incidents("core", slot, SYMPTOMS)
        incidents.load(json.loads(saved))
    return told


def story(*faults, **more):
    """Each alert as its slot, its subject, and its severity or `end`."""
    return [
        (alert.time // 300, alert.subject, alert.severity if alert.status == "firing" else "end")
        for alert in alerts(*faults, **more)
    ]


def pages(*faults):
    return [(time, subject) for time, subject, what in story(*faults) if what in ("warning", "critical")]


def test_a_weak_finding_opens_nothing():
    assert story((FULL, "www...")) == []


def test_a_flickering_fault_is_one_incident():
    assert story((FULL, "S.S..Sw..w...")) == [(0, "link", "warning"), (12, "link", "end")]


def test_an_incident_has_one_name_and_each_alert_its_own():
    first, end, second = alerts((FULL, "S...S"))
    assert first.incident == end.incident != second.incident
    assert len({first.id, end.id, second.id}) == 3
    assert (end.started, second.started, end.details) == (0, 1200, first.details)


def test_missing_data_resolves_nothing():
    assert story((FULL, "S_____...")) == [(0, "link", "warning"), (8, "link", "end")]


def test_a_fault_that_stays_unobserved_is_not_said_to_have_ended():
    _, end = alerts((FULL, "S" + "_" * 30))
    assert (end.time // 300, end.details["ended"]) == (24, False)
    assert end.summary == "No longer observed, and may still go on: full"


def test_a_key_keeps_a_moving_subject_one_incident():
    moves = [(replace(FULL, subject=f"({x}, 0)", key="it"), "." * x + "S") for x in range(9)]
    assert len(pages(*moves)) == 1


def test_a_fault_wakes_someone_once_it_has_lasted():
    brief, ended, grown = alerts((RISE, "SSi"))
    assert (ended.incident, ended.summary) == (brief.incident, "Grew into a warning incident: up")
    assert (brief.severity, grown.severity, grown.started) == ("info", "warning", 300)
    assert pages((replace(RISE, urgent=True), "S")) == [(0, "flow")]


def test_an_open_warning_hides_no_far_larger_change():
    assert pages((RISE, "SSSSSLL")) == [(1, "flow"), (5, "flow")]


@pytest.mark.parametrize(("harmless", "third", "woken"), [(True, "SSS", 2), (True, "LLL", 3), (False, "SSS", 3)])
def test_having_happened_before_excuses_only_a_harmless_rise_of_that_size(harmless, third, woken):
    assert len(pages((replace(RISE, harmless=harmless), ("SSS" + "." * 30) * 2 + third))) == woken


def test_a_consequence_is_info_and_points_to_its_cause():
    *_, cause, _, effect = alerts((RISE, "SSSS"), (FULL, "wwSS"))
    assert (cause.subject, cause.severity, effect.severity) == ("link", "warning", "info")
    assert effect.details["cause"] == cause.incident


def test_a_consequence_that_outlasts_its_cause_wakes_someone():
    assert pages((RISE, "S" * 9), (FULL, "SS")) == [(0, "link"), (4, "flow")]


def test_a_suspicion_holds_a_page_back_only_for_a_while():
    assert pages((RISE, "S" * 9), (FULL, "w" * 9)) == [(3, "flow")]


def test_a_later_fault_is_no_consequence():
    assert pages((RISE, ".....SS"), (FULL, "S" * 7)) == [(0, "link"), (6, "flow")]


def test_neighbours_share_an_incident_that_lasts_as_long_as_any_of_them():
    told = story((dead("AB"), "S"), (dead("BC"), "SSSS..."), (dead("DE"), "S"))
    assert told == [(0, "AB+BC", "warning"), (0, "DE", "warning"), (3, "DE", "end"), (6, "AB+BC", "end")]


def test_what_comes_after_an_incident_was_sent_gets_its_own():
    assert pages((dead("AB"), "SSS"), (dead("BC"), "..SSS")) == [(0, "AB"), (2, "BC")]
    assert pages((dead("AB"), "SSS"), (dead("BC"), "wSSS")) == [(1, "AB+BC")]


@pytest.mark.parametrize(("pause", "woken"), [(5, 2), (15, 3)])
def test_a_fault_that_flaps_keeps_one_incident_until_it_is_steady(pause, woken):
    course = ("SS" + "." * pause) * 6
    told = alerts((FULL, course + "." * 30))
    assert [one.severity for one in told if one.status == "firing"] == ["warning"] * woken + ["info"] * (6 - woken)
    assert (told[-1].severity, told[-1].time // 300) == ("warning", len(course) - pause + 23)


def test_a_flapping_fault_hides_no_other_symptom_of_its_subject():
    loss = replace(FULL, symptom="loss")
    assert pages((FULL, "S...." * 5), (loss, "." * 22 + "SSS"))[-1] == (22, "link")


@pytest.mark.parametrize("ends", [False, True])
def test_an_incident_of_an_older_format_carries_on_under_its_name(ends):
    [old] = alerts((replace(dead("AB"), kind="traffic_anomaly", details={"failed_links": ["AB", "BA"]}), "S"))
    record = json.loads(old.record().data)
    record["details"] = {"failed_links": ["AB", "BA"]}
    incidents = Incidents("core", 300, SYMPTOMS)
    incidents.load([["outage 0.000", 0, record]])
    findings = [] if ends else [replace(dead("BA"), kind="traffic_anomaly")]
    told = [alert for time in range(1, 9) for alert in incidents.update(300 * time, findings)]
    assert [(one.incident, one.status) for one in told] == [(old.incident, "resolved")] * ends
