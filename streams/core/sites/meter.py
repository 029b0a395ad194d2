"""The counts that the core reports: to Prometheus in a worker, and to a `Tally` in a command."""

from collections import Counter
from collections.abc import Mapping
from typing import Protocol

from streams.core.samples.reading import Note
from streams.records import Record


class Meter(Protocol):
    """Called once for a batch or a slot, never for a sample."""

    def samples(self, site: str, kind: str, count: int) -> None:
        """Samples were taken into open slots."""

    def notes(self, notes: Mapping[Note, int]) -> None:
        """Input was ignored or repaired."""

    def slot(self, site: str, seconds: float) -> None:
        """A slot was closed, which took so long."""

    def record(self, record: Record) -> None:
        """A map, an alert or a reject was written. The runtime calls this, not the site."""


class Tally:
    """A meter that keeps plain totals, for the summary of a command."""

    def __init__(self) -> None:
        self.counts: Counter[tuple[str, str, str]] = Counter()
        """By what is counted ("samples", "notes", "slots" or an output's stream), site, and label."""

    def samples(self, site: str, kind: str, count: int) -> None:
        self.counts["samples", site, kind] += count

    def notes(self, notes: Mapping[Note, int]) -> None:
        for note, count in notes.items():
            self.counts["notes", note.site, note.code] += count

    def slot(self, site: str, seconds: float) -> None:
        self.counts["slots", site, ""] += 1

    def record(self, record: Record) -> None:
        if record.stream != "alerts" or b'"status":"firing"' in record.data:
            self.counts[record.stream, record.site, record.label] += 1

    def by_label(self, what: str, site: str | None = None) -> Counter[str]:
        """The totals of one thing, for one site or for all."""
        totals: Counter[str] = Counter()
        for (counted, own, label), count in self.counts.items():
            if counted == what and site in (None, own) and count:
                totals[label] += count
        return totals
