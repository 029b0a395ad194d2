"""What a worker finds in Kafka when it starts: damage, a later format, gaps, or a great deal."""

import json
import struct

import numpy as np
import pytest

from streams.core.checkpoint.format import VERSION
from streams.runtimes.worker.state import site_state
from tests.support.broker import wait_for
from tests.support.pipeline import HOUR, SITES, recording
from tests.support.sites import EPOCH

ONE_SHARD = 'partitions = 1\ncheckpoint_every = "1h"\n'


def run_through(pipeline, slots):
    pipeline.feed(slots, partitions=[0])
    worker = pipeline.start()
    pipeline.check()
    assert worker.stop() == 0
    return worker


def overwrite_last_chunk(pipeline, change):
    chunk = pipeline.messages("checkpoints")[-2]
    pipeline.producer.send(pipeline.topic("checkpoints"), change(chunk.value), chunk.key, partition=0).get()


def test_a_damaged_checkpoint_gives_way_to_the_one_before_and_a_newer_format_does_not(pipeline_with):
    pipeline, slots = pipeline_with(kafka=ONE_SHARD), recording(45)
    run_through(pipeline, slots[:15])
    run_through(pipeline, slots[15:30])
    overwrite_last_chunk(pipeline, lambda value: value[:-9] + bytes([value[-9] ^ 1]) + value[-8:])
    worker = run_through(pipeline, slots[30:])
    assert "is damaged (its checksum is wrong); using the one before" in worker.log
    assert worker.log.count("WARNING") == 1

    overwrite_last_chunk(pipeline, lambda value: value[:8] + struct.pack("<I", 99) + value[12:])
    worker = pipeline.start()
    assert worker.process.wait(120) == 1
    assert worker.log.splitlines()[-1].endswith(
        f"has format 99, and this release reads up to {VERSION}: upgrade tomostream"
    )
    assert "Traceback" not in worker.log


def expire_offsets(pipeline):
    """Delete the group's offsets, as `offsets.retention.minutes` would."""
    with pipeline.admin() as admin:
        group = pipeline.config.kafka.prefix
        wait_for(lambda: admin.delete_groups([group]).get(group) == "OK", "the group to be deleted")


def test_without_the_groups_offsets_reading_goes_on_where_the_checkpoint_was(pipeline_with):
    pipeline, slots = pipeline_with(kafka=ONE_SHARD), recording(20)
    run_through(pipeline, slots[:10])
    expire_offsets(pipeline)
    pipeline.feed(slots[10:], partitions=[0])
    worker = pipeline.start()
    pipeline.check()
    assert worker.metric("notes_total", note="routed_twice") == 0


@pytest.mark.parametrize("with_offsets", [False, True])
def test_input_that_expired_unread_is_reported_and_the_rest_goes_on(pipeline_with, with_offsets):
    pipeline, slots = pipeline_with(kafka=ONE_SHARD), recording(30)
    run_through(pipeline, slots[:10])
    pipeline.feed(slots[10:15], partitions=[0])
    pipeline.expire("samples")
    if with_offsets:
        expire_offsets(pipeline)
    pipeline.feed(slots[15:], partitions=[0])
    worker = pipeline.start()
    first, after = (sum(map(len, slots[:count])) for count in (10, 15))
    worker.wait_log(rf"ERROR +partition 0 of \S+samples: offsets {first} to {after - 1} expired before they were read")
    wait_for(lambda: f"fit/coefficients/{EPOCH + 25 * HOUR}/0" in pipeline.outputs(), "later maps")
    assert [one["offset"] for one in pipeline.records("rejects") if one["reason"] == "expired"] == [first]


def test_topics_that_were_deleted_and_a_changed_config_keep_the_models(pipeline_with):
    pipeline, slots = pipeline_with(kafka=ONE_SHARD), recording(30)
    run_through(pipeline, slots[:15])
    with pipeline.admin() as admin:
        gone = {pipeline.topic("samples"), pipeline.topic("log")}
        admin.delete_topics(list(gone))
        wait_for(lambda: not gone & set(admin.list_topics()), "the topics to go")

    # Offsets start from 0 again, and must not be taken for repeats.
    changed = pipeline_with(kafka=ONE_SHARD, sites=SITES.replace("regression.load", "regression.other"))
    changed.feed([[line for line in lines if b'"load"' not in line] for lines in slots[15:]], partitions=[0])
    changed.sent = [[line for line in lines if b'"load"' not in line] for lines in slots]
    worker = changed.start()
    changed.check(sites={"core", "mesh", "fit"})
    assert "site load is no longer in the config" in worker.log
    assert "was created anew" in worker.log
    assert worker.stop() == 0
    assert site_state(changed.config, "load")


def test_a_state_of_50_mb_and_a_map_larger_than_a_record(pipeline_with):
    rng, nodes = np.random.default_rng(0), [f"n{number}" for number in range(400)]
    sites = '[regression.wide]\nslot = "1h"\nfeatures = 2600\n[latency.mesh]\nslot = "1h"\nnodes = "nodes.csv"\n'
    tables = {"nodes": "\n".join(["name", *nodes])}
    pipeline = pipeline_with(kafka=ONE_SHARD, sites=sites + "emit_every = 4\n", tables=tables)

    def slot(number):
        time = {"time": EPOCH + number * HOUR + 600}
        probes = [
            time | {"kind": "probe", "site": "mesh", "source": a, "target": nodes[b], "rtt_ms": rng.uniform(10, 99)}
            for at, a in enumerate(nodes)
            for b in [(at + 1 + 37 * number) % 400]
        ]
        row = time | {"kind": "observation", "site": "wide", "value": 1.0}
        rows = [row | {"features": rng.normal(size=2600).round(2).tolist()} for _ in range(3)]
        return [b"\n".join(json.dumps(one).encode() for one in probes + rows)]

    run_through(pipeline, [slot(number) for number in range(6)])
    assert sum(array.nbytes for array in site_state(pipeline.config, "wide").values()) > 50e6
    run_through(pipeline, [slot(number) for number in range(6, 10)])
    parts = [one for one in pipeline.records("maps") if (one["map"], one["time"]) == ("latency", EPOCH + 4 * HOUR)]
    assert [row for part in parts for row in part["rows"]] == nodes
    assert sum(len(json.dumps(part, separators=",:")) for part in parts) > 2**20
