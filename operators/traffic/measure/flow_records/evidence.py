"""What open slots keep of flow records besides each flow's bytes: evidence about the exporters, and talkers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from operators.addresses import is_given
from operators.arrays import mixed
from operators.batch import Array, Batch, Floats, Names, State, nest, part
from operators.state import Axes, columns
from operators.traffic.flow_sample import BINNED, EGRESS, INTERNAL, NO_BYTES, TALKER_FIELDS
from operators.traffic.settings import MAX_FLOWS, TrafficSettings
from operators.traffic.talkers.sample import OpenSample, load_sample, sample_size

NODE_BITS = 16
"""The low bits of a key in `interfaces` or `copies`, which hold the exporter's number."""
_NODE = (1 << NODE_BITS) - 1
MAX_INTERFACES, MAX_COPIES, MAX_CAVEATS = 10_000, 1_024, 1_000
MAX_OPEN_TALKERS = 2_000_000
"""Sampled records in all open slots of a site: about 130 MB. Beyond it, the slots furthest ahead lose theirs."""


class Pieces(NamedTuple):
    """Parts of records, each in one slot: its record's row in the batch, its exporter and flow, and its bytes."""

    row: Array
    source: Array
    flow: Array
    size: Floats


class KeyedSums:
    """Sums of whole numbers for the `limit` smallest keys that were ever added. Those are exact, in any order."""

    def __init__(self, limit: int) -> None:
        self._limit, self._waiting = limit, 0
        self._keys: list[Array] = [np.zeros(0, np.int64)]
        self._values: list[Floats] = [np.zeros(0)]
        self._largest: int | None = None
        """Of the keys that are kept, once there are too many."""

    def add(self, keys: Array, values: Floats) -> None:
        if self._largest is not None:
            rows = (keys <= self._largest).nonzero()[0]
            keys, values = keys.take(rows), values.take(rows)
        self._keys.append(keys)
        self._values.append(values)
        self._waiting += len(keys) + 16
        if self._waiting > max(4096, len(self._keys[0])):
            self.sums()

    def sums(self) -> tuple[Array, Floats]:
        """The keys in order, and their sums."""
        if self._waiting:
            keys, place = np.unique(np.concatenate(self._keys), return_inverse=True)
            sums = np.bincount(place, np.concatenate(self._values)).astype(float)
            self._keys, self._values, self._waiting = [keys[: self._limit].copy()], [sums[: self._limit].copy()], 0
            self._largest = int(keys[self._limit - 1]) if len(keys) >= self._limit else None
        return self._keys[0], self._values[0]

    def save(self) -> State:
        """Restore it with `add(**state)`."""
        return dict(zip(("keys", "values"), self.sums(), strict=True))


class Evidence:
    """What one slot's records show about their exporters, and the sample that names talkers."""

    def __init__(self, talkers: int) -> None:
        self.interfaces = KeyedSums(MAX_INTERFACES)
        """Bytes for other routers, by ifIndex and exporter."""
        self.copies = KeyedSums(MAX_COPIES)
        """For a sample of the distinct records, by hash and exporter: how many times each came."""
        self.egress = KeyedSums(MAX_FLOWS + 1)
        """By flow: the bytes that were observed on the way out."""
        self.caveats: dict[tuple[str, int], float] = {}
        """Bytes by exporter and by each word in the records' `caveats`."""
        self.talkers: OpenSample | None = OpenSample(talkers) if talkers else None

    def caveat(self, word: str, source: int, size: float) -> None:
        self.caveats[word, source] = self.caveats.get((word, source), 0.0) + size

    def bound_caveats(self) -> None:
        """Keep the first in an order that puts next hops, of which there can be any number, last."""
        if len(self.caveats) > MAX_CAVEATS:
            kept = sorted(self.caveats, key=lambda key: (key[0].startswith("next"), key))[:MAX_CAVEATS]
            self.caveats = {key: self.caveats[key] for key in kept}


class Annotated:
    """What the sparse columns of a batch say about each of its records."""

    def __init__(self, batch: Batch, source: Array, target: Array) -> None:
        self.batch, self.caveats = batch, batch.names.get("caveats")
        self.measures = ~self._says(NO_BYTES, INTERNAL)
        """The mask of the records that show that their exporter measures."""
        self.egress = self._says(EGRESS)
        self.onward = (source != target) & ~self.egress
        self.single = ~self._says(EGRESS, BINNED)
        self.described = np.zeros(len(batch), bool)
        """The mask of those that name a talker."""
        fields: list[Array | None] = [source, target, batch["time"], np.fmin(batch["start"], batch["time"])]
        fields += [batch["bytes"], batch.numbers.get("in_if")]
        for field in TALKER_FIELDS:
            column = batch.numbers.get(field)
            if column is not None:
                self.described |= is_given(column) if column.ndim > 1 else column != 0
            fields += ([None, None] if column is None else [*column.T]) if field.endswith("addr") else [column]
        self.hashed = mixed(fields)

    @staticmethod
    def applies(batch: Batch) -> bool:
        """Whether the batch has any sparse column."""
        return "caveats" in batch.names or any(field in batch.numbers for field in ("in_if", *TALKER_FIELDS))

    def _says(self, *words: str) -> Array:
        if self.caveats is None:
            return np.zeros(len(self.batch), bool)
        says: Array = np.array([not set(words).isdisjoint(one.split()) for one in self.caveats.labels])
        return says.take(self.caveats.codes)


