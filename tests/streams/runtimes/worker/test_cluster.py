"""Three brokers, with every record on all of them, but for one collector's topic."""

from tests.support.broker import own_cluster, wait_for
from tests.support.pings import pings
from tests.support.pipeline import QUICK, SITES, Pipeline, recording

UNREPLICATED = """
[latency.apart]
slot = "1h"
nodes = "nodes.csv"
[[input]]
topic = "single"
format = "fping"
site = "apart"
source = "A"
"""


def wait_in_sync(pipeline):
    def in_sync():
        partitions = [one for topic in admin.describe_topics() for one in topic["partitions"]]
        return all(one["leader_id"] >= 0 and len(one["isr_nodes"]) == len(one["replica_nodes"]) for one in partitions)

    with pipeline.admin() as admin:
        wait_for(in_sync, "every replica of everything")


def test_work_and_delivery_go_on_while_any_one_broker_is_dead(tmp_path):
    slots, kafka = recording(80), QUICK + "replication = 3\n"
    with own_cluster(tmp_path / "brokers", 3) as brokers:
        address = ",".join(broker.address for broker in brokers)
        with Pipeline(tmp_path, address, "three", kafka, SITES + UNREPLICATED, notify=True) as pipeline:
            with pipeline.admin() as admin:
                admin.create_topics({"single": {"assignments": {0: [0]}}})
            pipeline.feed(slots[:10])
            worker = pipeline.start()
            pipeline.check()
            for broker, start in zip(brokers, (10, 33, 56), strict=True):
                pipeline.feed(slots[start : start + 5])
                broker.stop(kill=True)
                # With one partition idle, slots close only if the worker reports its progress.
                pipeline.feed(slots[start + 5 : start + 14], partitions=(0, 1, 2))
                pipeline.check()
                if broker is brokers[0]:
                    worker.wait_log("WARNING partition 0 of single: no leader")
                    assert worker.stop() == 0
                    worker = pipeline.start()
                pipeline.feed(slots[start + 14 : start + 23])
                pipeline.check()
                if broker is not brokers[-1]:
                    broker.start()
                    wait_in_sync(pipeline)
            worker.wait_log("INFO +partition 0 of single: a leader is back")
            pipeline.producer.send("single", b"\n".join(line for _, line in pings("B", range(9)))).get()
            worker.wait(lambda: worker.metric("slots_total", site="apart"), "the partition to be read again")
            assert worker.stop() == 0
