from operators.base import Finding
from streams.core.alerts.incidents import Incidents


def story(levels):
    """S is a strong finding, w a weak one, . none, and _ an empty slot."""
    incidents, alerts = Incidents("core"), []
    for time, level in enumerate(levels):
        findings = [Finding(kind="k", subject="A>B", summary="up", strong=level == "S")] * (level in "Sw")
        alerts += incidents.update(time, findings, informative=level != "_")
        saved, incidents = incidents.save(), Incidents("core")
        incidents.load(saved)
    return alerts


def times(levels):
    return [(alert.status, alert.time) for alert in story(levels)]


def test_a_weak_finding_opens_nothing():
    assert times("www...") == []


def test_a_flickering_fault_is_one_incident():
    assert times("S.S..Sw..w...") == [("firing", 0), ("resolved", 12)]


def test_missing_data_resolves_nothing():
    assert times("S_____...") == [("firing", 0), ("resolved", 8)]


def test_an_incident_has_one_name_and_each_alert_its_own():
    first, end, second = story("S...S")
    assert first.incident == end.incident != second.incident
    assert len({first.id, end.id, second.id}) == 3
    assert (end.started, second.started) == (0, 4)


def test_a_key_keeps_a_moving_subject_one_incident():
    incidents = Incidents("hall")
    moves = [Finding(kind="k", subject=f"({x}, 0)", summary="", key="it") for x in range(9)]
    assert len([alert for time, move in enumerate(moves) for alert in incidents.update(time, [move])]) == 1


def test_an_incident_that_outgrows_its_severity_is_followed_by_a_further_one():
    def finding(severity, strong=True):
        return Finding(kind="surge", subject="A>B", summary=severity, severity=severity, strong=strong)

    incidents = Incidents("core")
    [brief] = incidents.update(0, [finding("info")])
    assert incidents.update(60, [finding("warning", strong=False)]) == []
    ended, grown = incidents.update(120, [finding("info"), finding("warning")])
    assert (ended.incident, ended.status, ended.summary) == (
        brief.incident,
        "resolved",
        "Grew into a warning incident: info",
    )
    assert (grown.severity, grown.status, grown.started) == ("warning", "firing", 120)
    assert grown.incident != brief.incident
    assert incidents.update(180, [finding("info")]) == []
    assert incidents.firing == [grown]
