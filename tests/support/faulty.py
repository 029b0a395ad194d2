"""The `tomostream` command, with the faults that the variable FAULT names."""

import asyncio
import os
import signal
import sys
import time

from operators import points
from operators.latency.operator import LatencyOperator
from streams.cli import main
from streams.kafka.writer import Writer
from streams.runtimes.worker.group import engine
from streams.runtimes.worker.group.engine import Engine
from streams.runtimes.worker.stage1 import task as input_tasks
from streams.runtimes.worker.stage1.repartition import Repartitioner
from streams.runtimes.worker.stage2 import log_reader
from streams.runtimes.worker.stage2 import task as shard_task


def killed_in_a_checkpoint():
    """Once the broker has the first chunk of one."""
    send = Writer.send

    async def fatal(writer, topic, *more, **keywords):
        delivery = await send(writer, topic, *more, **keywords)
        if topic.endswith(".checkpoints"):
            await delivery
            os.kill(os.getpid(), signal.SIGKILL)
        return delivery

    Writer.send = fatal


def never_commits():
    Engine.commit = lambda *_: asyncio.sleep(0)


def latency_raises():
    LatencyOperator.update = lambda *_: 1 / 0


def latency_hangs():
    LatencyOperator.update = lambda *_: time.sleep(3600)


def little_memory():
    """Open slots hold a few thousand samples, and deferred entries must be read from the log again."""
    points.MAX_WAITING_VALUES = 12_000
    log_reader.CACHE_BYTES = 0
    shard_task.PAUSE_AT_ENTRIES = 4
    engine.PARTITION_BYTES = (64 << 10, 64 << 10)
    input_tasks.BACKLOG_BYTES = 16 << 10


def slow_backlog():
    """Each chunk of a collector's topic takes a tenth of a second of the worker's thread."""
    engine.PARTITION_BYTES = (1 << 20, 1 << 20)
    input_tasks.CHUNK_BYTES = input_tasks.MAX_CHUNK_BYTES = input_tasks.BACKLOG_BYTES = 1000
    route = Repartitioner.route

    def slow(repartitioner, partition, *more):
        time.sleep(0.1 * (not partition.name.endswith(".samples")))
        return route(repartitioner, partition, *more)

    Repartitioner.route = slow


def never_fetches():
    Engine.seek = lambda *_: asyncio.sleep(0)


if __name__ == "__main__":
    for fault in os.environ["FAULT"].split():
        globals()[fault]()
    sys.exit(main())
