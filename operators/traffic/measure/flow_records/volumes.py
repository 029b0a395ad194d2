"""Sums flow records into slots as they arrive, so that memory does not grow with their number."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from operators.arrays import ranges
from operators.batch import Array, Batch, Floats, State
from operators.points import late, slot_index
from operators.schema import Doubt, Refusal
from operators.state import UNCHANGED, Axes, Declared, child
from operators.traffic.measure.flow_records.coverage import TICKS, Coverage
from operators.traffic.measure.flow_records.evidence import Annotated, OpenEvidence, Pieces
from operators.traffic.measure.flow_records.exporters import Exporters
from operators.traffic.settings import TrafficSettings

MAX_OPEN_VALUES = 24_000_000
"""Sums that one site keeps in open slots: about 200 MB."""
MAX_OPEN_SLOTS = 100_000
MAX_PIECES = 500_000
"""How many parts of long records are worked on at once."""
EXACT = 2.0**53
"""Sums of whole numbers are exact below this, and so the same in any order."""


class Recorded(NamedTuple):
    """One slot: each flow's bit/s, or NaN if its exporter was silent, and masks of the routers."""

    bps: Floats
    live: Array
    partial: Array
    notes: dict[str, int]
    doubts: list[Doubt]
    talkers: Array | None
    """See `talkers.sample`."""


