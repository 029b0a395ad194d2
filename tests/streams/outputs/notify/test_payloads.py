import html
from datetime import datetime

from hypothesis import given, settings
from hypothesis import strategies as st

from streams.outputs.notify import payloads
from tests.support.notify import alert

NOW = 1_800_000_000


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def test_alertmanager_gets_wall_times_and_one_identity_for_an_incident():
    firing, resolved, again = payloads.alertmanager(
        [alert("a/firing", 100), alert("a/resolved", 200, started=100, summary="Ended"), alert("b/firing", 300)],
        NOW,
        240,
    )
    assert firing["labels"] == resolved["labels"] != again["labels"]
    assert [seconds(one["startsAt"]) for one in (firing, resolved)] == [100, 100]
    assert [seconds(one["endsAt"]) for one in (firing, resolved)] == [NOW + 240, NOW]


def test_an_incident_from_a_clock_that_is_ahead_does_not_end_before_it_starts():
    (body,) = payloads.alertmanager([alert("a/resolved", NOW + 60)], NOW, 240)
    assert body["startsAt"] == body["endsAt"]


def test_slack_cannot_be_made_to_mention_or_format():
    body = payloads.slack(alert("a/firing", 0, site="<!channel>", summary="*R&D* :fire:", subject="<@U1>"))
    headline, (context,) = body["blocks"][0]["text"], body["blocks"][1]["elements"]
    assert body["text"] == "[WARNING] &lt;!channel&gt;: *R&amp;D* :fire:"
    assert body["mrkdwn"] is False
    assert headline == {"type": "plain_text", "text": body["text"], "emoji": False}
    assert context["type"] == "plain_text"
    assert "&lt;@U1&gt;" in context["text"]


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.text("<>&aé", min_size=1, max_size=8), st.integers(1, 2000))
def test_long_names_are_cut_to_the_limits_between_characters(word, times):
    long = alert("a/firing", 0, summary=word * times, subject=word * times)
    text = payloads.slack(long)["blocks"][0]["text"]["text"]
    assert len(text) <= 3000
    assert f"[WARNING] fit: {long.summary}".startswith(html.unescape(text).removesuffix("…"))
    assert len(payloads.pagerduty(long, "key")["payload"]["summary"]) <= 1024


def test_pagerduty_resolves_what_it_triggered():
    trigger = payloads.pagerduty(alert("a/firing", 0, severity="critical", details={"excess_bps": 5}), "key")
    assert trigger["event_action"] == "trigger"
    assert trigger["payload"] == {
        "summary": "fit: x changed",
        "source": "fit",
        "component": "x",
        "class": "coefficient_change",
        "severity": "critical",
        "timestamp": "1970-01-01T00:00:00Z",
        "custom_details": {"excess_bps": 5},
    }
    resolve = payloads.pagerduty(alert("a/resolved"), "key")
    assert resolve == {"routing_key": "key", "dedup_key": trigger["dedup_key"], "event_action": "resolve"}
    assert payloads.pagerduty(alert("b/resolved"), "key")["dedup_key"] != trigger["dedup_key"]


def test_every_receiver_gets_a_link_to_the_incident():
    one, page = alert("a/firing", 60, site="R&D <1>"), "https://noc.example.com/t/"
    url = f"{page}#site=R%26D+%3C1%3E&time=60&incident=a"
    assert payloads.alertmanager([one], NOW, 240, page)[0]["generatorURL"] == url
    assert payloads.webhook(one, page)["url"] == url
    assert payloads.pagerduty(one, "key", page)["links"] == [{"href": url, "text": "Open the incident"}]
    link = payloads.slack(one, page)["blocks"][1]["elements"][1]
    assert link == {"type": "mrkdwn", "text": f"<{url.replace('&', '&amp;')}|Open the incident>", "verbatim": True}


def test_alerts_about_one_link_can_be_grouped_whichever_site_raised_them():
    full = alert("a/firing", 0, kind="link_saturated", subject="B>C")
    slow = alert("b/firing", 0, kind="slow_link", site="mesh", details={"links": ["C>B"]})
    assert [one["labels"]["link"] for one in payloads.alertmanager([full, slow], NOW, 240)] == ["B-C", "B-C"]
    assert payloads.pagerduty(slow, "key")["payload"]["group"] == "B-C"
