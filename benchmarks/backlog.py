"""python -m benchmarks.backlog

On a real broker: days of Telegraf's polls in a thin topic and goflow2's records in a thick, uneven one, drained by one,
two and three workers. It fails unless each run gives the maps of a replay, with no reject.
"""

import argparse
import json
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.kafka import OPEN_SLOTS, Worker, broker, pipeline
from benchmarks.networks import EPOCH, links
from benchmarks.tables import table
from streams.config import Config
from streams.kafka import clients

FLOWS_A_MINUTE = 80
FLOW_PARTITIONS = [0] * 6 + [1] * 3 + [2]
"""Where each ten records go. The last partition of four stays empty."""
STALL_SECONDS = 600


def tables(routers: int) -> dict[str, str]:
    rows = (f"{a},{b},to-{b},to-{a}\n" for a, b in links(routers, 4 * routers))
    return {
        "links.csv": "source,target,source_interface,target_interface\n" + "".join(rows),
        "devices.csv": "node,address\n" + "".join(f"r{n},192.0.2.{n + 1}\n" for n in range(routers)),
    }


def minutes(routers: int, days: float) -> Iterator[tuple[int, list[str], list[str]]]:
    """Each minute's time, its polls and its flow records."""
    rng, ends = np.random.default_rng(0), links(routers, 4 * routers)
    octets = np.zeros(len(ends), np.int64)
    for now in range(EPOCH, EPOCH + round(days * 86_400), 60):
        octets += rng.normal(6e9, 1e8, len(ends)).astype(np.int64)
        polls = [
            f"interface,ifName=to-{b},source=192.0.2.{int(a[1:]) + 1} ifHCOutOctets={count}i {now}000000000"
            for (a, b), count in zip(ends, octets.tolist(), strict=True)
        ]
        flows = [
            f'{{"sampler_address":"192.0.2.{n % routers + 1}","bgp_next_hop":"192.0.2.{(7 * n + 3) % routers + 1}",'
            f'"in_if":1,"bytes":{size},"sampling_rate":1000,"time_flow_end_ns":{at},"time_received_ns":{at},'
            f'"other_fields":"{"x" * 600}"}}'
            for n, size in enumerate(rng.integers(1400, 1500, FLOWS_A_MINUTE).tolist())
            for at in [(now + 60 * n // FLOWS_A_MINUTE) * 10**9]
        ]
        yield now, polls, flows


def fill_and_replay(config: Config, routers: int, days: float) -> dict[str, Any]:
    """Write the same lines to the input topics and to files. Returns the maps that a replay gives, by id."""
    folder, (polls_topic, flows_topic) = config.path.parent, (one.topic for one in config.inputs)
    with (
        closing(clients.producer(config.kafka, batch_size=500_000)) as producer,
        open(folder / "polls.txt", "w") as polls_file,
        open(folder / "flows.jsonl", "w") as flows_file,
    ):
        for now, polls, flows in minutes(routers, days):
            print(*polls, sep="\n", file=polls_file)
            print(*flows, sep="\n", file=flows_file)
            producer.send(polls_topic, "\n".join(polls).encode(), partition=0, timestamp_ms=1000 * now)
            for partition in set(FLOW_PARTITIONS):
                own = (line for n, line in enumerate(flows) if FLOW_PARTITIONS[n % 10] == partition)
                producer.send(flows_topic, "\n".join(own).encode(), partition=partition, timestamp_ms=1000 * now)
    command = [sys.executable, "-m", "streams", "replay", "sites.toml", "polls.txt", "flows.jsonl", "--out", "out"]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    with open(folder / "out" / "maps.jsonl") as file:
        return {one["id"]: one for one in map(json.loads, file) if one["time"] <= now - 60 * OPEN_SLOTS}


def drain(config: Config, workers: int, expected: dict[str, Any]) -> list[str]:
    """A row of the table. Exits if there is a reject, or a map that is not the replay's."""
    missing, started = set(expected), time.monotonic()
    with ExitStack() as stack:
        consumer = stack.enter_context(closing(clients.consumer(config.kafka)))
        consumer.subscribe([config.kafka.topic("maps"), config.kafka.topic("rejects")])
        running, heard = [stack.enter_context(closing(Worker(config))) for _ in range(workers)], started
        while missing:
            for record in (json.loads(one.value) for some in consumer.poll(500).values() for one in some):
                if "reason" in record or expected.get(record["id"], record) != record:
                    sys.exit(f"with {workers} workers, a replay does not give {str(record)[:300]}")
                missing.discard(record["id"])
                heard = time.monotonic()
            if time.monotonic() - heard > STALL_SECONDS:
                sys.exit(f"with {workers} workers, {len(missing)} maps never came")
        seconds, cpu = time.monotonic() - started, sum(sum(one.series("process_cpu_seconds_total")) for one in running)
        statuses = (Path(f"/proc/{one.process.pid}/status").read_text() for one in running)
        peak = max(int(status.partition("VmHWM:")[2].split()[0]) for status in statuses) / 1024
    return [str(workers), f"{seconds:,.0f} s", f"{cpu:,.0f} s", f"{peak:,.0f} MB", f"{len(expected):,}"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.backlog", description=__doc__)
    parser.add_argument("--days", type=float, default=7, help="default: %(default)s")
    parser.add_argument("--routers", type=int, default=50, help="each has four links; default: %(default)s")
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2, 3], help="default: 1 2 3")
    args = parser.parse_args()
    name, files, rows = f"bench-{uuid.uuid4().hex[:8]}", tables(args.routers), []
    sites = '[traffic.core]\nslot = "1m"\nlinks = "links.csv"\ndevices = "devices.csv"\nemit_every = 60\n' + "".join(
        f'[[input]]\ntopic = "{name}-{format}"\nformat = "{format}"\nsite = "core"\n'
        for format in ("telegraf", "goflow2")
    )
    forever = 'retention = "forever"'  # the records' Kafka timestamps are old
    with broker(), pipeline(sites, files, forever) as filled:
        expected = fill_and_replay(filled, args.routers, args.days)
        for workers in args.workers:
            with pipeline(sites, files, forever) as config:
                rows.append(drain(config, workers, expected))
            print(*rows[-1], sep=", ", file=sys.stderr)
    print(table(["Workers", "Time", "Processor time", "Peak memory of any", "Maps equal to a replay's"], rows))


if __name__ == "__main__":
    main()