class OpenEvidence:
    """The `Evidence` of every open slot that has had a record with a sparse field."""

    def __init__(self, settings: TrafficSettings) -> None:
        self._flows, self._nodes = len(settings.flows), len(settings.nodes)
        self._talkers = sample_size(settings) if settings.talkers else 0
        self._slots: dict[int, Evidence] = {}

    def add(self, records: Annotated, index: Array, pieces: Pieces) -> None:
        """Take pieces of `records`, each in the slot of its `index`."""
        for slot, own in _by_slot(index, pieces):
            if slot not in self._slots:
                self._slots[slot] = Evidence(self._talkers)
            self._add(self._slots[slot], records, own)
        if len(self._slots) * 2 * self._talkers > MAX_OPEN_TALKERS:
            held = 0
            for slot in sorted(self._slots):
                if (held := held + len(self._slots[slot].talkers or ())) > MAX_OPEN_TALKERS:
                    self._slots[slot].talkers = None

    def take(self, index: int) -> Evidence | None:
        return self._slots.pop(index, None)

    def _add(self, evidence: Evidence, records: Annotated, pieces: Pieces) -> None:
        row, source, flow, size = pieces
        hashed = records.hashed.take(row)
        if "in_if" in records.batch.numbers:
            interface = records.batch["in_if"].take(row).astype(np.int64)
            named = (interface > 0) & (size > 0)
            onward, single = named & records.onward.take(row), named & records.single.take(row)
            evidence.interfaces.add((interface << NODE_BITS | source)[onward], size[onward])
            keys = ((hashed >> NODE_BITS + 1).view(np.int64) << NODE_BITS | source)[single]
            evidence.copies.add(keys, np.ones(len(keys)))
        if records.caveats is not None:
            egress = records.egress.take(row)
            evidence.egress.add(flow[egress].astype(np.int64), size[egress])
            self._add_caveats(evidence, Names(records.caveats.codes.take(row), records.caveats.labels), source, size)
        if evidence.talkers is not None:
            offered = records.described.take(row) & (flow < self._flows)
            evidence.talkers.add(records.batch, row, flow, size * offered, hashed)

    def _add_caveats(self, evidence: Evidence, caveats: Names, source: Array, size: Floats) -> None:
        keys, place = np.unique(caveats.codes.astype(np.int64) * self._nodes + source, return_inverse=True)
        for key, total in zip(keys.tolist(), np.bincount(place, size).tolist(), strict=True):
            for word in caveats.labels[key // self._nodes].split():
                evidence.caveat(word, key % self._nodes, total)
        evidence.bound_caveats()

    def save(self) -> State:
        state: State = {"slots": np.array(sorted(self._slots), np.int64)}
        for index, evidence in sorted(self._slots.items()):
            caveats = sorted(evidence.caveats.items())
            own = {
                "caveats/words": np.array([word for (word, _), _ in caveats], dtype=str),
                "caveats/sums": np.array([(source, size) for (_, source), size in caveats], float),
            }
            for name in ("interfaces", "copies", "egress"):
                own |= nest(name, getattr(evidence, name).save())
            if evidence.talkers is not None:
                own |= nest("talkers", columns(evidence.talkers.candidates()))
            state |= nest(str(index), own)
        return state

    def load(self, state: State, axes: Axes) -> None:
        """The inverse of `save`, without the flows and routers that are gone."""
        flows, nodes = axes["flows"], axes["nodes"]
        assert flows is not None
        assert nodes is not None
        parts: dict[str, State] = {}
        for key, array in state.items():
            index, _, name = key.partition("/")
            parts.setdefault(index, {})[name] = array
        for index in map(str, state["slots"].tolist()):
            own, talkers = parts[index], part("talkers", parts[index])
            evidence = self._slots[int(index)] = Evidence(self._talkers if talkers else 0)
            for word, (source, size) in zip(own["caveats/words"].tolist(), own["caveats/sums"].tolist(), strict=True):
                if int(source) in nodes.present:
                    evidence.caveat(word, nodes.present[int(source)], size)
            for name, names, mask in (("interfaces", nodes, _NODE), ("copies", nodes, _NODE), ("egress", flows, -1)):
                keys = own[f"{name}/keys"]
                present = np.array([names.present.get(old, -1) for old in (keys & mask).tolist()], np.int64)
                getattr(evidence, name).add((keys & ~mask | present)[present >= 0], own[f"{name}/values"][present >= 0])
            if evidence.talkers is not None:
                evidence.talkers.extend(load_sample(talkers, flows))


def exporter_of(keys: Array) -> Array:
    """The exporters' numbers in keys of `Evidence.interfaces` or `Evidence.copies`."""
    numbers: Array = keys & _NODE
    return numbers


def _by_slot(index: Array, pieces: Pieces) -> Iterator[tuple[int, Pieces]]:
    first = int(index.min())
    if (span := int(index.max()) - first) == 0:
        yield first, pieces
        return
    order = (index - first).astype(np.min_scalar_type(span)).argsort(kind="stable")
    for rows in np.split(order, np.diff(index[order]).nonzero()[0] + 1):
        yield int(index[rows[0]]), Pieces(*(column.take(rows) for column in pieces))
