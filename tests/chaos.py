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
from tests.support.pipeline import QUICK, Pipeline, recording

MAX_WORKERS = 3
SLOTS_A_SECOND = 4


class Chaos:
    """Each public method is a fault. Samples go on coming between the steps of one."""

    def __init__(self, pipeline, brokers, slots, rng):
        self._pipeline, self._brokers, self._slots, self._rng = pipeline, brokers, iter(slots), rng
        self._workers = [pipeline.start().wait_ready()]

    def join(self):
        if len(self._workers) == MAX_WORKERS:
            self.leave()
        self._workers.append(self._pipeline.start())

    def leave(self):
        worker = self._take().wait_ready()
        assert worker.stop() == 0, worker.log

    def kill(self):
        self._take().kill()

    def kill_in_a_checkpoint(self):
        worker = self._pipeline.start("killed_in_a_checkpoint")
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
            assert worker.process.poll() is None, f"a worker exited by itself:\n{worker.log}"

    def __call__(self, seconds):
        """Cause faults for so long, and give their counts."""
        faults = [self.join, self.join, self.leave, self.kill, self.kill, self.kill_in_a_checkpoint, self.freeze]
        counts, started = Counter(), time.monotonic()
        while (elapsed := time.monotonic() - started) < seconds:
            self._flow(self._rng.uniform(2, 10))
            fault = self._rng.choice(faults + [self.restart_a_broker] * len(self._brokers))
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
    slots = recording(round((args.minutes + 2) * 60 * SLOTS_A_SECOND), args.seed)
    kafka = f"{QUICK}replication = {args.brokers}\n"
    with (
        tempfile.TemporaryDirectory() as folder,
        own_cluster(Path(folder, "brokers"), args.brokers) as brokers,
        Pipeline(Path(folder), ",".join(one.address for one in brokers), "chaos", kafka, notify=True) as pipeline,
    ):
        counts = Chaos(pipeline, brokers, slots, random.Random(args.seed))(args.minutes * 60)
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
