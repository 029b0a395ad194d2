"""One worker beside three other consumers of the same topic, on a real broker.

Each is timed on a backlog, from when it has its partitions. The slow ones read only the start of the input.
"""

import asyncio
import logging
import time
from contextlib import closing
from typing import Any

from benchmarks.kafka import Worker, fill, flow_pipeline, wait
from benchmarks.speed.case import Case
from streams.config import Config

SAMPLES = 2_000_000


def cases() -> list[Case]:
    return [
        Case(
            work="One worker, one flow sample per record, through to maps, checkpoints on",
            unit="record",
            ours=_ours,
            peers={
                "a plain Faust agent that only counts": _faust,
                "Quix Streams, summing per flow and window": _quix,
                "a bare aiokafka loop that does nothing": _aiokafka,
            },
        )
    ]


def _ours() -> float:
    with flow_pipeline(["core"]) as config:
        slots = fill(config, SAMPLES)
        with closing(Worker(config)) as worker:
            # A site has gauges from the moment that its worker has loaded it, which is before any fetch.
            started = wait(lambda: worker.series("model_ready"), every=0.01)
            wait(lambda: sum(worker.series("samples_total")) == SAMPLES)
            return (wait(lambda: sum(worker.series("slots_total")) >= slots) - started) / SAMPLES


async def read_bare(config: Config, topic: str, records: int) -> float:
    """The seconds for each record of a loop that only counts them."""
    from aiokafka import AIOKafkaConsumer

    async with AIOKafkaConsumer(
        topic, bootstrap_servers=config.kafka.addresses, group_id=config.kafka.prefix, auto_offset_reset="earliest"
    ) as consumer:
        started, count = time.perf_counter(), 0
        while count < records:
            count += sum(map(len, (await consumer.getmany(timeout_ms=1000)).values()))
        return (time.perf_counter() - started) / count


def _aiokafka() -> float:
    with flow_pipeline(["core"]) as config:
        fill(config, SAMPLES)
        return asyncio.run(read_bare(config, config.kafka.topic("samples"), SAMPLES))


def _faust(records: int = 20_000) -> float:
    import faust

    async def read(config: Config) -> float:
        app = faust.App(
            config.kafka.prefix,
            broker=[f"kafka://{address}" for address in config.kafka.addresses],
            datadir=config.path.parent,
            web_enabled=False,
            topic_disable_leader=True,
        )
        times: list[float] = []

        async def count(stream: Any) -> None:
            async for _ in stream:
                times.append(time.perf_counter())

        app.agent(app.topic(config.kafka.topic("samples"), value_serializer="raw", key_serializer="raw"))(count)
        await app.start()
        while len(times) < records:
            await asyncio.sleep(0.1)
        await app.stop()
        return (times[records - 1] - times[0]) / (records - 1)

    with flow_pipeline(["core"]) as config:
        fill(config, records)
        return asyncio.new_event_loop().run_until_complete(read(config))


def _quix(records: int = 200_000) -> float:
    from quixstreams import Application
    from quixstreams.dataframe.windows import Sum

    with flow_pipeline(["core"]) as config:
        fill(config, records)
        times: list[float] = []

        def processed(*_: object) -> None:
            times.append(time.perf_counter())
            if len(times) == records:
                app.stop()

        app = Application(
            ",".join(config.kafka.addresses),
            consumer_group=config.kafka.prefix,
            auto_offset_reset="earliest",
            state_dir=config.path.parent / "state",
            on_message_processed=processed,
            loglevel=logging.WARNING,
        )
        topic = app.topic(config.kafka.topic("samples"), timestamp_extractor=lambda v, *_: int(v["time"] * 1000))
        sums = app.dataframe(topic).tumbling_window(60_000, grace_ms=120_000).agg(bytes=Sum("bytes")).final()
        sums.to_topic(app.topic(config.kafka.topic("maps")))
        app.run()
        return (times[-1] - times[0]) / (len(times) - 1)
