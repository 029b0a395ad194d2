from itertools import permutations

from streams.outputs.web.store.incidents import IncidentLog
from tests.support.web import alert, at


def log_of(alerts, **keywords):
    log = IncidentLog(**keywords)
    for one in alerts:
        log.add(one)
    return log


def test_order_and_repeats_do_not_matter():
    for alerts in permutations([alert("a", "x", 1), alert("a", "x", 1, ended=4)] * 2):
        (incident,) = log_of(alerts).all()
        assert (incident.status, incident.started, incident.ended) == ("resolved", at(1), at(4))
        assert incident.summary == "x is odd"


def test_firing_comes_first_and_the_most_severe_before_the_newest():
    alerts = [
        alert("a", "grave", 1, severity="critical"),
        alert("a", "old", 2),
        alert("a", "new", 3),
        alert("a", "ended early", 4, ended=5),
        alert("a", "ended late", 6, ended=7),
    ]
    assert [one.subject for one in log_of(alerts).all()] == ["grave", "new", "old", "ended late", "ended early"]


def test_only_ended_incidents_are_forgotten():
    alerts = [alert("a", "lasting", 0), *(alert("a", "brief", slot, ended=slot + 1) for slot in range(1, 10))]
    assert [one.started for one in log_of(alerts, max_resolved=2).all()] == [at(0), at(9), at(8)]
