"""Samples in, maps and alerts out, when nothing breaks."""

import asyncio
import json
import subprocess
import time
from itertools import chain

from aiokafka import AIOKafkaProducer

from streams.runtimes.demo.simulator import Simulator
from streams.runtimes.worker.state import site_state
from tests.support.broker import wait_for
from tests.support.command import COMMAND, records, tomostream
from tests.support.pipeline import HOUR, OPEN_SLOTS, recording
from tests.support.sites import EPOCH, jsonl


def test_all_four_kinds_give_the_maps_and_alerts_of_a_replay(pipeline_with, tmp_path):
    simulator = Simulator(1)
    files = simulator.files()
    sites = "[traffic." + files.pop("sites.toml").partition("[traffic.")[2]
    pipeline = pipeline_with(sites=sites, tables={name.removesuffix(".csv"): text for name, text in files.items()})
    minutes = []
    for minute in simulator.minutes(EPOCH):
        minutes.append(minute)
        if sum(len(one.injections) for one in minutes[:-12]) >= 4:
            break
    samples, config = tmp_path / "samples.jsonl", pipeline.config.path
    samples.write_bytes(b"".join(minute.samples for minute in minutes))

    assert site_state(pipeline.config, "hall") == {}
    tomostream("send", config, samples)
    worker = pipeline.start()
    tomostream("replay", config, samples, "--out", tmp_path / "out")
    replayed = chain(records(tmp_path / "out", "maps"), records(tmp_path / "out", "alerts"))
    last = minutes[-1 - OPEN_SLOTS].start
    expected = {record["id"]: record for record in replayed if record["time"] <= last}
    assert {record["site"] for record in expected.values() if "incident" in record} == set(pipeline.config.sites)

    closed = len(minutes) - OPEN_SLOTS
    worker.wait(lambda: all(worker.metric("slots_total", site=s) >= closed for s in pipeline.config.sites), "the slots")
    assert worker.stop() == 0
    outputs = {id: record for id, record in pipeline.outputs().items() if record["time"] <= last}
    assert outputs.keys() == expected.keys()
    assert [id for id in expected if outputs[id] != expected[id]] == []
    assert pipeline.records("rejects") == []

    pairs = b"tx_x,tx_y,rx_x,rx_y\n1,1,9,6\n"
    gains = [
        float(tomostream("gain", config, "hall", "-", *state, stdin=pairs).stdout.split(",")[-1])
        for state in ([], ["--state", tmp_path / "out"])
    ]
    assert abs(gains[0] - gains[1]) < 1


def test_an_unkeyed_backlog_in_uneven_and_empty_partitions(pipeline_with):
    pipeline = pipeline_with(kafka="partitions = 6\n")
    # Padded, so that the busy partition takes several fetches and the sparse one runs far ahead of it.
    slots = [[line + b" " * 3000 * line.endswith(b"}") for line in lines] for lines in recording(100)]
    pipeline.feed(slots, partitions=[4] * 9 + [1, 2, 4, 2])
    worker = pipeline.start()
    pipeline.check()
    assert 'tomostream_consumer_lag_records{partition="4"' in worker.get("/metrics")[1]
    worker.wait(lambda: worker.metric("consumer_lag_records", topic=pipeline.topic("samples")) == 0, "no lag")
    assert worker.metric("samples_total") == sum(map(len, slots)) - 10


def test_bad_records_become_rejects_and_change_nothing_else(pipeline):
    slots = recording(12)
    probe = {"kind": "probe", "site": "mesh", "source": "A", "target": "B", "rtt_ms": 5, "time": EPOCH + 600}
    pretty = json.dumps(json.loads(slots[0][0]), indent=2).encode()
    pipeline.producer.send(pipeline.topic("samples"), pretty, partition=0).get()
    pipeline.feed([slots[0][1:], *([b"\r\n".join(lines) + b"\n"] for lines in slots[1:3]), *slots[4:]])
    pipeline.sent = [*slots[:3], [], *slots[4:]]
    worker = pipeline.start()
    before = pipeline.check()

    bad = [
        ("tombstone", None),
        ("bad_encoding", b"\xff\xfe"),
        ("unknown_site", json.dumps(probe | {"site": "moon"}).encode()),
        ("ahead", json.dumps(probe | {"time": time.time() + 1e8}).encode()),
        ("late", json.dumps(probe).encode()),
    ]
    sent = {r: pipeline.producer.send(pipeline.topic("samples"), v, b"key", partition=2).get().offset for r, v in bad}
    pipeline.producer.send(pipeline.topic("log"), b"a stranger's record", partition=1).get()
    wait_for(lambda: len(pipeline.records("rejects")) == len(bad) + 1, "the rejects")
    rejects = {one["reason"]: one for one in pipeline.records("rejects")}
    assert rejects.pop("bad_record")["topic"] == pipeline.topic("log")
    assert {reason: one["offset"] for reason, one in rejects.items()} == sent
    assert {(one["topic"], one["partition"]) for one in rejects.values()} == {(pipeline.topic("samples"), 2)}
    assert before.items() <= pipeline.outputs().items()
    assert worker.metric("rejects_total") == len(bad) + 1


