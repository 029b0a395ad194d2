"""Checkpoints in a topic, with a partition for each partition of the log.

A checkpoint is some chunks and then a manifest, keyed by a unique name. Having written one, a worker deletes
everything before the previous one that it wrote or loaded. So two whole checkpoints always remain, and what a crash
left half written goes too. No fencing is needed against a zombie, a worker that has lost its partition without
knowing it: its checkpoints are a function of the same log, and the one with the highest log offset is loaded.
"""

import logging
import uuid
from collections import defaultdict
from typing import NamedTuple

import msgspec
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, RecordsToDelete

from operators.batch import State
from streams.config.kafka import KafkaSettings
from streams.core.checkpoint.format import Damaged, TooNew, dumps, loads, pack_json, unpack_struct
from streams.kafka.access import options
from streams.kafka.topics import MAX_VALUE_BYTES
from streams.kafka.writer import Writer

log = logging.getLogger(__name__)

_MANIFEST = b"manifest"


class Manifest(msgspec.Struct, frozen=True, kw_only=True):
    """The log and the offset that a checkpoint goes on from. It has its own version and checksum."""

    log_id: str
    offset: int
    chunks: int
    appended: float = 0.0
    """The broker's timestamp of the last entry before `offset`; zero if unknown."""

    @property
    def known_log_id(self) -> str:
        """Empty if the broker had no topic IDs, for which format 1 wrote "None"."""
        return "" if self.log_id == "None" else self.log_id


class Checkpoint(NamedTuple):
    manifest: Manifest
    state: State
    place: int
    """The offset of its first chunk in the checkpoints topic."""


async def write(
    writer: Writer, settings: KafkaSettings, shard: int, data: bytes, log_id: str, offset: int, appended: float = 0.0
) -> int:
    """Write an encoded state, once the broker has every output that was sent before. Returns its `place`."""
    topic, name = settings.topic("checkpoints"), uuid.uuid4().hex.encode()
    await writer.flush()
    chunks = [
        await writer.send(topic, data[start : start + MAX_VALUE_BYTES], b"%s/%d" % (name, number), shard)
        for number, start in enumerate(range(0, len(data), MAX_VALUE_BYTES))
    ]
    manifest = Manifest(log_id=log_id, offset=offset, chunks=len(chunks), appended=appended)
    await writer.send(topic, dumps({"manifest": pack_json(manifest)}), b"%s/%s" % (name, _MANIFEST), shard)
    await writer.flush()
    return int(chunks[0].result().offset)


async def delete_before(settings: KafkaSettings, places: dict[int, int]) -> None:
    """For each shard, delete what precedes a place. Raises KafkaError."""
    topic = settings.topic("checkpoints")
    admin = AIOKafkaAdminClient(**options(settings), client_id="tomostream")
    try:
        await admin.start()
        await admin.delete_records({TopicPartition(topic, n): RecordsToDelete(place) for n, place in places.items()})
    finally:
        await admin.close()


async def read(settings: KafkaSettings, shard: int, log_id: str) -> Checkpoint | None:
    """The furthest checkpoint that is whole, or None. Raises TooNew or KafkaError."""
    where = f"partition {shard} of {settings.topic('checkpoints')}"
    found = await _records(settings, shard)
    candidates = []
    for name, records in found.items():
        if _MANIFEST in records and b"0" in records:  # else it is half written, or half deleted
            try:
                candidates.append(
                    (unpack_struct(loads(records[_MANIFEST][1]), "manifest", Manifest), records[b"0"][0], name)
                )
            except Damaged as damage:
                log.warning("a checkpoint in %s is damaged (%s); passing over it", where, damage)
            except TooNew as error:
                raise TooNew(f"{where}: {error}") from None
    # Without topic IDs, only its timestamps tell a new log from one that was deleted.
    candidates.sort(key=lambda one: (one[0].log_id == log_id if log_id else one[0].appended, one[0].offset, one[1]))
    while candidates:
        manifest, place, name = candidates.pop()
        try:
            data = b"".join(found[name].get(b"%d" % number, (0, b""))[1] for number in range(manifest.chunks))
            del found[name]
            return Checkpoint(manifest, loads(data), place)
        except Damaged as damage:
            remedy = "using the one before" if candidates else "no other is left, so its sites start again from the log"
            log.warning("the checkpoint at offset %d in %s is damaged (%s); %s", place, where, damage, remedy)
        except TooNew as error:
            raise TooNew(f"{where}: {error}") from None
    return None


async def is_of_this_log(settings: KafkaSettings, shard: int, manifest: Manifest, log_id: str) -> bool:
    """False if the log was deleted and created again since a checkpoint. Raises KafkaError."""
    if log_id and manifest.known_log_id:
        return log_id == manifest.log_id
    partition = TopicPartition(settings.topic("log"), shard)
    async with _consumer(settings) as consumer:
        consumer.assign([partition])
        if (await consumer.end_offsets([partition]))[partition] < manifest.offset:
            return False
        while manifest.appended and await consumer.position(partition) < manifest.offset:
            for first in (await consumer.getmany(timeout_ms=200, max_records=1)).get(partition, ()):
                return bool(first.offset >= manifest.offset or first.timestamp / 1000 <= manifest.appended)
    return True


def _consumer(settings: KafkaSettings) -> AIOKafkaConsumer:
    return AIOKafkaConsumer(
        **options(settings),
        client_id="tomostream",
        auto_offset_reset="earliest",
        max_partition_fetch_bytes=8 << 20,
        fetch_max_wait_ms=10,
    )


async def _records(settings: KafkaSettings, shard: int) -> dict[bytes, dict[bytes, tuple[int, bytes]]]:
    """The offsets and values of a whole partition, by the two halves of their keys."""
    partition = TopicPartition(settings.topic("checkpoints"), shard)
    found: dict[bytes, dict[bytes, tuple[int, bytes]]] = defaultdict(dict)
    async with _consumer(settings) as consumer:
        consumer.assign([partition])
        while True:
            end = (await consumer.end_offsets([partition]))[partition]
            expected, overtaken = await consumer.position(partition), False
            while await consumer.position(partition) < end:
                for record in (await consumer.getmany(timeout_ms=200)).get(partition, ()):
                    name, _, piece = (record.key or b"").partition(b"/")
                    found[name][piece] = record.offset, record.value or b""
                    overtaken |= record.offset > expected
                    expected = record.offset + 1
            # If a worker deleted what was about to be read, it has written more.
            if not overtaken:
                return found
