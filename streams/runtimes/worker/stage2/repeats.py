"""Drops the samples that were written to the log twice, as happens after a crash of the first stage."""

from typing import TypeAlias

from operators.batch import Batch
from streams.runtimes.worker.entries import SamplesHead, beyond, partition_key

Origin: TypeAlias = tuple[int, int, int]
"""A record's offset, a line in it, and a piece of that line's samples."""
_NOTHING: Origin = (-1, 0, 0)
_DISORDER_SECONDS = 600.0
"""`SamplesHead.stamp` comes from some of the records. The others are taken to be stamped at most so much later."""


def drop_repeats(
    head: SamplesHead, batches: list[Batch], last: dict[str, Origin], newest: dict[str, float]
) -> list[Batch]:
    """The samples that come after the last origin taken from their partition.

    That suffices because a writer reads a partition in order, from an offset that is already in the log. `last` and
    `newest` are one site's state by `partition_key`, and are updated: the last origin, and a bound on the Kafka
    timestamps up to it. Records stamped after that are new even at an old offset. They are how a topic that was created
    again shows on a broker without topic IDs, and so does a partition whose end the broker lost.
    """
    key, by_name = partition_key(head.partition, head.topic_id), partition_key(head.partition, "")
    if key not in last and by_name in last:  # the broker was upgraded, and has given the topic an ID
        last[key], newest[key] = last.pop(by_name), newest.pop(by_name)
    if key in newest and head.first_stamp > newest[key]:
        last.pop(key, None)
    newest[key] = max(newest.get(key, 0.0), head.stamp, min(head.existed, head.stamp + _DISORDER_SECONDS))
    position, item, piece = before = last.get(key, _NOTHING)
    last[key] = max(before, *((int(b["position"][-1]), int(b["item"][-1]), head.piece) for b in batches))
    if all(batch["position"][0] > position for batch in batches):
        return batches
    return list(filter(len, (batch.select(beyond(batch, position, item - (head.piece > piece))) for batch in batches)))
