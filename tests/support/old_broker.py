"""A broker of Kafka 2, with the ZooKeeper that it needs, from Maven's jars."""

import subprocess
from contextlib import contextmanager

from deploy.kafka.broker import POM, Broker, free_port, missing
from tests.support.needs import need

KRAFT_ONLY = ("process.roles", "node.id", "controller.", "broker.heartbeat", "broker.session", "listener.security")
ZOOKEEPER = """<dependency>
      <groupId>org.apache.zookeeper</groupId><artifactId>zookeeper</artifactId><version>3.5.9</version>
    </dependency>
  </dependencies>"""
"""Those that came with earlier brokers cannot connect on Java 17."""


class OldBroker(Broker):
    def __init__(self, folder, version, properties):
        super().__init__(folder)
        self.pom = POM.replace("kafka_2.13", "kafka_2.12").replace("4.1.1", version)
        self.pom = self.pom.replace("</dependencies>", ZOOKEEPER)
        self._zookeeper, self._zookeeper_port = None, free_port()
        self.properties = {key: value for key, value in self.properties.items() if not key.startswith(KRAFT_ONLY)}
        self.properties |= {
            "listeners": f"PLAINTEXT://{self.address}",
            "zookeeper.connect": f"127.0.0.1:{self._zookeeper_port}",
            "zookeeper.connection.timeout.ms": 120_000,
            "zookeeper.session.timeout.ms": 60_000,
            **properties,
        }

    def _prepare(self, java, settings):
        config = self.folder / "zookeeper.properties"
        config.write_text(
            f"dataDir={self.folder / 'zookeeper'}\nclientPortAddress=127.0.0.1\nclientPort={self._zookeeper_port}\n"
            "admin.enableServer=false\nforceSync=no\n"
        )
        with open(self.folder / "broker.log", "ab") as log:
            command = [*java, "org.apache.zookeeper.server.ZooKeeperServerMain", config]
            self._zookeeper = subprocess.Popen(command, stdout=log, stderr=log)

    def stop(self, kill=False):
        super().stop(kill)
        if self._zookeeper:
            self._zookeeper.kill()
            self._zookeeper.wait()


@contextmanager
def old_broker(folder, version, properties=None):
    broker = OldBroker(folder, version, properties or {})
    need(missing(broker.pom) is None, missing(broker.pom))
    try:
        broker.start()
        yield broker
    finally:
        broker.stop(kill=True)
