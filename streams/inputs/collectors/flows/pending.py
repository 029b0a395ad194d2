"""What is known of some flow records, and which of them are still to be placed."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from operators.batch import Array, Floats, Names
from streams.core.samples.reading import Note
from streams.inputs.collectors.base import Collector, CollectorReading, Unusable


@dataclass(kw_only=True)
class FlowRecords:
    """The facts that every flow collector gives, a row for each line. Zero is unknown; times are epoch seconds."""

    exporter: str
    """The name of the table's field."""
    in_interface: Floats
    out_interface: Floats
    next_hop: Array
    destination: Array
    bytes: Floats
    sampling: Floats
    start: Floats
    end: Floats
    received: Floats
    written: Floats | None = None
    """When the collector wrote the record, which may be minutes after it was received."""
    binned: Array | None = None
    """The mask of the sums over a time bin."""
    status: Floats
    """The forwarding status of RFC 7270."""
    egress: Array
    talkers: dict[str, Array] = field(default_factory=dict)
    """By the name of a `Flow`'s field."""


class Pending:
    """`left` masks the records that are still to be placed. Rejecting or ignoring one is counted in the reading."""

    def __init__(self, collector: Collector, reading: CollectorReading, left: Array) -> None:
        self._collector, self._reading, self.left = collector, reading, left
        self.nodes = Names.same("", len(left))
        """Each record's router, once that is known."""

    def reject(self, rows: Array, cause: Callable[[int], Unusable]) -> None:
        """Of the rows in this mask, reject those that are left."""
        if len(refused := (rows & self.left).nonzero()[0]):
            self.left[refused] = False
            for row in refused.tolist():
                self._collector.refuse(self._reading, row, cause(row))

    def note(self, rows: Array, code: str) -> Array:
        """Of the rows in this mask, count those that are left, and give their mask."""
        rows = rows & self.left
        if rows.any():
            for node, count in zip(self.nodes.labels, np.bincount(self.nodes.codes[rows]).tolist(), strict=False):
                if count:
                    self._reading.notes[Note(self._collector.site, code, node)] += count
        return rows

    def ignore(self, rows: Array, code: str) -> Array:
        """Like `note`, and they are no longer left."""
        rows = self.note(rows, code)
        self.left &= ~rows
        return rows
