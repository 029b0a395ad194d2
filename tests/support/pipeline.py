"""A config on a real broker, its workers, and what an undisturbed run of the same samples gives."""

import json
import re
from contextlib import ExitStack, closing, contextmanager
from itertools import chain, count, cycle, islice, permutations

import numpy as np
from kafka import KafkaProducer, TopicPartition

from streams.kafka import clients, topics
from tests.support.broker import messages, records, wait_for
from tests.support.command import tomostream
from tests.support.notify import Listener
from tests.support.sites import EPOCH, Rig, config_in, jsonl
from tests.support.worker import Worker

HOUR = 3600
"""The slot. It is so long that the wall time of a test closes none."""
OPEN_SLOTS = 4
"""A stream has no end, so its last slots stay open."""
QUICK = 'session_timeout = "6s"\ncheckpoint_every = "1s"\n'
SITES = """
[traffic.core]
slot = "1h"
links = "links.csv"
[latency.mesh]
slot = "1h"
nodes = "nodes.csv"
[regression.fit]
slot = "1h"
features = 3
[regression.load]
slot = "1h"
features = 3
"""
WEBHOOK = '[[notify]]\ntype = "webhook"\nmax_age = "forever"\n'
TABLES = {"links": "source,target\nA,B\nB,A\nB,C\nC,B\n", "nodes": "name\nA\nB\nC\n"}
NAMES = {"core", "mesh", "fit", "load"}


def recording(slots, seed=0):
    return list(islice(endless_recording(seed), slots))


def endless_recording(seed):
    """For each slot, the lines of `SITES`. Now and then a flow surges, a source falls silent, or a line breaks."""
    rng = np.random.default_rng(seed)
    for slot in count():
        samples = [
            {"kind": "flow", "site": "core", "source": a, "target": b, "bytes": int(rng.normal(1e9, 1e7))}
            for a, b in permutations("ABC", 2)
        ]
        samples[0]["bytes"] *= 3 if slot % 23 in (17, 18) else 1
        samples += [
            {"kind": "probe", "site": "mesh", "source": a, "target": b, "rtt_ms": rng.normal(20, 0.3)}
            for a, b in permutations("ABC", 2)
            if a != "C" or not 12 <= slot % 30 < 22
        ]
        for site in ["fit", "load"] * 4:
            x = rng.normal(size=3)
            samples.append({"kind": "observation", "site": site, "features": x.tolist(), "value": 2 * x[0] - x[2]})
        rng.shuffle(samples)
        lines = [json.dumps(one | {"time": EPOCH + slot * HOUR + 600 + n}).encode() for n, one in enumerate(samples)]
        yield lines + [b'{"broken": %d' % slot] * (slot % 10 == 3)


