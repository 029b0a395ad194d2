"""A site's saved state, for commands that ask a model something while workers run."""

import asyncio

from aiokafka.errors import KafkaError

from operators.batch import State, part
from streams.config import Config
from streams.core.sites.site import site_key
from streams.errors import UserError
from streams.kafka.access import explain
from streams.kafka.topics import existing, shard_of
from streams.runtimes.worker.stage2 import checkpoints

__all__ = ["site_state"]


def site_state(config: Config, name: str) -> State:
    """What `Site.load` takes, as of the latest checkpoint; empty if there is none. Raises UserError."""
    settings = config.kafka
    found = existing(settings, [settings.topic("log"), settings.topic("checkpoints")])
    if len(found) < 2:
        return {}
    log = found[settings.topic("log")]
    try:
        checkpoint = asyncio.run(checkpoints.read(settings, shard_of(name, log.partitions), log.id))
    except KafkaError as error:
        raise UserError(f"cannot read {settings.topic('checkpoints')}: {explain(error)}") from None
    return part(site_key(name), checkpoint.state) if checkpoint else {}
