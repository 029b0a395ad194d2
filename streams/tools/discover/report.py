"""What `discover` tells its user."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from operators.words import some


@dataclass
class Report:
    """Sentences on what was inferred from what, and on what was left open and how to settle it."""

    inferred: list[str] = field(default_factory=list)
    unsettled: list[str] = field(default_factory=list)

    def lines(self) -> Iterator[str]:
        for heading, sentences in (("Inferred:", self.inferred), ("Not settled:", self.unsettled)):
            if sentences:
                yield heading
                yield from (f"  {sentence}" for sentence in dict.fromkeys(sentences))


def listed(names: Iterable[str], most: int = 12) -> str:
    """Some names in order, and the number of the rest."""
    return some(sorted(set(names)), most)
