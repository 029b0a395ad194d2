"""Series from the HTTP API, dressed as lines of the text format, so that they pass wherever a file's lines do."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from operators.batch import Array
from streams.core.samples.lines import Lines, Partition
from streams.inputs.prometheus.series import Series
from streams.inputs.prometheus.text import write_name

Placed = tuple[Series, Array]
"""A series, and the index of the line of each of its samples."""

EARLIER = -1
"""In place of a line's index, for a sample that an earlier page has given and that is here only as context."""


@dataclass(frozen=True, kw_only=True)
class Page(Lines):
    """A line for each raw sample, in order of time. Its position is its timestamp in milliseconds.

    The text is written only if someone asks for `split`, as a reject does.
    """

    placed: Sequence[Placed]

    @classmethod
    def of(cls, partition: Partition, series: Sequence[Series], start: float) -> "Page":
        """The samples up to `start` are context. A series may be empty, to say only that the server holds it."""
        times = np.concatenate([np.empty(0), *(one.times for one in series)])
        order = times.argsort(kind="stable")
        order = order[times[order] > start]
        lines = np.full(len(times), EARLIER)
        lines[order] = np.arange(len(order))
        placed = zip(series, np.split(lines, np.cumsum([len(one.times) for one in series], dtype=int)), strict=False)
        positions = (times[order] * 1000).round().astype(np.int64)
        return cls(partition, b"", positions, np.zeros(len(order), np.int64), placed=list(placed))

    @cached_property
    def split(self) -> Sequence[bytes]:
        text = [b""] * len(self)
        for series, lines in self.placed:
            name = write_name(series.name, series.labels)
            for line, value in zip(lines.tolist(), series.values.tolist(), strict=True):
                if line != EARLIER:
                    text[line] = f"{name} {value!r} {self.positions[line]}".encode()
        return text
