"""The records of the log, the internal topic between the two stages.

Each is a state in the checkpoint format: a JSON head, and for samples their columns. Wall times are the writer's.
The `tag` and `rename` of a struct are its names in the stored JSON, which must not change.
"""

import math
from collections.abc import Iterator

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from operators.batch import Array, Batch, load_batches, nest, part, save_batches
from streams.core.checkpoint.format import TooNew, dumps, loads, pack_json, unpack_struct
from streams.core.samples.lines import Partition
from streams.kafka.topics import MAX_VALUE_BYTES

VERSION = 1
OUTAGE_SECONDS = 3.0
"""A partition that nobody has looked at for longer has had its worker or its broker down."""
MAX_ENTRY_SLOTS = 32
"""An entry is accepted whole, so this bounds how many slots it can open."""


class SamplesHead(Struct, frozen=True, kw_only=True, tag="Consignment", rename={"partition": "lane"}):
    """Describes an entry of samples: those of one site in consecutive records of one input partition."""

    site: str
    partition: Partition
    topic_id: str
    existed: float
    """A wall time at which they were all in the partition."""
    stamp: float
    """The latest Kafka timestamp among those records, from a sample of them."""
    first_stamp: float = 0.0
    """The earliest; zero if unknown."""
    piece: int = 0
    """Counts the records of a single line whose samples do not fit one."""


class Progress(Struct, frozen=True, kw_only=True, array_like=True):
    """How much of a partition is in the log. Zero is unknown."""

    caught_up: float = 0.0
    """All that it held at this wall time."""
    stamp: float = 0.0
    """All up to this Kafka timestamp."""
    stable: float = 0.0
    """All that it held at this wall time, up to an open transaction."""
    watched_since: float = 0.0
    """The wall time since which its worker has reached its broker without an outage."""
    logged: float = 0.0
    """When the log got this report. The second stage sets it."""

    def updated(self, later: "Progress", logged: float) -> "Progress":
        """This with a later report, which the log got at `logged`. No time beyond that is believed."""
        return Progress(
            caught_up=max(self.caught_up, min(later.caught_up, logged)),
            stamp=min(later.stamp, logged) or self.stamp,
            stable=max(self.stable, min(later.stable, logged)),
            watched_since=min(later.watched_since, logged),
            logged=logged,
        )

    def has_recovered(self, now: float) -> bool:
        """Whether the partition has been read to its end since the last outage, as far as is known at a wall time."""
        return 0 < self.watched_since <= self.caught_up and now - self.logged <= OUTAGE_SECONDS

    def ignoring_transactions(self) -> "Progress":
        return replace(self, caught_up=max(self.caught_up, self.stable))


class InputTopic(Struct, frozen=True, array_like=True):
    """An input topic, and the sites that it can carry: any, if `sites` is None."""

    partitions: int
    sites: tuple[str, ...] | None


class ProgressReport(Struct, frozen=True, kw_only=True, tag="Mark", rename={"partitions": "lanes"}):
    """The progress of one worker's partitions. It names every input topic, so the reader knows what to wait for."""

    sources: dict[str, InputTopic]
    partitions: list[tuple[Partition, Progress]]
    offsets: dict[str, int] = {}
    """The next offset to route, by `partition_key`. Checkpoints keep these for when the group's offsets expire."""


def partition_key(partition: Partition, topic_id: str) -> str:
    """What a partition's offsets are stored under. Its topic's name serves on a broker that has no topic IDs."""
    return f"{topic_id or 'name:' + partition.name}/{partition.number}"


def encode(head: SamplesHead | ProgressReport, batches: list[Batch]) -> bytes:
    return dumps({"version": np.array(VERSION), "head": pack_json(head), **nest("samples", save_batches(batches))})


def decode(value: bytes) -> tuple[SamplesHead | ProgressReport, list[Batch]]:
    """Raises Damaged or TooNew."""
    state = loads(value)
    if (version := int(state.get("version", 0))) > VERSION:
        raise TooNew(f"the log has format {version}, and this release reads up to {VERSION}: upgrade tomostream")
    return unpack_struct(state, "head", SamplesHead | ProgressReport), load_batches(part("samples", state))


def encode_samples(
    head: SamplesHead, batches: list[Batch], limit: int = MAX_VALUE_BYTES, slot: float = math.inf
) -> Iterator[bytes]:
    """Samples as records under the limit, and of at most `MAX_ENTRY_SLOTS` slots, in the order of their origins.

    Repeats are told by their origin. So a line's samples stay together, or else are cut the same way every time.
    """
    if _too_many_slots(batches, slot) and (halves := _by_origin(batches)):
        for half in halves:
            yield from encode_samples(head, half, limit, slot)
    elif _size(batches) <= limit and len(value := encode(head, batches)) <= limit:
        yield value
    elif halves := _by_origin(batches):
        for half in halves:
            yield from encode_samples(head, half, limit)
    else:
        pieces = (piece for batch in batches for piece in _by_row(batch.compact(), limit // 2))
        yield from (encode(replace(head, piece=number), [piece]) for number, piece in enumerate(pieces))


def beyond(batch: Batch, position: int, item: int) -> Array:
    """A mask of the rows that come after line `item` of the record at offset `position`."""
    rows: Array = (batch["position"] > position) | ((batch["position"] == position) & (batch["item"] > item))
    return rows


def _too_many_slots(batches: list[Batch], slot: float) -> bool:
    """It counts the slots that have samples, so that a sender with a wrong clock does not cause endless cuts."""
    times = np.concatenate([batch["time"] for batch in batches])
    return bool(np.ptp(times) > MAX_ENTRY_SLOTS * slot and len(np.unique(times // slot)) > MAX_ENTRY_SLOTS)


def _size(batches: list[Batch]) -> int:
    """About the bytes that they take."""
    return sum(array.nbytes for batch in batches for array in batch.save().values())


def _by_origin(batches: list[Batch]) -> list[list[Batch]]:
    """The earlier and the later lines, or nothing if there is only one."""
    positions, items = (np.concatenate([batch[column] for batch in batches]) for column in ("position", "item"))
    order = np.lexsort([items, positions])
    lasts = order[:-1][(np.diff(positions[order]) != 0) | (np.diff(items[order]) != 0)]
    if not len(lasts):
        return []
    middle = lasts[len(lasts) // 2]
    later = [beyond(batch, positions[middle], items[middle]) for batch in batches]
    return [
        [batch.select(rows).compact() for batch, rows in zip(batches, side, strict=True) if rows.any()]
        for side in ([~rows for rows in later], later)
    ]


def _by_row(batch: Batch, limit: int) -> Iterator[Batch]:
    if len(batch) == 1 or _size([batch]) <= limit:
        yield batch
    else:
        for half in (slice(len(batch) // 2), slice(len(batch) // 2, None)):
            yield from _by_row(batch.select(half).compact(), limit)
