"""A bounded sample of flow records, from which the bytes of any address, prefix or port can be estimated.

It is the priority sample of Duffield, Lund and Thorup, "Priority sampling for estimation of arbitrary subset sums". A
record's priority is its bytes over a number between 0 and 1, the records of highest priority are kept, and each then
stands for at least the highest priority that was not. That number is a hash of the record, so the sample does not
depend on the order of the records. No flow may take more than `PER_FLOW` places, which leaves room for small flows.
"""

import numpy as np

from operators.arrays import ranges
from operators.batch import Array, Batch, Floats, State
from operators.state import Renaming
from operators.traffic.flow_sample import TALKER_FIELDS
from operators.traffic.settings import TrafficSettings

SAMPLED = np.dtype(
    [
        ("src_addr", np.uint64, 2),
        ("dst_addr", np.uint64, 2),
        ("priority", float),
        ("bytes", float),
        ("flow", np.int32),
        ("src_as", np.uint32),
        ("dst_as", np.uint32),
        ("src_port", np.uint16),
        ("dst_port", np.uint16),
        ("proto", np.uint8),
    ]
)
"""One record of a sample, which is an array of these in falling order of priority."""
PER_FLOW = 512
_OPAQUE = np.dtype((np.void, SAMPLED.itemsize))
"""Viewed as this type, records are copied whole, which is many times as quick as field by field."""


def sample_size(settings: TrafficSettings) -> int:
    """The records kept of one slot. With more links, a surge that matters is a smaller share of all traffic."""
    return min(max(32 * len(settings.link_names), 4_096), 16_384)


class OpenSample:
    """The sample of a slot that still takes records."""

    def __init__(self, size: int) -> None:
        self._size, self._parts, self._waiting = size, [np.zeros(0, SAMPLED)], 0
        self._floor = 0.0
        """The priority that a record must exceed to have a chance."""

    def __len__(self) -> int:
        return len(self._parts[0]) + self._waiting

    def add(self, batch: Batch, rows: Array, flow: Array, size: Floats, hashed: Array) -> None:
        """Offer these `rows` of a batch, each with its flow, its bytes in this slot and its hash."""
        priority = size * 2.0**53 / ((hashed >> 11) + 1)
        if len(chosen := (priority > self._floor).nonzero()[0]):
            records = np.zeros(len(chosen), SAMPLED)
            records["priority"], records["bytes"], records["flow"] = priority[chosen], size[chosen], flow[chosen]
            for field in batch.numbers.keys() & TALKER_FIELDS:
                records[field] = batch[field].take(rows[chosen], axis=0)
            self.extend(records)

    def extend(self, records: Array) -> None:
        self._parts.append(records)
        self._waiting += len(records)
        if self._waiting > self._size or len(self._parts) > 256:
            self.candidates()

    def candidates(self) -> Array:
        """The records that can still be in the sample, or set its thresholds."""
        if self._waiting:
            records = joined(self._parts)
            kept, _ = _best(records, self._size)
            self._parts, self._waiting = [picked(records, kept)], 0
            self._floor = float(records["priority"][kept[-1]]) if len(kept) > self._size else 0.0
        return self._parts[0]

    def close(self) -> Array:
        """The sample."""
        return thinned(joined(self._parts), self._size)


def thinned(records: Array, size: int) -> Array:
    """A sample of at most `size` records, whose `bytes` are raised to stand for those that were left out."""
    kept, rank = _best(records, size)
    flow, priority = records["flow"][kept], records["priority"][kept]
    threshold = np.full(flow.max(initial=0) + 1, priority[size] if len(kept) > size else 0.0)
    threshold[flow[rank == PER_FLOW]] = priority[rank == PER_FLOW]
    sample = picked(records, kept[:size][rank[:size] < PER_FLOW])
    sample["bytes"] = np.maximum(sample["bytes"], threshold[sample["flow"]])
    return sample


def joined(samples: list[Array]) -> Array:
    return np.concatenate([sample.view(_OPAQUE) for sample in samples]).view(SAMPLED)


def picked(sample: Array, rows: Array) -> Array:
    """A copy of the records at these indices."""
    return sample.view(_OPAQUE).take(rows).view(SAMPLED)


def load_sample(state: State, flows: Renaming | None) -> Array:
    """A sample from its saved columns, with its flows renumbered if `flows` is given. It may have no columns."""
    sample = np.zeros(len(state.get("flow", ())), SAMPLED)
    for field, column in state.items():
        sample[field] = column
    if flows:
        sample["flow"] = [flows.present.get(flow, -1) for flow in sample["flow"].tolist()]
    return picked(sample, (sample["flow"] >= 0).nonzero()[0])


def _best(records: Array, size: int) -> tuple[Array, Array]:
    """By falling priority, the indices of the best `size + 1` among each flow's best `PER_FLOW + 1`, and their ranks
    within their flows."""
    order = np.argsort(-records["priority"])
    flow = records["flow"][order]
    counts, rank = np.bincount(flow), np.zeros(len(flow), np.intp)
    if counts.max(initial=0) > PER_FLOW:
        by_flow = flow.astype(np.min_scalar_type(len(counts))).argsort(kind="stable")
        rank[by_flow] = ranges(0, counts)
    kept = (rank <= PER_FLOW).nonzero()[0][: size + 1]
    return order[kept], rank[kept]
