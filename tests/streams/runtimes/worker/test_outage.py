"""The broker is not there yet, or goes away."""

import socket
import subprocess

import pytest

from deploy.kafka.broker import Broker, BrokerError, free_port
from tests.support.broker import own_broker, wait_for
from tests.support.command import COMMAND, tomostream
from tests.support.pipeline import QUICK, Pipeline, recording
from tests.support.sites import jsonl


@pytest.mark.parametrize("words", [["topics"], ["send", "-"]])
@pytest.mark.slow
def test_a_missing_broker_is_one_line(tmp_path, words):
    address = f"127.0.0.1:{free_port()}"
    config = Pipeline(tmp_path, address, "absent").config.path
    done = tomostream(words[0], config, *words[1:], status=1)
    assert done.stderr == f"tomostream: cannot reach Kafka at {address} (Connection refused)\n"


def test_the_local_broker_says_when_its_port_is_taken(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(BrokerError, match="choose another --port"):
        Broker(tmp_path, taken.getsockname()[1]).start()


def test_a_worker_waits_for_the_broker_and_outlives_its_restarts(tmp_path):
    slots = recording(60)
    with (
        own_broker(tmp_path / "broker", start=False) as broker,
        Pipeline(tmp_path, broker.address, "outage", QUICK + 'stall_timeout = "60s"\n', notify=True) as pipeline,
    ):
        worker, impatient = pipeline.start(), pipeline.start()
        worker.wait_log(r"cannot reach Kafka at .*; waiting for it")
        assert (worker.get("/healthz")[0], worker.get("/readyz")[0]) == (200, 503)
        impatient.wait_log("waiting for it")
        assert impatient.stop() == 0
        broker.start()
        pipeline.feed(slots[:20])
        pipeline.check()

        pipeline.feed(slots[20:30])
        broker.stop(kill=True)
        worker.wait(lambda: worker.log.count("waiting for it") >= 2, "it to miss the broker")
        assert worker.get("/healthz")[0] == 200
        worker.wait(lambda: worker.get("/readyz")[0] == 503, "/readyz to fail")
        broker.start()
        pipeline.feed(slots[30:40])
        pipeline.check()
        worker.wait_log("Kafka is back")

        # A pipe into `send` loses nothing either.
        with subprocess.Popen([*COMMAND, "send", pipeline.config.path, "-"], stdin=subprocess.PIPE) as sender:
            before = len(pipeline.messages("samples"))
            sender.stdin.write(jsonl(slots[40]))
            sender.stdin.flush()
            wait_for(lambda: len(pipeline.messages("samples")) > before, "the first lines")
            broker.stop()
            sender.stdin.write(b"".join(map(jsonl, slots[41:50])))
            sender.stdin.flush()
            broker.start()
        assert sender.returncode == 0
        pipeline.sent += slots[40:50]
        pipeline.check()
        assert worker.stop() == 0
