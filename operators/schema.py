"""How a kind of site declares its samples and settings. `streams` reads these declarations to decode,
validate and document; nothing here touches a file."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, TypeAlias

import numpy as np
from msgspec import Meta, Struct

from operators.batch import Array, Batch, Names

MAX_NAME_LENGTH = 200

Name: TypeAlias = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]
Label: TypeAlias = Name | int
"""A name in a sample, where senders also use bare numbers."""
Time: TypeAlias = Annotated[float | str, Meta(title="time", description="Epoch seconds or RFC 3339")]
"""In a batch it is always epoch seconds."""
Seconds: TypeAlias = Annotated[float, Meta(title="duration", ge=0)]
"""Written in a config as "90s", "5m" or "forever"."""
Positive: TypeAlias = Annotated[float, Meta(gt=0, le=1e18)]


class Sample(Struct, tag_field="kind", kw_only=True, gc=False):
    """One measurement. A subclass names its `tag` and bounds every number, which also keeps NaN out."""

    site: Label
    time: Time


class Row(Struct, frozen=True, kw_only=True):
    """One row of a CSV table. A setting typed `tuple[SomeRow, ...]` is written in a config as a file name."""


@dataclass(frozen=True, slots=True)
class Refusal:
    """Rows of a batch that cannot be used: a mask, a short code, and the cause in words for a given row."""

    rows: Array
    reason: str
    detail: Callable[[int], str]


@dataclass(frozen=True, slots=True, order=True)
class Doubt:
    """A sign that the tables or a device's reports are wrong, which the data alone cannot settle.

    `check` prints it under `Doubtful:`. In a running site it is an `info` incident of the kind `doubt`, which lasts
    as long as a doubt with the same `code` and `subject` keeps being raised.
    """

    code: str
    """A fixed word, such as `one_direction`."""
    subject: str
    """The link, router or table in question."""
    problem: str
    remedy: str
    """Like `problem`, one sentence without its full stop."""


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, dict=True):
    """What every site is told. A subclass raises ValueError from `__post_init__`, in words meant for the user."""

    slot: Seconds
    memory: Seconds | None = None
    lateness: Seconds | None = None
    emit_every: Annotated[int, Meta(ge=1)] = 1
    skip_maps: tuple[Name, ...] = ()
    """The names of maps that are not written."""

    def __post_init__(self) -> None:
        if not 0.001 <= self.slot <= 7 * 86_400:
            raise ValueError("slot must be between 1ms and 7d")
        if self.memory is not None and self.memory < self.slot:
            raise ValueError("memory must be at least one slot")
        if self.lateness is not None and self.lateness > 10_000 * self.slot:
            raise ValueError("lateness must be at most 10,000 slots")

    def forgetting(self, default_slots: float) -> float:
        """The share of its weight that the past keeps from one slot to the next."""
        return math.exp(-1 / (default_slots if self.memory is None else self.memory / self.slot))

    def default_lateness(self) -> float:
        """Seconds that a slot waits when `lateness` is not set."""
        return 2 * self.slot

    def senders(self, batch: Batch) -> Names | None:
        """Whose clock stamped each sample, or None if the site has a single sender."""
        return None

    def screen(self, batch: Batch) -> Iterable[Refusal]:
        """The rows that these settings rule out. Stateless; the first refusal of a row is the one reported."""
        return ()

    def unfit(self, batch: Batch) -> Array:
        """The mask of all rows that `screen` refuses."""
        unfit = np.zeros(len(batch), bool)
        for refusal in self.screen(batch):
            unfit |= refusal.rows
        return unfit

    def doubts(self) -> Iterable[Doubt]:
        """What is suspicious in the tables, without being an error."""
        return ()

    def source_names(self) -> Collection[str]:
        """The sources that these settings name. One that is taken out of them is no longer missed."""
        return ()

    def locate(self, name: str) -> tuple[list[str], list[str]]:
        """The nodes and the ports, each as `router:port`, of a link or node that these settings name."""
        return [], []


def unknown_names(batch: Batch, field: str, known: Mapping[str, int], what: str) -> Iterator[Refusal]:
    """Refuse the rows whose `field` is not among the `known` names of a link, a node or the like."""
    column = batch.names[field]
    if any(label not in known for label in column.labels):
        yield Refusal(
            column.lookup(known) < 0, f"unknown_{what}", lambda row: f"the site has no {what} {column.at(row)!r}"
        )
