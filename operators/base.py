"""The interface between a kind of site and the runtimes, which know nothing else about it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Generic, TypeAlias, TypeVar

from operators.batch import Array, Batch, State
from operators.findings import SEVERITIES as SEVERITIES
from operators.findings import Finding as Finding
from operators.findings import Severity as Severity
from operators.findings import Symptom
from operators.schema import Doubt, Refusal, Sample, Settings

Source: TypeAlias = tuple[str, ...]
"""Something that can fall silent, outermost first: `("A",)` is a router and `("A", "A>B")` one of its links."""


@dataclass(frozen=True, kw_only=True)
class Slot:
    """What was measured in one interval of event time. A kind with its own gatherer may add fields."""

    time: float
    """The start, in epoch seconds. It rises by one slot at a time, except across a long gap in the data."""
    samples: Mapping[str, Batch] = field(default_factory=dict)
    """By kind, in an order that does not depend on arrival. A kind with no sample is absent."""
    heard: Sequence[Source] = ()
    """Every source that reported, with the sources that contain it."""
    notes: Mapping[str, int] = field(default_factory=dict)
    """Counts of what was repaired or left out without being an error, such as `counter_reset`."""
    doubts: Sequence[Doubt] = ()
    """What looks wrong in this slot's measurements and could not be repaired."""
    occasional: bool = False
    """Whether all its samples are of a sort that comes only now and then, as a survey's do. Nobody misses those."""

    @property
    def empty(self) -> bool:
        """Whether nothing at all is known about this slot."""
        return not self.samples and not self.heard


@dataclass(frozen=True, slots=True)
class Table:
    """The content of a map. NaN is unknown."""

    rows: Sequence[str] | Sequence[float]
    columns: Sequence[str] | Sequence[float]
    values: Array


SlotT = TypeVar("SlotT", bound=Slot)


class Stateful(ABC):
    """Something whose state outlives the process."""

    @abstractmethod
    def save(self) -> State:
        """All that is needed to go on, bit for bit. The arrays may be live: use them before the next call."""

    @abstractmethod
    def load(self, state: State) -> list[str]:
        """Take over `state` in a new instance, whose settings may differ in anything but `slot`.

        Keeps what still applies and returns a phrase for each thing that was dropped. The arrays are writable,
        and the instance owns them from then on.
        """


class Operator(Stateful, Generic[SlotT]):
    """The model of one site: a deterministic function of its settings and of the slots that it was given."""

    ready: bool = False
    """False during warm-up, when findings open no incident."""
    maps_need_samples: bool = False
    """Whether its maps only change with samples, so that an empty slot needs none."""
    symptoms: Mapping[str, Symptom] = MappingProxyType({})
    """How its findings are told, by their `symptom`. One that is not listed has the defaults."""
    planned_maps: Sequence[str] = ()
    """The names of the maps that `plan` can give."""
    residual: float = float("nan")
    """How badly the latest slot was predicted, as a share of the measurements' size. NaN if unknown."""

    @abstractmethod
    def update(self, slot: SlotT) -> list[Finding]:
        """Learn from the next slot, which may be empty, and say what is unusual in it."""

    @abstractmethod
    def maps(self) -> dict[str, Table]:
        """The maps as of the latest update. Called for some slots only, so it must change nothing."""

    def slow_maps(self) -> dict[str, Table]:
        """Like `maps`, for those that are too costly or too large to be written for every slot."""
        return {}

    def plan(self, last: bool) -> Iterator[dict[str, Table]]:
        """Called after each update, for the `planned_maps`, which the operator times itself. Long work comes in steps,
        of which most give no map. The `last` slot of a replay must leave the same state as any other."""
        return iter(())

    def observes(self, finding: Finding) -> bool:
        """Whether the latest slot could have shown this fault. The finding may be an old one, without its words."""
        return True

    def resume(self, findings: Sequence[Finding]) -> None:
        """In a new instance that replaces one which failed, take over what it can of the faults that were going on."""


class Gatherer(Stateful, Generic[SlotT]):
    """Keeps samples until their slots close. Slot `index` is `[index * slot, (index + 1) * slot)`.

    What a slot holds must not depend on the order of the samples or on how they were cut into batches.
    """

    @abstractmethod
    def add(self, batch: Batch, first_open: Array) -> Iterable[Refusal]:
        """Take screened samples, and refuse the ones that are late or past a limit.

        `first_open` is, for each row, the first slot that was still open when that row arrived. It is never
        below a slot that has not been taken yet, and can be far in the past at the start.
        """

    @abstractmethod
    def span(self) -> tuple[int, int] | None:
        """The first and last slot not yet taken that a sample bears on, or None. Called often."""

    def needs(self, index: int) -> float:
        """If slot `index` needs samples stamped after its end, the latest such time. Lateness counts from it."""
        return float("-inf")

    @abstractmethod
    def take(self, index: int) -> SlotT:
        """Close a slot. Indices rise, and skip only slots that are before `span`."""


@dataclass(frozen=True, kw_only=True)
class Kind:
    """One kind of site. Both factories take an instance of `settings`."""

    settings: type[Settings]
    samples: tuple[type[Sample], ...]
    gatherer: Callable[[Any], Gatherer[Any]]
    operator: Callable[[Any], Operator[Any]]