class Pipeline(ExitStack):
    """As a context manager, it kills its workers at the end. With `notify`, they deliver alerts to `hook`."""

    def __init__(self, folder, address, prefix, kafka=QUICK, sites=SITES, tables=TABLES, notify=False):
        super().__init__()
        self.address, self.workers, self.sent = address, [], []
        self.hook = self.enter_context(Listener()) if notify else None
        section = f'[kafka]\nbootstrap = "{address}"\nprefix = "{prefix}"\n{kafka}'
        self.config = config_in(folder, section + sites + WEBHOOK * notify, **tables)
        self.topic = self.config.kafka.topic
        self._producer = None

    def __exit__(self, *failure):
        if failure[0]:
            print(*(f"--- worker {number}\n{one.log}" for number, one in enumerate(self.workers)), sep="\n")
        return super().__exit__(*failure)

    def start(self, fault=None):
        """A new worker, with the faults of `tests.support.faulty` that are named."""
        env = {"FAULT": fault or "", "TOMOSTREAM_WEBHOOK_URL": self.hook.url if self.hook else ""}
        module = "tests.support.faulty" if fault else "streams"
        self.workers.append(self.enter_context(Worker(self.config.path, env, module=module)))
        return self.workers[-1]

    @property
    def producer(self):
        if self._producer is None:
            topics.ensure(self.config)
            self._producer = KafkaProducer(bootstrap_servers=self.address, reconnect_backoff_max_ms=500)
            self.callback(self._producer.close, 0)
        return self._producer

    def disconnect(self):
        """Close the producer, which would make some brokers create a deleted topic again."""
        self._producer.close()
        self._producer = None

    def transactions(self):
        """A transactional producer, as a context manager. The broker lets a transaction stay open for ten minutes."""
        keywords = {"transactional_id": self.topic("producer"), "transaction_timeout_ms": 600_000}
        producer = KafkaProducer(bootstrap_servers=self.address, reconnect_backoff_max_ms=500, **keywords)
        producer.init_transactions()
        return closing(producer)

    @contextmanager
    def admin(self):
        with closing(clients.admin(self.config.kafka)) as admin:
            yield admin

    def feed(self, slots, partitions=(0, 1, 2, 3)):
        """Send slots of lines, one to a record, unkeyed and in turn to these partitions.

        The last of several slots goes to one partition, because time moves only with three samples in a row.
        """
        turn = cycle(partitions)
        for number, lines in enumerate(slots):
            if 0 < number == len(slots) - 1:
                turn = cycle(partitions[:1])
            for delivery in [self.producer.send(self.topic("samples"), line, partition=next(turn)) for line in lines]:
                delivery.get()
            self.sent.append(lines)

    def send(self, slots, status=0):
        """Pipe slots of lines into the `send` command. Gives the finished process."""
        self.sent += slots
        return tomostream("send", self.config.path, "-", stdin=b"".join(map(jsonl, slots)), status=status)

    def expire(self, name):
        """Delete all that a topic holds, as retention would."""
        with closing(clients.consumer(self.config.kafka)) as consumer, self.admin() as admin:
            numbers = consumer.partitions_for_topic(self.topic(name))
            admin.delete_records(consumer.end_offsets([TopicPartition(self.topic(name), n) for n in numbers]))

    def records(self, stream):
        return records(self.address, self.topic(stream))

    def messages(self, name):
        return messages(self.address, self.topic(name))

    def outputs(self, streams=("maps", "alerts")):
        """By id. Fails if two records with the same id differ in any byte."""
        found = {}
        for message in chain(*map(self.messages, streams)):
            id = json.loads(message.value)["id"]
            assert found.setdefault(id, message.value) == message.value, f"two records differ, with the id {id}"
        return {id: json.loads(value) for id, value in found.items()}

    def check(self, sites=None):
        """Wait until all that is due has come out, and compare with an undisturbed run. Gives the outputs by id."""
        rig = Rig(self.config).feed(chain(*self.sent)).finish()
        expected = {id: one for id, one in rig.by_id().items() if sites is None or one["site"] in sites}
        last = EPOCH + (len(self.sent) - 1 - OPEN_SLOTS) * HOUR
        due = {id for id, record in expected.items() if record["time"] <= last}
        assert due
        while due := due - self.outputs().keys():  # a slow machine gets as long as it makes progress
            wait_for(lambda due=due: due & self.outputs().keys(), sorted(due)[:10])
        outputs = {id: one for id, one in self.outputs().items() if sites is None or one["site"] in sites}
        for id, record in outputs.items():
            assert record == expected.get(id), f"{record} is not {expected.get(id)}"

        def rejects():
            return sorted((one["reason"], one["input"]) for one in self.outputs(["rejects"]).values())

        wait_for(lambda: len(rejects()) >= len(rig.out["rejects"]), "the rejects")
        assert rejects() == sorted((one["reason"], one["input"]) for one in rig.out["rejects"]), rejects()[:20]
        if self.hook:
            self.hook.wait_for(*(id for id, record in outputs.items() if "status" in record))
            for body in self.hook.accepted:
                assert body == expected.get(body["id"]), f"the webhook got {body}"
        return outputs


def sites_of(worker):
    """The sites that a worker last said it has."""
    said = re.findall(r"sites here: (.*)", worker.log)
    return set(said[-1].split(", ")) - {"none"} if said else set()


def wait_shared(*workers):
    """Until these workers have every site of `SITES` between them, once, and each has some."""

    def shared():
        each = [sites_of(worker) for worker in workers]
        return all(each) and sorted(chain(*each)) == sorted(NAMES)

    workers[-1].wait(shared, "the sites to be shared out")
