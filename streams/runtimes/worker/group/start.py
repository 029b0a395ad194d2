"""Where reading begins in an input partition for which the consumer group has no offset."""

import time
from collections.abc import Collection, Mapping

from aiokafka.errors import LeaderNotAvailableError

from streams.config import Config
from streams.core.checkpoint.format import unpack_struct
from streams.core.samples.lines import Partition
from streams.kafka.topics import Topic, used_shards
from streams.runtimes.worker.entries import partition_key
from streams.runtimes.worker.group.observer import Observer
from streams.runtimes.worker.stage2 import checkpoints
from streams.runtimes.worker.stage2.shard import Saved


async def start_offsets(
    config: Config, topics: Mapping[str, Topic], partitions: Collection[Partition], observer: Observer
) -> dict[Partition, int]:
    """Where the checkpoints left off, if the group's offsets have expired; or else where the input's `start` says.

    An offset may lie before its partition's first, which the caller then reports as expired. Raises KafkaError
    if one has no leader.
    """
    if not partitions:
        return {}
    offsets = await observer.firsts(partitions)
    if len(offsets) < len(partitions):
        raise LeaderNotAvailableError
    log, states = topics[config.kafka.topic("log")], []
    for shard in used_shards(config, log.partitions):
        checkpoint = await checkpoints.read(config.kafka, shard, log.id)
        states.append(unpack_struct(checkpoint.state, "shard", Saved) if checkpoint else Saved())
    for partition, first in offsets.items():
        topic_id = topics[partition.name].id
        key = partition_key(partition, topic_id)
        reported = [state.offsets[key] for state in states if key in state.offsets]
        taken = [last[key][0] + 1 for state in states for _, last in state.sites.values() if key in last]
        if (furthest := max(reported + taken, default=first)) < first:
            offsets[partition] = furthest
        elif topic_id and len(reported) == len(states):  # without an ID, it may be another topic of that name
            offsets[partition] = max(first, min(reported))
        elif not any(partition.name in state.sources for state in states):
            starts = [one.start_time(time.time()) for one in config.inputs if one.topic == partition.name]
            if moment := min(starts, default=0.0):
                offsets[partition] = await observer.offset_at(partition, moment)
    return offsets
