"""Brokers that have no topic IDs, and that create a topic as soon as a client names it."""

import pytest

from tests.support.broker import wait_for
from tests.support.command import tomostream
from tests.support.old_broker import old_broker
from tests.support.pings import KEPT, pings, pings_config, rtts, write_pings
from tests.support.pipeline import Pipeline

BROKERS = {
    "2.1.1": {"auto.create.topics.enable": "true"},
    "2.8.2": {"inter.broker.protocol.version": "2.7"},  # it has the field, and leaves it empty
}


@pytest.mark.parametrize("version", BROKERS)
def test_topics_do_not_collide_and_those_that_are_created_again_are_noticed(tmp_path, version):
    kafka = KEPT + "partitions = 1\nreplication = 1\n"
    with (
        old_broker(tmp_path / "broker", version, BROKERS[version]) as broker,
        Pipeline(tmp_path, broker.address, "old", kafka, pings_config("old", "A", "B")) as pipeline,
    ):
        done = tomostream("topics", pipeline.config.path)
        assert (done.stdout.count("created with 1 partition"), done.stderr) == (8, "")

        def run_through(hours):
            write_pings(pipeline, "old-A", pings("C", hours, each=5))
            write_pings(pipeline, "old-B", pings("C", hours))
            worker = pipeline.start()
            worker.wait(lambda: worker.metric("samples_total") == 6 * len(hours), "every sample")
            worker.wait(lambda: hours[-6] in rtts(pipeline), "the maps")
            assert worker.stop() == 0
            return worker.log

        assert "WARNING" not in run_through(range(20)) + run_through(range(20, 30))

        pipeline.disconnect()
        with pipeline.admin() as admin:
            admin.delete_topics(["old-B", "old.log"])
            wait_for(lambda: not {"old-B", "old.log"} & set(admin.list_topics()), "the topics to go")
        assert "old.log was created anew" in run_through(range(30, 45))
        assert sorted(rtts(pipeline))[:40] == list(range(40))
        assert pipeline.records("rejects") == []
