"""Checks the settings of topics that someone else may have created, such as a broker that creates them on demand."""

import math
from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import NamedTuple

from kafka.admin import ConfigResource, ConfigResourceType
from kafka.errors import KafkaError

from streams.config import Config
from streams.kafka import clients
from streams.kafka.topics import MAX_VALUE_BYTES, input_topics, wanted_configs
from streams.text.times import show_duration

_BATCH_OVERHEAD_BYTES = 1000


class Audit(NamedTuple):
    faults: list[str]
    """For each topic with a harmful setting: what it is, what it would cost, and the command that mends it."""
    hidden: list[str]
    """The topics whose settings the broker would not show."""


def audit(config: Config) -> Audit:
    """Check every topic of a config, all of which must exist. Raises UserError if there is no way in."""
    wanted = wanted_configs(config)
    with closing(clients.admin(config.kafka)) as admin:
        try:
            resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in wanted]
            found = admin.describe_configs(resources, config_filter="all").get("topic", {})
        except KafkaError:
            found = {}
    faults = []
    for name, own in found.items():
        actual = {key: one["value"] for key, one in own.items() if one["value"] is not None}
        if wrong := dict(_wrong(config, name, actual)):
            what = "; ".join(f"{key}={actual[key]}, so {cost}" for key, cost in wrong.items())
            mend = ",".join(f"{key}={wanted[name][key]}" for key in wrong)
            faults.append(
                f"{name} has {what}. To mend it: kafka-configs.sh --bootstrap-server {config.kafka.addresses[0]}"
                f" --alter --entity-type topics --entity-name {name} --add-config {mend}"
            )
    return Audit(faults, [name for name in wanted if not found.get(name)])


def _wrong(config: Config, name: str, actual: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """The harmful settings of one topic, each with its cost."""
    settings, is_input = config.kafka, name in input_topics(config)
    milliseconds, size = (int(actual.get(key, -1)) for key in ("retention.ms", "retention.bytes"))
    retention = math.inf if milliseconds < 0 else milliseconds / 1000
    if "compact" in actual.get("cleanup.policy", ""):
        yield "cleanup.policy", "Kafka may drop or refuse records that are needed"
    if name == settings.topic("checkpoints"):
        if retention < math.inf:
            yield "retention.ms", f"every model is lost once the workers have been down for {show_duration(retention)}"
        if size >= 0:
            yield "retention.bytes", "a large checkpoint may be deleted"
    elif (is_input or name == settings.topic("log")) and round(retention, 3) < round(settings.retention, 3):
        lost = f"samples are lost once the workers have been down for {show_duration(retention)}"
        yield "retention.ms", f"{lost}, which is less than kafka.retention"
    if name == settings.topic("log") and actual.get("message.timestamp.type") == "CreateTime":
        yield "message.timestamp.type", "a worker whose clock is ahead can make samples late"
    is_written = not is_input or name == settings.topic("samples")
    if is_written and int(actual.get("max.message.bytes", 1 << 20)) < MAX_VALUE_BYTES + _BATCH_OVERHEAD_BYTES:
        yield "max.message.bytes", "Kafka will refuse large records"
