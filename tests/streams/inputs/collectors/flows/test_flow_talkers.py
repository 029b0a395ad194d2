"""From goflow2's records to an alert that names its talkers, in a replay and on a worker."""

import json
from contextlib import closing

import numpy as np
import pytest

from streams.kafka import clients, topics
from tests.support import broker as kafka
from tests.support.collectors import EPOCH, Replayed, example, goflow2, read
from tests.support.flow_records import protobuf
from tests.support.worker import Worker

SITE = '[traffic.core]\nslot = "1m"\nlinks = "links.csv"\ndevices = "routers.csv"\nprefixes = "prefixes.csv"\n'
WORDS = "; mostly UDP from port 53 to 203.0.113.99"


@pytest.fixture(scope="module")
def flood():
    """An hour of web traffic, and DNS replies at one host from minute 45."""
    rng, lines = np.random.default_rng(0), []
    for second in range(0, 3_600, 3):
        sender, host, size = rng.integers([1, 1, 14_000], [255, 90, 16_000]).tolist()
        fields = {"start": second, "end": second, "src_addr": f"198.18.{host}.{sender}", "dst_port": 1024 + second}
        lines.append(goflow2(**fields, bytes=size, dst_addr=f"203.0.113.{host}", proto="TCP", src_port=443))
        if second >= 45 * 60:
            lines.append(goflow2(**fields, bytes=8 * size, dst_addr="203.0.113.99", proto="UDP", src_port=53))
    return lines


def surges(alerts):
    return [one for one in alerts if (one["kind"], one["status"]) == ("traffic_anomaly", "firing")]


def test_the_alert_names_the_flood(config, flood):
    alert = surges(Replayed(config, flood).alerts)[0]
    assert (alert["subject"], alert["time"] >= EPOCH + 45 * 60, alert["summary"].endswith(WORDS)) == (
        "AMS>MIL",
        True,
        True,
    )
    assert alert["details"]["talkers"][0] == {
        "field": "dst_addr",
        "value": "203.0.113.99",
        "share": pytest.approx(1, 0.1),
    }


def test_with_talkers_off_no_address_is_read_or_written(tmp_path, flood):
    config = example(tmp_path, lambda _: f"{SITE}talkers = false\n")
    (sample,) = read(config, flood[0]).samples
    assert (sample.src_addr, sample.dst_addr, sample.src_port, sample.target) == (None, None, None, "MIL")
    assert "talkers" not in surges(Replayed(config, flood).alerts)[0]["details"]
    assert not [path for path in tmp_path.glob("*/out/**/*") if path.is_file() and b"113.99" in path.read_bytes()]


def test_native_samples_name_their_talkers_and_are_not_refused_for_them(config):
    sample = {"kind": "flow", "site": "core", "time": EPOCH, "source": "AMS", "target": "MIL", "bytes": 1}
    odd = {
        "src_addr": "a-host",
        "dst_addr": None,
        "proto": "udp",
        "src_port": "53",
        "dst_port": "https",
        "in_if": "ae0",
    }
    out = Replayed(config, [json.dumps(sample | one) for one in ({}, odd, odd | {"target": "nowhere"})])
    assert [reject["line"] for reject in out.rejects] == [3]


def test_a_worker_on_protobuf_gives_the_alerts_of_a_replay_of_json(tmp_path, broker, prefix, flood):
    text = f'[kafka]\nbootstrap = "{broker}"\nprefix = "{prefix}"\npartitions = 2\n{SITE}'
    text += f'[[input]]\ntopic = "{prefix}.flows"\nformat = "goflow2_protobuf"\nsite = "core"\n'
    config = example(tmp_path, lambda _: text)
    expected = surges(Replayed(config, flood).alerts)
    topics.ensure(config)
    with closing(clients.producer(config.kafka)) as producer:
        for number, line in enumerate(flood):
            producer.send(f"{prefix}.flows", protobuf(line), partition=number % 2)
        producer.flush()
    with Worker(config.path) as worker:
        worker.wait_ready()
        worker.wait(lambda: worker.metric("slots_total") >= 55, "the slots of the flood")
        assert worker.stop() == 0
    assert surges(kafka.records(broker, f"{prefix}.alerts")) == expected
