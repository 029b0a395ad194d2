"""A worker's process from start to end: the page, delivery, waiting for the broker, signals."""

import asyncio
import gc
import logging
import signal
import warnings
from contextlib import ExitStack, suppress
from typing import Any

from aiokafka.errors import KafkaError

from streams.config import Config
from streams.errors import UserError
from streams.inputs.collectors.flows.compiled import compile_for
from streams.kafka import topics
from streams.kafka.access import explain, options
from streams.kafka.audit import audit
from streams.kafka.errors import Unreachable
from streams.outputs import notify, web
from streams.outputs.metrics import Metrics
from streams.runtimes.worker.health.watchdog import Watchdog
from streams.runtimes.worker.worker import Worker

log = logging.getLogger(__name__)

_LEAVE_SECONDS = 5.0


def run(config: Config, listen: tuple[str, int]) -> None:
    """Work until SIGTERM or SIGINT, and end with a checkpoint. Raises UserError."""
    options(config.kafka)  # a missing secret or certificate is reported before anything starts
    compile_for({one.format for one in config.inputs})  # in the event loop, it would block for seconds
    metrics, cache = Metrics(), web.PageCache(config.sites)
    watchdog = Watchdog(config.kafka.stall_timeout)
    with ExitStack() as stack:
        stack.enter_context(notify.deliver(config, metrics))
        url = stack.enter_context(web.serve(cache, listen, metrics, watchdog.health))
        log.info("the page and the metrics are at %s", url)
        stack.enter_context(web.follow(config, cache))
        stack.enter_context(watchdog.watching())
        # A fetch makes thousands of objects that hold no cycles, and collecting after every 700 would mostly scan them.
        gc.freeze()
        gc.set_threshold(100_000)
        loop = asyncio.new_event_loop()
        asyncio.set_event_loop(loop)
        try:
            loop.run_until_complete(_work(config, metrics, watchdog))
        except KafkaError as error:
            raise UserError(f"Kafka: {explain(error)}") from None


async def _work(config: Config, metrics: Metrics, watchdog: Watchdog) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    if not await _await_topics(config, watchdog, stop):
        return
    worker = Worker(config, metrics, watchdog)
    try:
        running = [asyncio.ensure_future(one) for one in await worker.start()]
        await _first(asyncio.create_task(stop.wait()), *running)
        stop.clear()
        log.info("stopping")
        saving = asyncio.create_task(worker.save())
        await _first(saving, asyncio.create_task(stop.wait()), asyncio.create_task(worker.lost.wait()), *running)
        if not saving.done():
            raise UserError("stopped without a checkpoint; the next worker goes on from the last one")
        log.info("stopped, with a checkpoint")
    finally:
        # What still runs, Faust's tasks among it, now fails or is left to end with the process. Do not log that.
        logging.getLogger("asyncio").disabled = True
        warnings.filterwarnings("ignore", "coroutine .* was never awaited")
        await asyncio.wait([asyncio.create_task(worker.stop())], timeout=_LEAVE_SECONDS)


async def _await_topics(config: Config, watchdog: Watchdog, stop: asyncio.Event) -> bool:
    """False if the worker was told to stop before there was a broker."""
    said = None
    while not stop.is_set():
        watchdog.beat()
        try:
            _, created = await asyncio.to_thread(topics.ensure, config)
            faults, hidden = await asyncio.to_thread(audit, config)
        except Unreachable as error:
            if said != str(error):
                log.warning("%s; waiting for it", said := str(error))
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), 1)
        else:
            log.info("connected to Kafka%s", f"; created {', '.join(created)}" * bool(created))
            for fault in faults:
                log.warning("%s", fault)
            if hidden:
                log.info("cannot check the settings of %s; that needs DescribeConfigs", ", ".join(hidden))
            return True
    return False


async def _first(*tasks: "asyncio.Future[Any]") -> None:
    """Wait for one to end, and raise what it raised."""
    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in done:
        task.result()
