"""The `tomostream` command, with the fault that the variable FAULT names."""

import asyncio
import os
import signal
import sys
import time

from operators.latency.operator import LatencyOperator
from streams.cli import main
from streams.kafka.writer import Writer
from streams.runtimes.worker.engine import Engine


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


def never_fetches():
    Engine.seek = lambda *_: asyncio.sleep(0)


if __name__ == "__main__":
    globals()[os.environ["FAULT"]]()
    sys.exit(main())
