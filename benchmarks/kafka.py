"""What the benchmarks on a broker share: the broker, a backlog of flow samples, and a worker's process."""

import asyncio
import os
import re
import socket
import subprocess
import sys
import time
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, build_opener

from aiokafka import AIOKafkaProducer

from benchmarks.networks import flow_lines, links_csv
from deploy.kafka.broker import Broker, BrokerError
from streams.config import Config, load
from streams.errors import UserError
from streams.kafka import clients, topics

PARTITIONS = 4
A_MINUTE = 20_000
OPEN_SLOTS = 5
"""A stream has no end, so at most this many of its slots stay open."""
PATIENCE_SECONDS = 600


@contextmanager
def broker() -> Iterator[None]:
    """Start a broker for this process and its children, unless KAFKA_BOOTSTRAP names one."""
    with ExitStack() as stack:
        if "KAFKA_BOOTSTRAP" not in os.environ:
            own = Broker(Path(stack.enter_context(TemporaryDirectory())))
            stack.callback(own.stop)
            try:
                own.start()
            except BrokerError as error:
                sys.exit(str(error))
            os.environ["KAFKA_BOOTSTRAP"] = own.address
            stack.callback(os.environ.pop, "KAFKA_BOOTSTRAP")
        yield


@contextmanager
def pipeline(sites: str, tables: dict[str, str] | None = None, kafka: str = "") -> Iterator[Config]:
    """A config on the `broker`. The topics that had to be created for it are deleted at the end."""
    address = os.environ["KAFKA_BOOTSTRAP"]
    section = f'[kafka]\nbootstrap = "{address}"\nprefix = "bench-{uuid.uuid4().hex[:8]}"\npartitions = {PARTITIONS}\n'
    with TemporaryDirectory() as folder:
        for name, text in {"sites.toml": f"{section}{kafka}\n{sites}", **(tables or {})}.items():
            Path(folder, name).write_text(text)
        config = load(Path(folder, "sites.toml"))
        try:
            names = topics.ensure(config)[1]
        except UserError as error:
            sys.exit(str(error))
        try:
            yield config
        finally:
            with closing(clients.admin(config.kafka)) as admin:
                admin.delete_topics(names)


@contextmanager
def flow_pipeline(sites: Iterable[str], kafka: str = "") -> Iterator[Config]:
    """Traffic sites of 12 routers, with a checkpoint every second."""
    sections = "".join(f'[traffic.{site}]\nslot = "1m"\nlinks = "links.csv"\n' for site in sites)
    with pipeline(sections, {"links.csv": links_csv(12, 30)}, f'checkpoint_every = "1s"\n{kafka}') as config:
        yield config


def fill(config: Config, count: int) -> int:
    """Write so many flow samples for each site, one to a record, keyed by flow. Gives the slots that must close."""

    async def write() -> None:
        async with AIOKafkaProducer(bootstrap_servers=config.kafka.addresses) as producer:
            topic, batches = config.kafka.topic("samples"), [producer.create_batch() for _ in range(PARTITIONS)]
            for lines in zip(*(flow_lines(count, a_minute=A_MINUTE, site=site) for site in config.sites), strict=True):
                for value in map(str.encode, lines):
                    key = value[value.index(b'"source"') : value.index(b', "bytes"')]
                    partition = zlib.crc32(key) % PARTITIONS
                    while batches[partition].append(key=key, value=value[:-1], timestamp=None) is None:
                        await producer.send_batch(batches[partition], topic, partition=partition)
                        batches[partition] = producer.create_batch()
            for partition, batch in enumerate(batches):
                await producer.send_batch(batch, topic, partition=partition)

    asyncio.run(write())
    return (count // A_MINUTE - OPEN_SLOTS) * len(config.sites)


def wait(condition: Callable[[], object], every: float = 0.05) -> float:
    """The moment at which a condition was found to hold."""
    deadline = time.perf_counter() + PATIENCE_SECONDS
    while not condition():
        if time.perf_counter() > deadline:
            raise TimeoutError("the pipeline has stopped")
        time.sleep(every)
    return time.perf_counter()


class Worker:
    """A `tomostream run` process."""

    def __init__(self, config: Config) -> None:
        with socket.create_server(("127.0.0.1", 0)) as server:
            self._listen = f"127.0.0.1:{server.getsockname()[1]}"
        self.process = subprocess.Popen([sys.executable, "-m", "streams", "run", config.path, "--listen", self._listen])

    def close(self) -> None:
        self.process.terminate()
        self.process.wait()

    def series(self, metric: str) -> list[float]:
        """The values of a metric; none until the worker listens."""
        if self.process.poll() is not None:
            raise RuntimeError("the worker has exited")
        with suppress(OSError), build_opener(ProxyHandler({})).open(f"http://{self._listen}/metrics") as response:
            return list(map(float, re.findall(rf"^tomostream_{metric}\S* (\S+)", response.read().decode(), re.M)))
        return []
