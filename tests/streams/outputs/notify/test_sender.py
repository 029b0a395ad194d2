import time

import pytest

from streams.config import load
from streams.outputs.metrics import Metrics
from streams.outputs.notify.destination import destinations
from streams.outputs.notify.outbox import Outbox
from streams.outputs.notify.sender import Sender
from tests.support.notify import SECRET, Listener, alert, write_config


@pytest.fixture
def listener():
    with Listener() as listener:
        yield listener


@pytest.fixture
def metrics():
    return Metrics()


@pytest.fixture
def make(tmp_path, listener, metrics):
    def make(type, *ids, now=time.time):
        config = load(write_config(tmp_path, f'[[notify]]\ntype = "{type}"\nname = "r"'))
        environment = {"TOMOSTREAM_R_URL": listener.url, "TOMOSTREAM_R_KEY": SECRET}
        sender = Sender(*destinations(config.receivers, environment), metrics, now)
        outbox = Outbox(*config.receivers, config.sites, lambda _, outcome: sender.count(outcome))
        for id in ids:
            outbox.add(alert(id), id, time.time(), time.time())
        sender.serve(outbox)
        return sender

    return make


def value(metrics, name, **labels):
    return metrics.registry.get_sample_value(f"tomostream_{name}", {"receiver": "r", **labels})


def test_failures_back_off_to_a_limit_and_lose_nothing(make, listener, metrics, caplog):
    listener.script = [503] * 10
    sender = make("webhook", "a/firing", "a/resolved")
    waits = [sender.step() for _ in range(10)]
    assert waits == pytest.approx([0.5, 1, 2, 4, 8, 16, 32, 60, 60, 60], rel=0.21)
    assert value(metrics, "notify_pending") == 2
    assert value(metrics, "notify_failures_total", reason="status") == 10
    assert [sender.step(), sender.step()] == [0, 0]
    assert listener.ids == ["a/firing", "a/resolved"]
    assert value(metrics, "notifications_total", outcome="delivered") == 2
    assert caplog.text.count("cannot notify r: HTTP 503") == 4
    assert SECRET not in caplog.text + metrics.text().decode()


@pytest.mark.parametrize(("type", "interval"), [("slack", 1), ("pagerduty", 0.5)])
def test_retry_after_and_the_rate_limit_set_the_pace(make, listener, type, interval):
    listener.script = [(429, {"Retry-After": "90"}, "")]
    sender = make(type, "a/firing")
    assert [sender.step(), sender.step()] == [90, interval]
    assert len(listener.accepted) == 1
    assert "Authorization" not in listener.requests[0].headers


def test_refused_content_is_dropped_aloud(make, listener, metrics, caplog):
    listener.script = [400]
    sender = make("webhook", "a/firing", "b/firing")
    for _ in range(3):
        sender.step()
    assert listener.ids == ["b/firing"]
    assert value(metrics, "notifications_total", outcome="refused") == 1
    assert "refused alert a/firing" in caplog.text


def test_an_alert_that_keeps_failing_lets_others_pass(make, listener):
    listener.script = [500] * 3
    sender = make("webhook", "a/firing", "a/resolved", "b/firing")
    for _ in range(6):
        sender.step()
    assert listener.ids == ["b/firing", "a/firing", "a/resolved"]


def test_firing_incidents_are_resent_each_period_even_while_paused(make, listener):
    clock = [time.time()]
    sender = make("alertmanager", "a/firing", "b/firing", "b/resolved", "c/firing", now=lambda: clock[0])
    for _ in range(3):
        sender.step()
    sender.paused = True
    for seconds in (59, 2, 1, 60):
        clock[0] += seconds
        sender.step()
    sent = ["".join(one["labels"]["incident"] for one in body) for body in listener.accepted]
    assert sent == ["a", "b", "b", "a", "a"]
