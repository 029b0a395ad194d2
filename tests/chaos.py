"""Random faults on a real broker while samples flow. At the end, the outputs must be those of an undisturbed run."""

import argparse
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from itertools import islice
from pathlib import Path

from deploy.kafka.broker import missing
from streams.records import STREAMS
from tests.support.broker import own_cluster
from tests.support.pipeline import QUICK, Pipeline, endless_recording

MAX_WORKERS = 3
SLOTS_A_SECOND = 4
OUTAGE_SLOTS = (200, 800)
"""The backlog that an outage leaves. The longer ones do not fit the open slots of a worker with `little_memory`."""
PADDING = b" " * 2000
"""Makes the lines of one partition thick."""


class Chaos:
    """Each public method is a fault. Samples go on coming between the steps of one."""

    def __init__(self, pipeline, brokers, slots, rng):
        self._pipeline, self._brokers, self._slots, self._rng = pipeline, brokers, iter(slots), rng
        self._workers = [pipeline.start("little_memory").wait_ready()]
        pipeline.feed(list(islice(self._slots, 4)))  # every partition has then carried every site

    def join(self):
        if len(self._workers) == MAX_WORKERS:
            self.leave()
        self._workers.append(self._pipeline.start("little_memory"))

    def leave(self):
        worker = self._take().wait_ready()
        assert worker.stop() == 0, worker.log

    def kill(self):
        self._take().kill()

    def kill_in_a_checkpoint(self):
        worker = self._pipeline.start("little_memory killed_in_a_checkpoint")
        deadline = time.monotonic() + 30  # it may be given no site
        while worker.process.poll() is None and time.monotonic() < deadline:
            self._flow(1)
        worker.kill()

    def freeze(self):
        worker = self._rng.choice(self._workers)
        worker.process.send_signal(signal.SIGSTOP)
        self._flow(self._rng.uniform(2, 14))
        worker.process.send_signal(signal.SIGCONT)

    def restart_a_broker(self):
        broker = self._rng.choice(self._brokers)
        broker.stop(kill=self._rng.random() < 0.5)
        if len(self._brokers) > 1:
            self._flow(self._rng.uniform(2, 14))
        broker.start()

    def long_outage(self):
        """Every worker dies, and a backlog builds up that is many times thicker in one partition than in the others."""
        while self._workers:
            self._workers.pop().kill()
        thick, thin = self._rng.sample(range(4), 2)
        slots = list(islice(self._slots, self._rng.randint(*OUTAGE_SLOTS)))
        for lines in slots:
            heavy = [line.endswith(b"}") and self._rng.random() < 0.3 for line in lines]
            for partition, padding in [(thick, PADDING), (thin, b"")]:
                own = (line + padding for line, flag in zip(lines, heavy, strict=True) if flag == bool(padding))
                self._pipeline.producer.send(self._pipeline.topic("samples"), b"\n".join(own), partition=partition)
        self._pipeline.producer.flush()
        self._pipeline.sent += slots
        for _ in range(self._rng.randint(1, MAX_WORKERS)):
            self.join()

    def open_a_transaction(self):
        """A slot's samples stay uncommitted for a while, and block their partition."""
        with self._pipeline.transactions() as producer:
            producer.begin_transaction()
            lines, partition = next(self._slots), self._rng.randrange(4)
            producer.send(self._pipeline.topic("samples"), b"\n".join(lines), partition=partition).get()
            self._pipeline.sent.append(lines)
            self._flow(self._rng.uniform(2, 14))
            producer.commit_transaction()

    def _take(self):
        worker = self._workers.pop(self._rng.randrange(len(self._workers)))
        if not self._workers:
            self.join()
        return worker

    def _flow(self, seconds):
        partitions = self._rng.choices(range(4), k=self._rng.randint(1, 6))
        for _ in range(round(seconds * SLOTS_A_SECOND)):
            self._pipeline.feed([next(self._slots)], partitions)
            time.sleep(1 / SLOTS_A_SECOND)
        for worker in self._workers:
            assert worker.process.poll() is None, f"a worker exited with {worker.process.returncode}:\n{worker.log}"

    def __call__(self, seconds):
        """Cause faults for so long, and give their counts."""
        faults = [self.join, self.join, self.leave, self.kill, self.kill, self.kill_in_a_checkpoint, self.freeze]
        faults += [self.long_outage, self.open_a_transaction]
        counts, started = Counter(), time.monotonic()
        while (elapsed := time.monotonic() - started) < seconds:
            self._flow(self._rng.uniform(2, 10))
            fault = self._rng.choice(faults + [self.restart_a_broker] * len(self._brokers))
            fault = fault if counts else self.long_outage  # every run has one
            counts[name := fault.__name__.replace("_", " ")] += 1
            print(f"{elapsed:5.0f} s  {name}", flush=True)
            fault()
        self._flow(5)
        self._pipeline.feed(list(islice(self._slots, 20)))
        return counts


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--minutes", type=float, default=5, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6), help="picks the faults, not their timing")
    parser.add_argument("--brokers", type=int, choices=[1, 3], default=1, help="default: %(default)s")
    args = parser.parse_args()
    if reason := missing():
        sys.exit(reason)
    print(f"Seed {args.seed}")
    kafka = f"{QUICK}replication = {args.brokers}\n"
    with (
        tempfile.TemporaryDirectory() as folder,
        own_cluster(Path(folder, "brokers"), args.brokers) as brokers,
        Pipeline(Path(folder), ",".join(one.address for one in brokers), "chaos", kafka, notify=True) as pipeline,
    ):
        counts = Chaos(pipeline, brokers, endless_recording(args.seed), random.Random(args.seed))(args.minutes * 60)
        pipeline.check()
        print(f"\n{counts.total()} faults: {', '.join(f'{count} {name}' for name, count in counts.most_common())}")
        print(f"{sum(map(len, pipeline.sent)):,} records in")
        for stream in STREAMS:
            distinct = len(pipeline.outputs([stream]))
            print(f"{distinct:,} {stream}, and {len(pipeline.messages(stream)) - distinct:,} identical repeats")
        told = pipeline.hook.ids
        print(f"{len(set(told)):,} alerts reached a webhook, and {len(told) - len(set(told)):,} identical repeats")
        print("None is missing or differs from an undisturbed run.")


if __name__ == "__main__":
    main()
