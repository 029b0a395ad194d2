"""A backlog costs time, never data, with open slots that hold a small part of it."""

from itertools import chain

import pytest

from tests.support.pings import KEPT, pings, pings_config, rtts, write_pings
from tests.support.pipeline import HOUR, QUICK, recording
from tests.support.sites import EPOCH

HOURS = 1000


@pytest.mark.parametrize("workers", [1, 2])
def test_a_thin_topic_beside_a_thick_one(pipeline_with, prefix, workers):
    pipeline = pipeline_with(kafka=KEPT + "partitions = 2\n", sites=pings_config(prefix, "A", "B", emit_every=100))
    write_pings(pipeline, f"{prefix}-A", pings("C", range(HOURS), each=8), partition=0)
    write_pings(pipeline, f"{prefix}-B", pings("C", range(HOURS), padding=4000), partition=1)
    running = [pipeline.start("little_memory") for _ in range(workers)]
    running[0].wait(lambda: pipeline.records("rejects") or max(rtts(pipeline), default=0) >= HOURS - 100, "the maps")
    assert pipeline.records("rejects") == []
    assert sorted(rtts(pipeline)) == list(range(0, HOURS, 100))
    running[0].wait(lambda: sum(one.metric("samples_total") for one in running) >= 9 * HOURS, "every sample")


def test_deferred_entries_survive_a_restart(pipeline_with):
    """An open transaction holds one partition back, so that a checkpoint is written while the other is deferred."""
    pipeline, slots = pipeline_with(kafka=QUICK + "partitions = 2\n"), recording(120)
    pipeline.feed(slots[:4], partitions=[0, 1])
    with pipeline.transactions() as producer:
        producer.begin_transaction()
        producer.send(pipeline.topic("samples"), b"\n".join(slots[4]), partition=1).get()
        pipeline.producer.send(pipeline.topic("samples"), b"\n".join(chain(*slots[5:])), partition=0).get()
        pipeline.sent = slots
        first = pipeline.start("little_memory")
        first.wait(lambda: first.metric("deferred_entries", site="mesh"), "entries to be deferred")
        assert first.stop() == 0
        second = pipeline.start("little_memory").wait_ready()
        assert second.metric("deferred_entries", site="mesh")
        producer.commit_transaction()
    pipeline.check()


def test_an_input_starts_where_it_is_told_and_a_flood_of_late_records_is_summarised(pipeline_with, prefix):
    kafka = KEPT + "partitions = 1\n"
    pipeline = pipeline_with(kafka=kafka, sites=pings_config(prefix, "A"))
    write_pings(pipeline, f"{prefix}-A", pings("C", range(100, 120)))
    worker = pipeline.start()
    worker.wait(lambda: 110 in rtts(pipeline), "the maps")
    assert worker.stop() == 0

    since = f"{EPOCH + 119 * HOUR}"
    added = {"latest": "latest", "since": since, "earliest": "earliest"}
    inputs = (
        f'[[input]]\ntopic = "{prefix}-{n}"\nformat = "fping"\nsite = "mesh"\nsource = "B"\nstart = "{start}"\n'
        for n, start in added.items()
    )
    pipeline = pipeline_with(kafka=kafka, sites=pings_config(prefix, "A") + "".join(inputs))
    for name in added:
        write_pings(pipeline, f"{prefix}-{name}", pings("C", [*range(100), 119], each=20))
    worker = pipeline.start().wait_ready()
    write_pings(pipeline, f"{prefix}-latest", pings("C", [120]))
    worker.wait(lambda: worker.metric("samples_total") == 20 + 20 + 1, "the samples that are not skipped or late")
    rejects = worker.wait(lambda: pipeline.records("rejects"), "the rejects")
    assert {(one["topic"], one["reason"]) for one in rejects} == {(f"{prefix}-earliest", "late")}
    assert worker.metric("rejects_total") <= 8
    assert worker.metric("rejects_total") + worker.metric("notes_total", note="late_summarised") == 2000
