"""What a format makes of some lines."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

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


class Format(Protocol):
    """A way of writing samples. It keeps nothing from one call to the next, and raises for no input."""

    name: str

    def read(self, lines: Lines) -> Reading: ...
