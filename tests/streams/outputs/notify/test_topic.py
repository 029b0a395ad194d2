"""Delivery from a real broker."""

import time
from contextlib import closing

import pytest

from streams.config import load
from streams.kafka import clients
from streams.outputs.metrics import Metrics
from streams.outputs.notify import deliver
from streams.outputs.notify import topic as follower
from tests.support.broker import wait_for
from tests.support.notify import Listener, alert, write_config


class Topic:
    """An alerts topic of two partitions, and a config whose receivers are listeners."""

    def __init__(self, folder, broker, prefix, monkeypatch):
        self._folder, self._monkeypatch = folder, monkeypatch
        self._head = f'[kafka]\nbootstrap = "{broker}"\nprefix = "{prefix}"\n'
        self.kafka = self.config().kafka

    def config(self, **receivers):
        """Each receiver is its listeners and the lines of its section."""
        text = self._head
        for name, (*listeners, lines) in receivers.items():
            self._monkeypatch.setenv(f"TOMOSTREAM_{name.upper()}_URL", ",".join(one.url for one in listeners))
            text += f'[[notify]]\nname = "{name}"\n{lines}\n'
        return load(write_config(self._folder, text))

    def create(self):
        with closing(clients.admin(self.kafka)) as admin:
            admin.create_topics({self.kafka.topic("alerts"): {"num_partitions": 2, "replication_factor": 1}})

    def put(self, *alerts, partition=0):
        with closing(clients.producer(self.kafka)) as producer:
            for one in alerts:
                data = one if isinstance(one, bytes) else (alert(one) if isinstance(one, str) else one).record().data
                producer.send(self.kafka.topic("alerts"), data, partition=partition).get(60)


@pytest.fixture
def topic(tmp_path, broker, prefix, monkeypatch):
    return Topic(tmp_path, broker, prefix, monkeypatch)


WEBHOOK = 'type = "webhook"'


def test_a_restart_loses_nothing_and_repeats_nothing_whatever_the_other_receivers_do(topic):
    expected = ["a/firing", "a/resolved", "b/firing", "b/resolved", "c/firing", "held/firing", "held/resolved"]
    topic.create()
    with Listener() as live, Listener(status=503) as down, Listener(status=None) as hung, Listener() as picky:
        config = topic.config(
            hung=(hung, f'{WEBHOOK}\ntimeout = "3s"'),
            down=(down, WEBHOOK),
            live=(live, WEBHOOK),
            picky=(picky, f'{WEBHOOK}\nsites = "other"'),
        )
        old = time.time() - 86_400
        topic.put(alert("over/firing", old), alert("held/firing", old), b"junk", "a/firing", "a/resolved", "b/firing")
        topic.put(alert("over/resolved", old + 60))
        with deliver(config, Metrics()):
            live.wait_for("b/firing")
            wait_for(lambda: down.requests and hung.requests, "the first tries")
        down.status = hung.status = 200
        topic.put("a/firing", "b/firing", "b/resolved", "held/resolved", alert("c/firing", site="other"))
        with deliver(config, Metrics()):
            for listener in (live, down, hung):
                listener.wait_for(*expected)
            picky.wait_for("c/firing")
    assert sorted(live.ids) == sorted(down.ids) == sorted(hung.ids) == expected
    assert picky.ids == ["c/firing"]


def test_the_worker_that_takes_over_keeps_incidents_alive_in_every_member(topic):
    def heard(member):
        return {one["labels"]["incident"] for request in member.requests for one in request.body}

    def kept_alive(member, since):
        """In the latest request. Those before it may bring what was still owed, such as the end of "over"."""
        latest = member.requests[-1]
        return latest.time > since and sorted(one["labels"]["incident"] for one in latest.body) == ["a", "b", "c"]

    topic.create()
    with Listener() as first, Listener() as second, Listener() as hook:
        config = topic.config(am=(first, second, 'type = "alertmanager"\nresend = "200ms"'), hook=(hook, WEBHOOK))
        topic.put("a/firing", "over/firing", "over/resolved", "over/firing")
        topic.put("b/firing", partition=1)
        with deliver(config, Metrics()), deliver(config, Metrics()):
            hook.wait_for("a/firing", "b/firing", "over/resolved")
            wait_for(lambda: heard(first) == heard(second) == {"a", "b", "over"}, "both members")
            topic.put("c/firing", partition=1)
            hook.wait_for("c/firing")
        with deliver(config, Metrics()):
            since = time.time()
            wait_for(lambda: kept_alive(first, since) and kept_alive(second, since), "the keep-alives")


def test_delivery_waits_for_its_topic_even_if_joining_the_group_outlasts_a_poll(topic, monkeypatch):
    monkeypatch.setattr(follower, "_BUSY_POLL_MS", 1)
    monkeypatch.setattr(follower, "_IDLE_POLL_MS", 1)
    monkeypatch.setattr(follower, "_JOIN_SESSIONS", 1000)  # so that starting again cannot hide a join that stalls
    with Listener() as hook, deliver(topic.config(hook=(hook, WEBHOOK)), Metrics()):
        time.sleep(2)
        topic.create()
        topic.put("a/firing")
        hook.wait_for("a/firing")
    assert hook.ids == ["a/firing"]


def test_a_join_that_never_ends_is_reported_and_begun_again(topic, monkeypatch, caplog):
    topic.create()
    topic.put("a/firing")
    with Listener() as hook:
        config = topic.config(hook=(hook, WEBHOOK))
        with monkeypatch.context() as stalled:
            stalled.setattr(follower, "_JOIN_SESSIONS", 0.1)
            stalled.setattr(follower._Membership, "on_partitions_assigned", lambda *_: None)
            with deliver(config, Metrics()):
                wait_for(lambda: "alerts for hook are waiting: joining" in caplog.text, "the complaint")
                assert not hook.requests
                stalled.undo()
                hook.wait_for("a/firing")


def test_delivery_waits_for_its_broker_and_says_so(topic, monkeypatch, caplog):
    topic.create()
    topic.put("a/firing")
    with Listener() as closed:
        monkeypatch.setenv("TOMOSTREAM_KAFKA_BOOTSTRAP", closed.url.split("/")[2])
    with Listener() as hook, deliver(topic.config(hook=(hook, WEBHOOK)), Metrics()):
        wait_for(lambda: "alerts for hook are waiting" in caplog.text, "the complaint")
        monkeypatch.delenv("TOMOSTREAM_KAFKA_BOOTSTRAP")
        hook.wait_for("a/firing")
