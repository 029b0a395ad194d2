"""python -m benchmarks.cluster

On a real broker: one worker against two, for a backlog and for the delay of an alert; and many sites on one worker.
"""

import json
import signal
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from itertools import count
from pathlib import Path

import numpy as np

from benchmarks.kafka import OPEN_SLOTS, PARTITIONS, Worker, broker, fill, flow_pipeline, pipeline, wait
from benchmarks.scale import traffic
from benchmarks.tables import table
from streams.config import Config
from streams.kafka import clients
from streams.kafka.topics import shard_of

SITES = [next(f"s{n}" for n in count() if shard_of(f"s{n}", PARTITIONS) == shard) for shard in range(PARTITIONS)]
"""One for each partition of the log, so that two workers have equal shares."""
SAMPLES_A_SITE = 500_000
SLOT, LATENESS, NODES, LIVE_SECONDS = 0.25, 0.5, 40, 30


@contextmanager
def workers(config: Config, number: int) -> Iterator[list[Worker]]:
    """Running, with the sites shared out."""
    with ExitStack() as stack:
        started = [stack.enter_context(closing(Worker(config))) for _ in range(number)]
        wait(lambda: all(len(worker.series("model_ready")) == len(SITES) // number for worker in started))
        yield started


def throughput(number: int) -> float:
    """Records a second. The workers are frozen while the backlog is written, so that they start together."""
    with flow_pipeline(SITES, 'session_timeout = "4m"') as config, workers(config, number) as running:
        for worker in running:
            worker.process.send_signal(signal.SIGSTOP)
        try:
            slots = fill(config, SAMPLES_A_SITE)
        finally:
            for worker in running:
                worker.process.send_signal(signal.SIGCONT)
        started, total = time.perf_counter(), SAMPLES_A_SITE * len(SITES)
        wait(lambda: sum(sum(worker.series("samples_total")) for worker in running) == total)
        return total / (wait(lambda: sum(sum(w.series("slots_total")) for w in running) >= slots) - started)


def delays(number: int) -> list[float]:
    """For each alert, the seconds from its slot's end and lateness having passed to a consumer's having it."""
    section = f'slot = "{SLOT}s"\nlateness = "{LATENESS}s"\nnodes = "nodes.csv"\n'
    nodes = {"nodes.csv": "\n".join(["name", *(f"n{node}" for node in range(NODES))])}
    with (
        pipeline("".join(f"[latency.{site}]\n{section}" for site in SITES), nodes) as config,
        workers(config, number),
        closing(clients.consumer(config.kafka)) as consumer,
        ThreadPoolExecutor(1) as thread,
    ):
        consumer.subscribe([config.kafka.topic("alerts")])
        probing, found = thread.submit(_probe, config), []
        while not probing.done():
            for records in consumer.poll(100).values():
                found += [time.time() - json.loads(record.value)["time"] - SLOT - LATENESS for record in records]
        probing.result()
        return found


def _probe(config: Config) -> None:
    """Probe in real time, unkeyed. Each node in turn stops for three seconds, which gives two alerts."""
    rng, started = np.random.default_rng(0), time.time()
    pauses = rng.uniform(8, LIVE_SECONDS - 6, (len(SITES), NODES))
    with closing(clients.producer(config.kafka)) as producer:
        for tick in range(round(LIVE_SECONDS / SLOT * 10)):
            time.sleep(max(0.0, started + tick * SLOT / 10 - time.time()))
            now = time.time()
            probes = [
                {"kind": "probe", "site": site, "time": now, "source": f"n{node}", "target": f"n{(node + 1) % NODES}"}
                for site, own in zip(SITES, pauses, strict=True)
                for node in range(tick % 5, NODES, 5)
                if not 0 <= now - started - own[node] < 3
            ]
            lines = (json.dumps(probe | {"rtt_ms": rng.normal(20, 0.1)}) for probe in probes)
            producer.send(config.kafka.topic("samples"), "\n".join(lines).encode(), partition=tick % PARTITIONS)


def many_sites(sites: int) -> list[str]:
    """One worker on a backlog of counter polls, one to a record and unkeyed."""
    job = traffic(12, 30, sites, slots=100)
    tables = dict(job.files)
    with pipeline(tables.pop("sites.toml"), tables) as config:
        with closing(clients.producer(config.kafka)) as producer:
            for number, line in enumerate(job.lines()):
                producer.send(config.kafka.topic("samples"), line.encode(), partition=number % PARTITIONS)
        slots = job.slots - OPEN_SLOTS
        with closing(Worker(config)) as worker:
            started = wait(lambda: worker.series("model_ready"))
            seconds = wait(lambda: sum(worker.series("slots_total")) >= sites * slots, every=0.5) - started
            status = Path(f"/proc/{worker.process.pid}/status").read_text()
    peak = int(status.partition("VmHWM:")[2].split()[0]) / 1024
    return [job.name, f"{1000 * seconds / slots:,.1f} ms", f"{60 * slots / seconds:,.0f}", f"{peak:,.0f} MB"]


def main() -> None:
    rows = []
    with broker():
        for number in (1, 2):
            rate, seconds = throughput(number), delays(number)
            milliseconds = (f"{1000 * delay:.0f} ms" for delay in np.percentile(seconds, [50, 99]))
            rows.append([str(number), f"{rate:,.0f}", *milliseconds, str(len(seconds))])
        print(table(["Workers", "Flow records a second", "Alert delay, median", "99th percentile", "Alerts"], rows))
        print(table(["One worker", "Time a slot", "Times real time", "Peak memory"], map(many_sites, (20, 200))))


if __name__ == "__main__":
    main()