def test_collectors_topics_compressed_and_in_transactions(pipeline_with, prefix):
    sites = f"""[latency.mesh]\nslot = "1h"\nnodes = "nodes.csv"
        [[input]]\ntopic = "{prefix}-pings"\nformat = "fping"\nsite = "mesh"\nsource = "A"\n"""
    pipeline = pipeline_with(sites=sites)
    assert f"{prefix}-pings: created with 4 partitions" in tomostream("topics", pipeline.config.path).stdout

    async def write(codec, slots):
        keywords = {"bootstrap_servers": pipeline.address, "compression_type": codec, "transactional_id": prefix}
        async with AIOKafkaProducer(**keywords) as producer, producer.transaction():
            for slot in slots:
                line = f"[{EPOCH + slot * HOUR + 600}.1] B : [{slot}], 64 bytes, 7.00 ms (7.00 avg, 0% loss)"
                await producer.send(f"{prefix}-pings", line.encode(), partition=slot % 3)

    for number, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        asyncio.run(write(codec, range(6 * number, 6 * number + 6)))
    worker = pipeline.start()
    worker.wait(lambda: worker.metric("samples_total") == 24, "the samples")
    latency = wait_for(lambda: pipeline.outputs().get(f"mesh/latency/{EPOCH + 5 * HOUR}/0"), "a map")
    assert abs(latency["values"][0][1] - 7) < 0.1
    assert pipeline.records("rejects") == []


def test_aborted_transactions_do_not_count_and_an_open_one_is_waited_for(pipeline, prefix):
    slots, worker = recording(30), pipeline.start().wait_ready()

    async def write(producer, some):
        for line in chain(*some):
            await producer.send(pipeline.topic("samples"), line, partition=0)
        await producer.flush()

    async def retry_each_transaction():
        async with AIOKafkaProducer(bootstrap_servers=pipeline.address, transactional_id=prefix) as producer:
            for some in (slots[:5], slots[5:10]):
                await producer.begin_transaction()
                await write(producer, some)
                await producer.abort_transaction()
                async with producer.transaction():
                    await write(producer, some)
            pipeline.sent += slots[:10]
            async with producer.transaction():
                await write(producer, slots[10:15])
                pipeline.sent += slots[10:15]
                before = worker.metric("samples_total")
                pipeline.feed(slots[15:], partitions=[1])
                worker.wait(lambda: worker.metric("samples_total") > before, "the other partition to be read")
                await asyncio.sleep(4)  # long enough for an idle partition to stop holding the sites back

    asyncio.run(retry_each_transaction())
    pipeline.check()


def test_a_pipe_is_published_as_it_comes_and_quiet_time_closes_its_slots(pipeline_with):
    pipeline = pipeline_with(sites='[regression.fit]\nslot = "1s"\nfeatures = 1\n')
    worker = pipeline.start().wait_ready()
    row = {"kind": "observation", "site": "fit", "features": [1], "value": 2}
    with subprocess.Popen([*COMMAND, "send", pipeline.config.path, "-"], stdin=subprocess.PIPE) as sender:
        sender.stdin.write(jsonl(row | {"time": EPOCH + n / 2} for n in range(20)))
        sender.stdin.flush()
        alerts = worker.wait(lambda: pipeline.records("alerts"), "the site to fall silent")
    assert (alerts[0]["kind"], alerts[0]["subject"]) == ("silence", "fit")
    # Time goes on from where the recording ended, and does not leap to the present.
    times = [record["time"] - EPOCH for record in pipeline.records("maps")]
    assert times == list(range(len(times)))
    assert pipeline.records("rejects") == []