class Volumes(Declared):
    """Whole bytes by open slot and flow, and when in each slot each router's records begin and end."""

    _coverage: Coverage = child()
    _evidence: OpenEvidence = child()
    _exporters: Exporters = child()

    def __init__(self, settings: TrafficSettings) -> None:
        super().__init__()
        self.settings = settings
        self._width = len(settings.flows) + 1  # the last column takes traffic that crosses no link
        self._limit = min(MAX_OPEN_SLOTS, MAX_OPEN_VALUES // (self._width + len(settings.nodes) * TICKS // 2))
        self._rows: dict[int, int] = {}
        self._free: list[int] = []
        self._bytes = np.zeros((0, self._width))
        self._edges = np.zeros((0, len(settings.nodes), TICKS + 1), np.int32)
        """By row, exporter and tick: how many more records are under way than in the tick before."""
        self._heard = np.zeros((0, len(settings.nodes)), bool)
        """By row and exporter: whether it sent a sample without bytes, which says only that it measures."""
        self._coverage = Coverage(nodes=len(settings.nodes))
        self._evidence, self._exporters = OpenEvidence(settings), Exporters(settings)
        self._span: tuple[int, int] | None = None

    def add(self, batch: Batch, first_open: Array) -> list[Refusal]:
        """Spread each record over `[start, time)`. What falls in open slots counts, even if the rest is late."""
        settings, end = self.settings, batch["time"]
        start = np.fmin(batch["start"], end)
        first = slot_index(start, settings.slot)
        last = np.maximum(first, slot_index(end - 2e-6, settings.slot))
        source = batch.names["source"].lookup(settings.node_index)
        target = batch.names["target"].lookup(settings.node_index)
        flow = settings.flow_between.ravel().take(source * len(settings.nodes) + target)
        size = np.rint(batch["bytes"] * batch["sampling"])

        refusals = []
        begin, usable = np.maximum(first, first_open), last >= first_open
        if not usable.all():
            refusals.append(late(~usable))
        if (full := self._open(begin, last, usable, int(first_open.max()))) is not None:
            refusals.append(Refusal(full, "too_many_open", lambda _: "too many slots with flow records are open"))
            usable &= ~full
        if (partly := usable & (begin > first)).any():
            refusals.append(Refusal(partly, "partly_late", lambda row: _partly_late(end[row] - start[row])))

        annotated = Annotated(batch, source, target) if Annotated.applies(batch) else None
        whole = (usable & (first == last)).nonzero()[0]
        if len(whole) == len(batch):
            self._sum(batch, annotated, first, Pieces(whole, source, flow, size), start, end)
            return refusals
        pieces = Pieces(whole, source[whole], flow[whole], size[whole])
        self._sum(batch, annotated, first[whole], pieces, start[whole], end[whole])
        for record, index in _pieces((usable & (first != last)).nonzero()[0], begin, last):
            # Rounding the running total, not each part, keeps the record's total.
            since, total = start[record], size[record]
            rate = total / (end[record] - since)
            before = np.where(index == first[record], 0, np.rint(rate * (index * settings.slot - since)))
            after = np.where(index == last[record], total, np.rint(rate * ((index + 1) * settings.slot - since)))
            share = np.minimum(after, total) - np.minimum(before, total)
            self._sum(batch, annotated, index, Pieces(record, source[record], flow[record], share), since, end[record])
        return refusals

    def span(self) -> tuple[int, int] | None:
        """The first and last open slot."""
        return self._span

    def take(self, index: int, link_bps: Floats | None = None) -> Recorded | None:
        """Close a slot; None if it has no record. `link_bps` is what the counters say of it, to check the flows by."""
        row = self._rows.pop(index, None)
        if row is None:
            return None
        depth = self._edges[row, :, :-1].cumsum(axis=1)
        live, source = (depth.max(axis=1) > 0) | self._heard[row], self.settings.flow_ends[:, 0]
        evidence = self._evidence.take(index)
        notes = _count_once(self._bytes[row], *evidence.egress.sums()) if evidence else {}
        bps = np.minimum(self._bytes[row, :-1], EXACT) * (8 / self.settings.slot)
        bps[~live[source] | (source < 0)] = np.nan
        self._bytes[row] = self._edges[row] = self._heard[row] = 0
        self._free.append(row)
        if self._span is None or not self._rows:
            self._span = None
        else:
            self._span = index + 1 if index + 1 in self._rows else min(self._rows), self._span[1]
        if len(self._free) > 64 + 4 * len(self._rows):
            self._resize(2 * len(self._rows))
        partial = self._coverage.partial(depth)
        doubts = self._exporters.doubts(index, evidence, live, np.where(partial[source], np.nan, bps), link_bps)
        talkers = evidence.talkers.close() if evidence and evidence.talkers else None
        return Recorded(bps, live, partial, notes, doubts, talkers)

    def save(self) -> State:
        """The open slots, in order."""
        slots = sorted(self._rows)
        rows = [self._rows[index] for index in slots]
        state: State = {"slots": np.array(slots, np.int64), "bytes": self._bytes[rows, :-1], "edges": self._edges[rows]}
        return state | {"heard": self._heard[rows]} | super().save()

    def load(self, state: State, axes: Axes = UNCHANGED) -> list[str]:
        flows, nodes = axes["flows"], axes["nodes"]
        assert flows is not None
        assert nodes is not None
        self._allot(state["slots"].tolist())
        for at, index in enumerate(state["slots"].tolist()):
            row = self._rows[index]
            self._bytes[row, :-1] = flows.carry(state["bytes"][at], 0)
            self._edges[row] = nodes.carry(state["edges"][at], 0, axis=0)
            self._heard[row] = nodes.carry(state["heard"][at], False)
        return super().load(state, axes)

    def _open(self, begin: Array, last: Array, usable: Array, first_open: int) -> Array | None:
        """Make room for the slots of the usable records; the mask of those that found none, if any."""
        low, high = (begin, last) if usable.all() else (begin[usable], last[usable])
        if not len(low):
            return None
        wanted = _covered(low, high)
        new = [index for index in wanted if index not in self._rows]
        # The oldest slots may draw on a reserve, so that slots far ahead cannot starve them.
        reserve = self._limit // 4
        urgent = max(first_open, min(wanted[0], self._span[0]) if self._span else wanted[0]) + reserve
        granted: list[int] = []
        for index in new:
            room = self._limit + (reserve if index < urgent else 0)
            if len(self._rows) + len(granted) < room or first_open <= index <= first_open + 1:
                granted.append(index)
        self._allot(granted)
        if len(granted) == len(new):
            return None
        denied = np.setdiff1d(new, granted)
        full: Array = usable & (denied.searchsorted(begin) < denied.searchsorted(last, "right"))
        return full

    def _allot(self, slots: list[int]) -> None:
        """Give a row to each of these new slots, which are sorted."""
        if not slots:
            return
        if len(slots) > len(self._free):
            needed = len(self._rows) + len(slots)
            self._resize(max(needed, min(2 * needed, needed + self._limit // 8)))
        self._rows.update((index, self._free.pop()) for index in slots)
        first, last = self._span or (slots[0], slots[-1])
        self._span = min(first, slots[0]), max(last, slots[-1])

    def _resize(self, capacity: int) -> None:
        rows = list(self._rows.values())
        sums, edges = np.zeros((capacity, self._width)), np.zeros((capacity, *self._edges.shape[1:]), np.int32)
        heard = np.zeros(edges.shape[:2], bool)
        for new, old in enumerate(rows):
            sums[new], edges[new], heard[new] = self._bytes[old], self._edges[old], self._heard[old]
        self._bytes, self._edges, self._heard = sums, edges, heard
        self._rows = {index: row for row, index in enumerate(self._rows)}
        self._free = list(range(len(rows), capacity))

    def _sum(
        self, batch: Batch, annotated: Annotated | None, index: Array, pieces: Pieces, start: Floats, end: Floats
    ) -> None:
        if not len(index):
            return
        record, source, flow, size = pieces
        if annotated:
            self._evidence.add(annotated, index, pieces)
        low, high = int(index.min()), int(index.max())
        if high - low < len(index):
            slots, place = list(range(low, high + 1)), index - low
        else:
            distinct, place = np.unique(index, return_inverse=True)
            slots = distinct.tolist()
        row = np.array([self._rows.get(slot, -1) for slot in slots]).take(place)
        np.add.at(self._bytes.ravel(), row * self._width + flow, size)
        if not batch["bytes"].all():
            # How many samples without bytes a collector makes depends on its batches, so they must not count as cover.
            sized = batch["bytes"][record] > 0
            alive = ~sized & (annotated.measures[record] if annotated else True)
            self._heard[row[alive], source[alive]] = True
            index, row, source, start, end = (column[sized] for column in (index, row, source, start, end))
        origin, per_second = index * self.settings.slot, TICKS / self.settings.slot
        first = ((start - origin) * per_second).clip(0, TICKS - 1).astype(np.intp)
        last = np.maximum(first, ((end - origin - 2e-6) * per_second).clip(0, TICKS - 1).astype(np.intp))
        cell = (row * self._edges.shape[1] + source) * (TICKS + 1)
        np.add.at(self._edges.ravel(), cell + first, np.int32(1))
        np.add.at(self._edges.ravel(), cell + last + 1, np.int32(-1))


def _count_once(sums: Floats, flows: Array, egress: Floats) -> dict[str, int]:
    """Where a flow was observed both on the way in and on the way out, keep only the larger of the two in `sums`."""
    twice = np.minimum(sums[flows] - egress, egress)[real := flows < len(sums) - 1]
    sums[flows[real]] -= twice
    return {"both_directions": count} if (count := int(np.count_nonzero(twice))) else {}


def _covered(low: Array, high: Array) -> list[int]:
    """The sorted union of the closed ranges from `low` to `high`, cut off where no site could hold more."""
    first, last = int(low.min()), int(high.max())
    if last - first <= 1:
        return list(range(first, last + 1))
    if last - first <= 4 * len(low):
        size = last - first + 2
        depth = np.cumsum(np.bincount(low - first, minlength=size) - np.bincount(high + (1 - first), minlength=size))
        slots: list[int] = (depth.nonzero()[0] + first).tolist()
        return slots
    slots = []
    for begin, end in sorted(set(zip(low.tolist(), high.tolist(), strict=True))):
        if len(slots) > 2 * MAX_OPEN_SLOTS:
            slots += [end] if end > slots[-1] else []  # one slot without room is enough to refuse the record
        else:
            slots += range(max(begin, slots[-1] + 1) if slots else begin, end + 1)
    return slots


def _pieces(records: Array, begin: Array, last: Array) -> Iterator[tuple[Array, Array]]:
    """Each of `records` with each of its slots, a bounded number at a time."""
    counts = last[records] - begin[records] + 1
    step = max(1, MAX_PIECES // int(counts.max(initial=1)))
    for at in range(0, len(records), step):
        some, count = records[at : at + step], counts[at : at + step]
        yield some.repeat(count), ranges(begin[some], count)


def _partly_late(seconds: float) -> str:
    return (
        f"the flow lasted {seconds:g} s and began in a closed slot, so only its later part counts; "
        "raise lateness above the exporter's active timeout"
    )
