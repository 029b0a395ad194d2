"""Real brokers for tests, and a plain outside client."""

import json
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

from kafka import KafkaConsumer, TopicPartition

from deploy.kafka.broker import Broker, missing
from tests.support.needs import need


@contextmanager
def own_broker(folder, start=True, listeners=None, properties=None):
    """A broker that the test may stop, restart or secure. Skips without Java, except in CI."""
    need(missing() is None, missing())
    broker = Broker(folder, listeners=listeners, properties=properties)
    try:
        if start:
            broker.start()
        yield broker
    finally:
        broker.stop(kill=True)


@contextmanager
def own_cluster(folder, size):
    """So many brokers of one cluster, each of them a controller too."""
    with ExitStack() as stack:
        brokers = [stack.enter_context(own_broker(folder / str(n), start=False)) for n in range(size)]
        voters = ",".join(f"{number}@{broker.controller}" for number, broker in enumerate(brokers))
        for number, broker in enumerate(brokers):
            broker.cluster_id = brokers[0].cluster_id
            broker.properties |= {
                "node.id": number,
                "controller.quorum.voters": voters,
                "offsets.topic.replication.factor": size,
                "transaction.state.log.replication.factor": size,
            }
        with ThreadPoolExecutor(size) as threads:  # none answers until most are up
            list(threads.map(Broker.start, brokers))
        yield brokers


@contextmanager
def any_broker(folder):
    """The address in KAFKA_BOOTSTRAP, or else that of a new broker."""
    if address := os.environ.get("KAFKA_BOOTSTRAP"):
        yield address
    else:
        with own_broker(folder) as broker:
            yield broker.address


def wait_for(condition, what, seconds=120):
    """The first true value of `condition()`."""
    deadline = (asked := time.monotonic()) + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(min(max(time.monotonic() - asked, 0.05), 1))  # a costly question must not starve what it waits for
        asked = time.monotonic()
    return value


def messages(address, topic):
    """Every record that a topic holds now."""
    with closing(
        KafkaConsumer(bootstrap_servers=address, auto_offset_reset="earliest", fetch_max_wait_ms=50)
    ) as client:
        partitions = [TopicPartition(topic, number) for number in client.partitions_for_topic(topic) or ()]
        if not partitions:
            return []
        client.assign(partitions)
        ends, found = client.end_offsets(partitions), []
        while any(client.position(partition) < end for partition, end in ends.items()):
            found += [message for some in client.poll(100).values() for message in some]
        return found


def records(address, topic):
    """The JSON values that a topic holds now."""
    return [json.loads(message.value) for message in messages(address, topic)]
