"""Three brokers, with every record on all of them."""

from tests.support.broker import own_cluster, wait_for
from tests.support.pipeline import QUICK, Pipeline, recording


def wait_in_sync(pipeline):
    def in_sync():
        return all(len(one["isr_nodes"]) == 3 for topic in admin.describe_topics() for one in topic["partitions"])

    with pipeline.admin() as admin:
        wait_for(in_sync, "three replicas of everything")


def test_work_and_delivery_go_on_while_any_one_broker_is_dead(tmp_path):
    slots = recording(80)
    with own_cluster(tmp_path / "brokers", 3) as brokers:
        address = ",".join(broker.address for broker in brokers)
        with Pipeline(tmp_path, address, "three", QUICK + "replication = 3\n", notify=True) as pipeline:
            pipeline.feed(slots[:10])
            worker = pipeline.start()
            pipeline.check()
            for broker, start in zip(brokers, (10, 33, 56), strict=True):
                pipeline.feed(slots[start : start + 5])
                broker.stop(kill=True)
                pipeline.feed(slots[start + 5 : start + 23])
                pipeline.check()
                if broker is not brokers[-1]:
                    broker.start()
                    wait_in_sync(pipeline)
            assert worker.stop() == 0
