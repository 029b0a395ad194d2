"""The topics of a config: which there are, and creating those that are missing."""

import math
import time
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from kafka import errors
from msgspec import Struct

from streams.config import Config
from streams.config.kafka import KafkaSettings
from streams.errors import UserError
from streams.kafka import clients
from streams.records import STREAMS

MAX_VALUE_BYTES = 900_000
"""The most that is put into one record. Kafka's default limit is 1 MB."""
_MESSAGE_BYTES = "1048588"
_CREATION_SECONDS = 60


class Topic(Struct, frozen=True):
    """A topic as the broker has it. One that is created again has a new `id`, which is empty before Kafka 2.8."""

    id: str
    partitions: int


def shard_of(site: str, shards: int) -> int:
    """The partition of the log that carries a site."""
    return zlib.crc32(site.encode()) % shards


def used_shards(config: Config, shards: int) -> list[int]:
    """The partitions of the log that carry any site."""
    return sorted({shard_of(site, shards) for site in config.sites})


def input_topics(config: Config) -> list[str]:
    return list(dict.fromkeys([config.kafka.topic("samples"), *(one.topic for one in config.inputs)]))


def ensure(config: Config) -> tuple[dict[str, Topic], list[str]]:
    """Create the missing topics. Gives every topic by name, and the names of the new ones. Raises UserError."""
    settings, wanted = config.kafka, wanted_configs(config)
    with _admin(settings) as admin:
        found, created = _describe(admin, list(wanted)), []
        log = found.get(settings.topic("log"))
        for name, configs in wanted.items():
            partitions = log.partitions if log and name == settings.topic("checkpoints") else settings.partitions
            if name not in found and _create(admin, settings, name, partitions, configs):
                created.append(name)
        if len(found) < len(wanted):
            found = _await(admin, list(wanted))
    log_name, saved_name = settings.topic("log"), settings.topic("checkpoints")
    if found[saved_name].partitions < (needed := found[log_name].partitions):
        raise UserError(
            f"{saved_name} needs as many partitions as {log_name}, which has {needed}. To mend it: kafka-topics.sh"
            f" --bootstrap-server {settings.addresses[0]} --alter --topic {saved_name} --partitions {needed}"
        )
    return found, created


def ensure_logs(settings: KafkaSettings, names: list[str], configs: dict[str, str]) -> None:
    """Create those that are missing of some topics with one partition. Raises UserError."""
    with _admin(settings) as admin:
        for name in sorted(set(names) - set(_describe(admin, names))):
            _create(admin, settings, name, 1, configs | {"max.message.bytes": _MESSAGE_BYTES})
        _await(admin, names)


def existing(settings: KafkaSettings, names: list[str]) -> dict[str, Topic]:
    """Those of some topics that the broker has. Raises UserError."""
    with _admin(settings) as admin:
        return _describe(admin, names)


@contextmanager
def _admin(settings: KafkaSettings) -> Iterator[Any]:
    with closing(clients.admin(settings)) as admin:
        try:
            yield admin
        except errors.RetriableError as error:
            raise clients.Unreachable(f"Kafka is not ready ({type(error).__name__})") from None


def wanted_configs(config: Config) -> dict[str, dict[str, str]]:
    """Every topic of a config, with the settings that it is created with."""
    settings = config.kafka
    kept = {
        "cleanup.policy": "delete",
        "retention.ms": "-1" if settings.retention == math.inf else str(round(settings.retention * 1000)),
        "max.message.bytes": _MESSAGE_BYTES,
    }
    if (settings.replication or 0) >= 3:
        kept["min.insync.replicas"] = "2"
    # Workers delete old checkpoints themselves; small segments let the broker give the disk back.
    forever = {"retention.ms": "-1", "retention.bytes": "-1", "segment.bytes": str(64 << 20)}
    return {
        **dict.fromkeys([*input_topics(config), *map(settings.topic, STREAMS)], kept),
        settings.topic("log"): kept | {"message.timestamp.type": "LogAppendTime"},
        settings.topic("checkpoints"): kept | forever,
    }


def _describe(admin: Any, names: list[str]) -> dict[str, Topic]:
    found = {}
    for topic in admin.describe_topics(names):
        if topic["error_code"] == errors.TopicAuthorizationFailedError.errno:
            raise UserError(f"Kafka does not let this user see the topic {topic['name']}")
        if topic["partitions"]:
            found[topic["name"]] = Topic(str(topic.get("topic_id") or ""), len(topic["partitions"]))
    return found


def _await(admin: Any, names: list[str]) -> dict[str, Topic]:
    """Topics that were just created. Each question may go to another broker, which has yet to hear of them."""
    deadline = time.monotonic() + _CREATION_SECONDS
    admin.wait_for_topics(names, timeout_ms=1000 * _CREATION_SECONDS)
    while unknown := set(names) - set(found := _describe(admin, names)):
        if time.monotonic() > deadline:
            raise clients.Unreachable(f"Kafka is not ready (a broker does not know the topic {min(unknown)})")
        time.sleep(0.1)
    return found


def _create(admin: Any, settings: KafkaSettings, name: str, partitions: int, configs: dict[str, str]) -> bool:
    """False if another process got there first."""
    topic = {"num_partitions": partitions, "replication_factor": settings.replication or -1, "configs": configs}
    try:
        (result,) = admin.create_topics({name: topic}, raise_errors=False)["topics"]
    except errors.IncompatibleBrokerVersion:
        if settings.replication:
            raise
        raise UserError(f"to create the topic {name} on a broker before Kafka 2.4, set kafka.replication") from None
    fault = errors.for_code(result["error_code"])
    if fault in (errors.NoError, errors.TopicAlreadyExistsError):
        return fault is errors.NoError
    if issubclass(fault, errors.RetriableError):
        raise fault
    raise UserError(f"Kafka would not create the topic {name}: {result['error_message'] or fault.__name__}")
