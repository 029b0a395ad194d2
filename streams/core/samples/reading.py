"""What a format makes of some lines."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from operators.batch import Batch
from operators.schema import Sample
from streams.core.samples.lines import Lines


class Fault(NamedTuple):
    """A line that becomes a reject. `line` is an index into the lines that were read."""

    line: int
    reason: str
    detail: str
    site: str = ""


class Note(NamedTuple):
    """Something that was ignored or repaired, and is not an error. Only `code` becomes a metric's label."""

    site: str
    code: str
    subject: str = ""


@dataclass
class Reading:
    """Samples in the order of their lines. Their numbers and names are checked later, a column at a time."""

    samples: list[Sample] = field(default_factory=list)
    lines: list[int] | None = None
    """The index of each sample's line; None if each line gave exactly one."""
    faults: list[Fault] = field(default_factory=list)
    notes: Counter[Note] = field(default_factory=Counter)
    batches: list[Batch] = field(default_factory=list)
    """Further samples, from a format that makes columns itself. Each has the columns that `to_batch` would give it,
    `site` among them, and `line`, the index of each row's line, which never falls."""

    @property
    def usable(self) -> int:
        """How many samples there are, in either form."""
        return len(self.samples) + sum(map(len, self.batches))


class Format(Protocol):
    """A way of writing samples. It keeps nothing from one call to the next, and raises for no input.

    A format whose Kafka records are not text also has the attribute `binary = True`; see `Lines.sizes`.
    """

    name: str

    def read(self, lines: Lines) -> Reading: ...
