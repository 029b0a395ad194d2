"""What the simulated sites share: the calendar of incidents, and the shape of a day."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from operators.schema import Sample

SLOT = 60
HISTORY_SLOTS = 240
"""The quiet time at the start, in which the models warm up."""
INCIDENT_SLOTS = 10


@dataclass(frozen=True)
class Injection:
    """An incident that the simulator began, and the alert that should follow."""

    site: str
    kind: str
    words: str


class Scene(ABC):
    """One simulated site. Its samples depend on the seed and the slot's number, and not on the date."""

    name: str
    section: str
    """Its part of the config."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def tables(self) -> dict[str, str]:
        """The CSV files that its config names."""
        return {}

    @abstractmethod
    def slot(self, number: int, start: float) -> Iterator[Sample | Injection]:
        """All that happens in a slot. Called for slot 0, 1, 2 and so on."""


def phase(number: int, first: int, every: int) -> int | None:
    """How many slots a recurring incident has lasted, or None between incidents."""
    since = number - HISTORY_SLOTS - first
    return since % every if since >= 0 and since % every < INCIDENT_SLOTS else None


def daily(number: int) -> float:
    """Between -1 and 1 over a day."""
    return math.sin(2 * math.pi * number * SLOT / 86_400)


def csv_text(header: str, rows: Iterable[Sequence[object]]) -> str:
    return "".join(f"{line}\n" for line in (header, *(",".join(map(str, row)) for row in rows)))
