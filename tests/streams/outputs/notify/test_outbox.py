import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from operators.schema import Settings
from streams.config import SiteConfig
from streams.config.notify import Receiver
from streams.outputs.notify.outbox import Outbox, read_alert
from tests.support.notify import alert

NOW, HOUR = 1_800_000_000, 3600


class Box(Outbox):
    def __init__(self, slot=1, **settings):
        self.outcomes = []
        sites = {"fit": SiteConfig("fit", "regression", Settings(slot=slot))}
        super().__init__(
            Receiver(**{"type": "webhook"} | settings), sites, lambda *settled: self.outcomes.append(settled)
        )

    def put(self, id, at=NOW, written=NOW, inherited=False, **fields):
        self.add(alert(id, at, **fields), id, written, max(written, NOW), inherited)

    def drain(self, now=NOW):
        sent = []
        while entry := self.next(now):
            self.settle(entry, "delivered")
            sent.append(entry.alert.id)
        return sent


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.permutations(list("aabbccd")), st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7), st.booleans())))
def test_however_the_log_is_rewound_each_id_is_sent_once_and_in_order(incidents, crashes):
    log = [f"{name}/{'resolved' if name in incidents[:at] else 'firing'}" for at, name in enumerate(incidents)]
    box, sent, reached, added = Box(), [], 0, 0
    for start, end, drain in [*crashes, (0, 7, True)]:
        for id in log[min(start, reached) : end]:
            box.put(id)
            added += 1
        reached = max(reached, end)
        sent += box.drain() if drain else []
    assert sorted(sent) == sorted(log)
    assert all(sent.index(f"{name}/firing") < sent.index(f"{name}/resolved") for name in "abc")
    assert [one.id for one in box.firing()] == ["d/firing"]
    assert len(box.outcomes) == added


def test_a_firing_repeated_after_a_takeover_stays_resolved():
    box = Box()
    box.recall(alert("a/firing"))
    box.recall(alert("a/resolved"))
    box.put("a/firing")
    assert (box.drain(), box.firing(), box.outcomes) == ([], [], [("a/firing", "repeat")])


def test_a_backlog_pages_only_for_what_still_fires_and_delays_nothing_live():
    box = Box()
    box.put("over/firing", NOW - 2 * HOUR)
    box.put("lasting/firing", NOW - HOUR)
    box.put("live/firing")
    assert box.drain() == ["live/firing"]
    assert [one.id for one in box.firing()] == ["live/firing"]
    box.put("over/resolved", NOW - HOUR, written=NOW + 60)
    assert box.drain(NOW + 170) == []
    assert box.drain(NOW + 180) == ["lasting/firing"]
    assert {("over/firing", "stale"), ("over/resolved", "stale")} < set(box.outcomes)


def test_an_old_incident_that_has_only_just_ended_is_sent_at_once():
    box = Box()
    box.put("a/firing", NOW - HOUR)
    box.put("a/resolved", NOW - 60)
    assert box.drain() == ["a/firing", "a/resolved"]


@pytest.mark.parametrize("settings", [{"slot": HOUR}, {"max_age": math.inf}])
def test_what_is_old_depends_on_the_slot_and_on_max_age(settings):
    box = Box(**settings)
    box.put("a/firing", NOW - 3 * HOUR)
    assert box.drain() == ["a/firing"]


@pytest.mark.parametrize(("how", "sent"), [("untried", []), ("tried", ["a/resolved"]), ("inherited", ["a/resolved"])])
def test_an_incident_that_outlived_its_delivery_is_resolved_if_it_may_have_arrived(how, sent):
    box = Box()
    box.put("a/firing", inherited=how == "inherited")
    if how == "tried":
        box.next(NOW)
    box.put("a/resolved")
    assert box.drain(NOW + HOUR) == sent
    assert len(box) == 0


def test_an_inherited_firing_that_was_held_until_its_end_cannot_have_arrived():
    box = Box()
    box.put("a/firing", NOW - 2 * HOUR, inherited=True)
    box.put("a/resolved", NOW - HOUR, inherited=True)
    assert box.drain() == []


def test_an_incident_of_a_removed_site_is_sent_but_not_kept_alive():
    box = Box()
    box.put("a/firing", site="gone")
    assert (box.drain(), box.firing()) == (["a/firing"], [])


@pytest.mark.parametrize("data", [None, b"{", b"\xff", b"[]", alert("a/firing", 1e300).record().data])
def test_what_is_no_alert_reads_as_none(data):
    assert read_alert(data) is None


@pytest.mark.parametrize(
    ("settings", "sent"),
    [
        ({"type": "slack"}, False),
        ({"type": "pagerduty"}, False),
        ({"type": "slack", "severities": ("info", "warning")}, True),
        ({"type": "webhook"}, True),
    ],
)
def test_info_interrupts_only_those_who_ask_for_it(settings, sent):
    box = Box(**settings)
    box.put("a/firing", severity="info")
    assert box.drain() == ["a/firing"] * sent
    assert len(box.firing()) == sent


def test_a_slow_link_is_told_with_its_cause_even_to_a_receiver_that_does_not_get_that():
    box, slow = Box(type="slack", sites="fit"), alert("b/firing", NOW, kind="slow_link", subject="C>B", summary="Slow")
    full = {"site": "core", "kind": "link_saturated", "subject": "B>C", "summary": "B>C is full, because of A to C"}
    box.put("a/firing", **full)
    assert box.retold(slow).summary == "B>C is full, because of A to C. With it: Slow"
    box.put("a/resolved", **full)
    assert box.retold(slow) == slow
