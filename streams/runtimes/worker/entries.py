"""The records of the log, the internal topic between the two stages.

Each is a state in the checkpoint format: a JSON head, and for samples their columns. Wall times are the writer's.
The `tag` and `rename` of a struct are its names in the stored JSON, which must not change.
"""

from collections.abc import Iterator

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from operators.batch import Array, Batch, load_batches, nest, part, save_batches
from streams.core.checkpoint.format import TooNew, dumps, loads, pack_json, unpack_struct
from streams.core.samples.lines import Partition
from streams.kafka.topics import MAX_VALUE_BYTES

VERSION = 1


class SamplesHead(Struct, frozen=True, kw_only=True, tag="Consignment", rename={"partition": "lane"}):
    """The head of some samples: all that one site has in a stretch of one partition."""

    site: str
    partition: Partition
    topic_id: str
    existed: float
    """A wall time at which they were all in the partition."""
    stamp: float
    """The latest Kafka timestamp of that stretch."""
    piece: int = 0
    """Counts the records of a single line whose samples do not fit one."""


class Progress(Struct, frozen=True, kw_only=True, array_like=True):
    """How much of a partition is in the log. Zero is unknown."""

    caught_up: float = 0.0
    """All that it held at this wall time."""
    stamp: float = 0.0
    """All up to this Kafka timestamp."""


class Source(Struct, frozen=True, array_like=True):
    """A topic that carries samples: for some sites, or for any."""

    partitions: int
    sites: tuple[str, ...] | None


class Mark(Struct, frozen=True, kw_only=True, tag="Mark", rename={"partitions": "lanes"}):
    """The progress of one worker's partitions. It names every input topic, so the reader knows what to wait for."""

    sources: dict[str, Source]
    partitions: list[tuple[Partition, Progress]]


def encode(head: SamplesHead | Mark, batches: list[Batch]) -> bytes:
    return dumps({"version": np.array(VERSION), "head": pack_json(head), **nest("samples", save_batches(batches))})


def decode(value: bytes) -> tuple[SamplesHead | Mark, list[Batch]]:
    """Raises Damaged or TooNew."""
    state = loads(value)
    if (version := int(state.get("version", 0))) > VERSION:
        raise TooNew(f"the log has format {version}, and this release reads up to {VERSION}: upgrade tomostream")
    return unpack_struct(state, "head", SamplesHead | Mark), load_batches(part("samples", state))


def encode_samples(head: SamplesHead, batches: list[Batch], limit: int = MAX_VALUE_BYTES) -> Iterator[bytes]:
    """Samples as records under the limit, in the order of their origins.

    Repeats are told by their origin. So a line's samples stay together, or else are cut the same way every time.
    """
    if _size(batches) <= limit and len(value := encode(head, batches)) <= limit:
        yield value
    elif halves := _by_origin(batches):
        for half in halves:
            yield from encode_samples(head, half, limit)
    else:
        pieces = (piece for batch in batches for piece in _by_row(batch.compact(), limit // 2))
        yield from (encode(replace(head, piece=number), [piece]) for number, piece in enumerate(pieces))


def beyond(batch: Batch, position: int, item: int) -> Array:
    """The rows that come after an origin."""
    rows: Array = (batch["position"] > position) | ((batch["position"] == position) & (batch["item"] > item))
    return rows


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
