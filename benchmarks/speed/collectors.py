"""One worker on a topic that goflow2 wrote, one flow to a record, with talkers on, beside other consumers of it."""

import asyncio
import ipaddress
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import count
from socket import inet_aton
from typing import Any

from aiokafka import AIOKafkaProducer

from benchmarks.flow_records import A_MINUTE, ROUTERS, SITE, json_records, protobuf_records, tables
from benchmarks.kafka import OPEN_SLOTS, PARTITIONS, Worker, pipeline, wait
from benchmarks.speed.broker import read_bare
from benchmarks.speed.case import Case
from streams.config import Config

RECORDS, PREFIXES = 1_000_000, 1_000
FORMATS = {"goflow2": json_records, "goflow2_protobuf": protobuf_records}
_BARE = "a bare aiokafka loop that does nothing"


def cases() -> list[Case]:
    return [
        Case(
            work="One worker, goflow2's JSON, through to maps, checkpoints on",
            unit="record",
            ours=lambda: _ours("goflow2"),
            peers={_BARE: lambda: _bare("goflow2"), "Quix Streams, with the prefix look-up and the sums": _quix},
        ),
        Case(
            work="The same in protobuf",
            unit="record",
            ours=lambda: _ours("goflow2_protobuf"),
            peers={_BARE: lambda: _bare("goflow2_protobuf")},
        ),
    ]


@contextmanager
def _filled(format: str, records: int) -> Iterator[Config]:
    """A pipeline whose one input holds a backlog, spread evenly over its partitions."""

    async def write(config: Config) -> None:
        async with AIOKafkaProducer(bootstrap_servers=config.kafka.addresses, max_batch_size=1 << 17) as producer:
            batch, partitions = producer.create_batch(), (number % PARTITIONS for number in count())
            for value in FORMATS[format](records):
                while batch.append(key=None, value=value, timestamp=None) is None:
                    await producer.send_batch(batch, config.inputs[0].topic, partition=next(partitions))
                    batch = producer.create_batch()
            await producer.send_batch(batch, config.inputs[0].topic, partition=next(partitions))

    section = f'{SITE}[[input]]\ntopic = "bench-flows-{time.time_ns()}"\nformat = "{format}"\nsite = "core"\n'
    with pipeline(section, tables(PREFIXES)) as config:
        asyncio.run(write(config))
        yield config


def _ours(format: str) -> float:
    with _filled(format, RECORDS) as config, closing(Worker(config)) as worker:
        started = wait(lambda: worker.series("model_ready"), every=0.01)
        wait(lambda: sum(worker.series("samples_total")) == RECORDS)
        return (wait(lambda: sum(worker.series("slots_total")) >= RECORDS // A_MINUTE - OPEN_SLOTS) - started) / RECORDS


def _bare(format: str) -> float:
    with _filled(format, RECORDS) as config:
        return asyncio.run(read_bare(config, config.inputs[0].topic, RECORDS))


def _exit_finder() -> Callable[[str], str]:
    """Longest-prefix match for IPv4, with a dictionary for each length."""
    by_shift: dict[int, dict[int, str]] = {}
    for row in tables(PREFIXES)["prefixes.csv"].split()[1:]:
        prefix, node = row.split(",")
        if (network := ipaddress.ip_network(prefix)).version == 4:
            shift = 32 - network.prefixlen
            by_shift.setdefault(shift, {})[int(network.network_address) >> shift] = node
    ordered = sorted(by_shift.items())

    def find(address: str) -> str:
        number = int.from_bytes(inet_aton(address))
        return next(table[number >> shift] for shift, table in ordered if number >> shift in table)

    return find


def _quix(records: int = 200_000) -> float:
    """It sums by flow within each partition, so it is spared the repartitioning that one total would need."""
    from quixstreams import Application

    with _filled("goflow2", records) as config:
        times: list[float] = []
        routers, find = {f"192.0.2.{k + 1}": f"R{k}" for k in range(ROUTERS)}, _exit_finder()

        def processed(*_: object) -> None:
            times.append(time.perf_counter())
            if len(times) == records:
                app.stop()

        def as_flow(record: Any, _: Any, stamp: int, headers: Any) -> tuple[Any, str, int, Any]:
            flow = f"{routers[record['sampler_address']]}>{find(record['dst_addr'])}"
            return record["bytes"] * record["sampling_rate"], flow, stamp, headers

        app = Application(
            ",".join(config.kafka.addresses),
            consumer_group=config.kafka.prefix,
            auto_offset_reset="earliest",
            state_dir=config.path.parent / "state",
            on_message_processed=processed,
            loglevel=logging.WARNING,
        )
        topic = app.topic(config.inputs[0].topic, timestamp_extractor=lambda v, *_: v["time_flow_end_ns"] // 10**6)
        flows = app.dataframe(topic)
        flows = flows.__dataframe_clone__(stream=flows.stream.add_transform(as_flow))
        sums = flows.tumbling_window(60_000, grace_ms=180_000).sum().final()
        sums.to_topic(app.topic(config.kafka.topic("maps"), key_serializer="str"))
        app.run()
        return (times[-1] - times[0]) / (len(times) - 1)
