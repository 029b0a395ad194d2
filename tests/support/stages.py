"""Both stages of a worker as pure functions, with wall time in the test's hands."""

from collections import namedtuple
from itertools import chain

from streams.core.checkpoint.format import dumps, loads
from streams.core.samples.lines import Partition
from streams.kafka.topics import Topic
from streams.outputs.metrics import Metrics
from streams.runtimes.worker.stage1.repartition import Cursor, EndOffset, LogEntry, Repartitioner
from streams.runtimes.worker.stage2.shard import Shard
from tests.support.sites import EPOCH

Message = namedtuple("Message", "offset timestamp value")


class Bench:
    """Three partitions of the samples topic and one for each input, a repartitioner, and a shard that keeps up."""

    def __init__(self, config, topic_id="a"):
        self.config, self.now, self.out, self.log = config, float(EPOCH), [], []
        topics = {"tomostream.samples": Topic(topic_id, 3), "tomostream.log": Topic("b", 1)}
        topics |= {one.topic: Topic(one.topic, 1) for one in config.inputs}
        self.repartitioner, self.shard = Repartitioner(config, topics, Metrics()), Shard(config, 0, 1, Metrics())
        self.partitions = [Partition("tomostream.samples", number) for number in range(3)]
        self.partitions += [Partition(one.topic, 0) for one in config.inputs]
        self.queues, self.cursors = [[] for _ in self.partitions], [Cursor(0) for _ in self.partitions]
        self.open_transactions = {}
        """By partition, the offset at which one begins."""
        self.after_entry = lambda: None

    def produce(self, partition, values):
        for value in values:
            self.queues[partition].append(Message(len(self.queues[partition]), self.now * 1000, value))

    def route(self, partition, count=10**6):
        cursor = self.cursors[partition]
        if records := self.queues[partition][: self.open_transactions.get(partition)][cursor.offset :][:count]:
            self._write(self.repartitioner.route(self.partitions[partition], cursor, records, self.now))
            cursor.move(records[-1].offset + 1, records)

    def wait(self, seconds, partitions=None, skew=0):
        """Time passes, and the workers of some partitions write their progress reports."""
        partitions = range(len(self.partitions)) if partitions is None else partitions
        for _ in range(round(seconds * 4)):
            self.now += 0.25
            for partition in partitions:
                self.cursors[partition].see(EndOffset(len(self.queues[partition]), self.now + skew, self.now + skew))
                if self.open_transactions.get(partition) == self.cursors[partition].offset:
                    self.cursors[partition].stop_at_transaction(self.now)
            self._write(
                self.repartitioner.reports(
                    {self.partitions[partition]: self.cursors[partition] for partition in partitions}
                )
            )

    def restart(self, config=None):
        saved, self.shard = dumps(self.shard.save()), Shard(config or self.config, 0, 1, Metrics())
        self.shard.load(loads(saved))

    def play(self, steps, counts_a_second):
        """Take steps of (what, partition, count), and then route all that is left of the samples topic."""
        for what, partition, count in steps:
            if what == "route":
                self.route(partition, count)
            elif what == "report":
                self.wait(count / counts_a_second, partitions=[partition])
            elif what == "rewind":
                self.cursors[partition] = Cursor(max(0, self.cursors[partition].offset - count))
            else:
                self.restart()
        for partition in range(3):
            self.route(partition)

    def _write(self, outputs):
        for output in outputs:
            if isinstance(output, LogEntry):
                self.log.append(output.value)
                self.out += self.shard.take(len(self.log) - 1, self.now, output.value)
                self.after_entry()
                self.drain()
            else:
                self.out.append(output)

    def drain(self):
        while (offset := self.shard.due()) is not None:
            self.out += chain.from_iterable(self.shard.resume(self.log[offset]))
            self.after_entry()

    def closed(self):
        return sum(record.stream == "maps" and record.site == "fit" for record in self.out)

    def rejects(self):
        return [record.label for record in self.out if record.stream == "rejects"]
