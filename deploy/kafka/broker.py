"""Run one Apache Kafka broker on loopback, for trying tomostream and for its tests. Needs Java 17 and Maven.

The first run has Maven copy Kafka's jars into the user's cache. Stop the broker with Ctrl-C.
"""

import argparse
import base64
import hashlib
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

POM = Path(__file__).with_name("pom.xml").read_text(encoding="utf-8")
START_SECONDS = 120


class BrokerError(Exception):
    """The broker could not be fetched or started."""


def cache(pom: str) -> Path:
    """Where the jars are kept. Its name changes with the pom."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return home / "tomostream" / f"kafka-{hashlib.sha256(pom.encode()).hexdigest()[:12]}"


def missing(pom: str = POM) -> str | None:
    """Why no broker can run on this machine, or None if one can."""
    if not shutil.which("java"):
        return "Kafka needs Java 17 or newer, and `java` is not installed"
    if not cache(pom).is_dir() and not shutil.which("mvn"):
        return "Kafka's jars are fetched by Maven, and `mvn` is not installed"
    return None


def jars(pom: str = POM) -> Path:
    """The folder of jars, fetched if need be. Several processes may ask at once."""
    if reason := missing(pom):
        raise BrokerError(reason)
    folder = cache(pom)
    if not folder.is_dir():
        print(f"Fetching Kafka into {folder}", file=sys.stderr)
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            draft, file = Path(scratch, "jars"), Path(scratch, "pom.xml")
            file.write_text(pom, encoding="utf-8")
            _call(["mvn", "-B", "-q", "-f", str(file), "dependency:copy-dependencies", f"-DoutputDirectory={draft}"])
            try:
                draft.rename(folder)
            except OSError:
                if not folder.is_dir():  # else another process was quicker
                    raise
    return folder


def free_port() -> int:
    """From below the range that the system hands out, so that no other socket is given it while a server starts."""
    for _ in range(100):
        with suppress(OSError), socket.create_server(("127.0.0.1", port := 20_000 + secrets.randbelow(12_000))):
            return port
    raise BrokerError("found no free port on 127.0.0.1")


class Broker:
    """A broker and its controller in one process. It can be stopped and started again with its data and ports.

    `listeners` gives the ports of further protocols, such as SASL_SSL; `properties` overrides any setting.
    """

    pom = POM

    def __init__(
        self,
        folder: Path,
        port: int = 0,
        listeners: Mapping[str, int] | None = None,
        properties: Mapping[str, object] | None = None,
    ) -> None:
        self.folder, self.port = folder.absolute(), port or free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.process: subprocess.Popen[bytes] | None = None
        ports = {"PLAINTEXT": self.port, **(listeners or {})}
        public = ",".join(f"{protocol}://127.0.0.1:{number}" for protocol, number in ports.items())
        self.controller = f"127.0.0.1:{free_port()}"
        self.cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).rstrip(b"=").decode()
        self.properties = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "listeners": f"{public},CONTROLLER://{self.controller}",
            "advertised.listeners": public,
            "listener.security.protocol.map": ",".join(["CONTROLLER:PLAINTEXT", *(f"{p}:{p}" for p in ports)]),
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": f"1@{self.controller}",
            "log.dirs": self.folder / "data",
            "auto.create.topics.enable": "false",
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "group.initial.rebalance.delay.ms": 0,
            "log.cleaner.dedupe.buffer.size": 8 << 20,
            "log.index.size.max.bytes": 1 << 20,
            # After a kill, the controller admits the broker again only once its old session has run out.
            "broker.heartbeat.interval.ms": 500,
            "broker.session.timeout.ms": 4000,
            **(properties or {}),
        }

    def start(self) -> None:
        """Returns once the broker answers. Raises BrokerError."""
        try:
            socket.create_server(("127.0.0.1", self.port)).close()
        except OSError as error:
            raise BrokerError(f"cannot listen on {self.address} ({error.strerror}); choose another --port") from None
        self.folder.mkdir(parents=True, exist_ok=True)
        settings, log = self.folder / "server.properties", self.folder / "broker.log"
        settings.write_text("".join(f"{key}={value}\n" for key, value in self.properties.items()))
        java = ["java", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", str(jars(self.pom) / "*")]
        java.append("-Dorg.slf4j.simpleLogger.defaultLogLevel=warn")
        self._prepare(java, settings)
        with open(log, "ab") as output:
            self.process = subprocess.Popen([*java, "kafka.Kafka", settings], stdout=output, stderr=output)
        deadline = time.monotonic() + START_SECONDS
        while not self._answers():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.stop(kill=True)
                raise BrokerError(f"the broker did not start:\n{log.read_text()[-2000:]}")
            time.sleep(0.1)

    def stop(self, kill: bool = False) -> None:
        if self.process is not None:
            self.process.send_signal(signal.SIGKILL if kill else signal.SIGTERM)
            self.process.wait()
            self.process = None

    def _prepare(self, java: list[str], settings: Path) -> None:
        """Format the storage, unless an earlier start did."""
        if not (self.folder / "data" / "meta.properties").exists():
            storage = [*java, "kafka.tools.StorageTool"]
            _call([*storage, "format", f"--cluster-id={self.cluster_id}", "--config", str(settings)])

    def _answers(self) -> bool:
        """Its port opens early; it is ready when it replies to an ApiVersions request."""
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port), timeout=1) as connection:
            connection.sendall(bytes.fromhex("0000000a 0012 0000 00000001 ffff"))
            return bool(connection.recv(4))
        return False


def _call(command: Sequence[str]) -> None:
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise BrokerError(f"{command[0]} failed:\n{(done.stdout + done.stderr)[-2000:]}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9092, help="default: %(default)s")
    parser.add_argument("--data", type=Path, metavar="DIR", help="keep the topics here (default: discard them on exit)")
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        broker = Broker(args.data or Path(stack.enter_context(tempfile.TemporaryDirectory())), args.port)
        stack.callback(broker.stop)
        broker.start()
        print(f"Kafka is ready at {broker.address}. Stop it with Ctrl-C.", flush=True)
        assert broker.process is not None
        broker.process.wait()
        raise BrokerError(f"the broker stopped:\n{(broker.folder / 'broker.log').read_text()[-2000:]}")


if __name__ == "__main__":
    try:
        main()
    except BrokerError as error:
        sys.exit(str(error))
