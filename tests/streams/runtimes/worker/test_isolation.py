"""One site's producer or backlog must not hurt another site."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

from tests.support.pings import KEPT, pings, pings_config, write_pings
from tests.support.pipeline import QUICK, recording
from tests.support.sites import EPOCH, jsonl

SECONDS = '[regression.{}]\nslot = "1s"\nfeatures = 1\n'


def rows(site, seconds):
    row = {"kind": "observation", "site": site, "features": [1], "value": 2}
    return jsonl(row | {"time": EPOCH + second + half} for second in seconds for half in (0, 0.5))


def test_a_site_that_stops_falls_silent_beside_back_to_back_transactions(pipeline_with):
    sites = SECONDS.format("quiet") + SECONDS.format("busy") + 'lateness = "1h"\n'
    pipeline, done = pipeline_with(kafka="partitions = 1\n", sites=sites), threading.Event()
    worker, topic = pipeline.start().wait_ready(), pipeline.topic("samples")

    def commit_every_five_seconds(producer):
        for second in range(0, 300, 5):
            producer.begin_transaction()
            producer.send(topic, rows("busy", range(second, second + 5)), partition=0).get()
            if not second:
                pipeline.producer.send(topic, rows("quiet", range(10)), partition=0).get()
            stop = done.wait(5)
            producer.commit_transaction()
            if stop:
                return

    with pipeline.transactions() as producer, ThreadPoolExecutor(1) as thread:
        committing = thread.submit(commit_every_five_seconds, producer)
        try:
            alerts = worker.wait(lambda: pipeline.records("alerts"), "the site to fall silent")
            assert not committing.done()
        finally:
            done.set()
    assert (alerts[0]["kind"], alerts[0]["subject"]) == ("silence", "quiet")
    assert EPOCH + 9 in {one["time"] for one in pipeline.records("maps") if one["site"] == "quiet"}


def test_a_hung_transaction_is_named_and_holds_only_the_sites_of_its_partition(pipeline_with):
    pipeline, slots = pipeline_with(kafka=QUICK + 'partitions = 2\nstall_timeout = "15s"\n'), recording(60)
    topic, worker = pipeline.topic("samples"), pipeline.start().wait_ready()
    mesh = [b"\n".join(line for line in lines if b'"mesh"' in line) for lines in slots]
    rest = [b"\n".join(line for line in lines if b'"mesh"' not in line) for lines in slots]
    for value in mesh[:10]:
        pipeline.producer.send(topic, value, partition=1).get()
    with pipeline.transactions() as producer:
        producer.begin_transaction()
        producer.send(topic, b"\n".join(mesh[10:20]), partition=1).get()
        for partition, values in [(0, rest), (0, mesh[20:])]:
            pipeline.producer.send(topic, b"\n".join(values), partition=partition).get()
        pipeline.sent = slots
        pipeline.check(sites={"core", "fit", "load"})
        worker.wait_log(rf"WARNING partition 1 of {topic}: a transaction has been open at offset 10 for over 15")
        time.sleep(6)  # a stalled worker would have exited by now
        assert worker.get("/healthz")[0] == 200
        assert worker.metric("slots_total", site="mesh") < 10
        producer.commit_transaction()
    pipeline.check()
    worker.wait_log("no longer waits for a transaction")


def test_a_live_site_does_not_queue_behind_the_backlog_of_anothers_topic(pipeline_with, prefix):
    """The backlog is one fetch, which takes the worker a minute."""
    sites = '[regression.live]\nslot = "1h"\nfeatures = 1\n' + pings_config(prefix, "A", emit_every=1000)
    pipeline = pipeline_with(kafka=KEPT + "partitions = 1\n", sites=sites)
    for hour in range(600):
        write_pings(pipeline, f"{prefix}-A", pings("C", [hour], padding=1000))
    worker = pipeline.start("slow_backlog")
    worker.wait(lambda: worker.metric("samples_total", site="mesh"), "the backlog to be begun")
    pipeline.producer.send(pipeline.topic("samples"), rows("live", range(0, 36_000, 1800))).get()
    worker.wait(lambda: worker.metric("slots_total", site="live") >= 5, "the live site's slots")
    assert worker.metric("samples_total", site="mesh") < 500
