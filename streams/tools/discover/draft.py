"""A config that is not yet written."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from operators.network import Link
from operators.schema import Row
from streams.tools.discover.report import Report

_SLOTS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 240, 300, 600, 900, 1800, 3600)
_DEFAULT_SLOT = 60
_FEW_ROUTERS = 20
"""With more, a month of every flow in every minute can pass 2 GB."""
_TOP_FLOWS = 20
"""Keeps a month of 100 routers under 3 GB: see benchmarks/history.py."""


class FoundLink(Link, frozen=True, kw_only=True):
    """A link with the evidence for it, in a column that only people read."""

    found_by: str = ""


@dataclass
class Draft:
    """A config that is not yet written."""

    sections: dict[str, dict[str, object]] = field(default_factory=dict)
    """The settings, by heading such as `traffic.core`."""
    tables: dict[str, Sequence[Row]] = field(default_factory=dict)
    """By file name."""
    defaults: dict[str, str] = field(default_factory=dict)
    """Settings for the top of the file, which never replace one that is there."""
    weighted: bool = False
    """Whether the weights of the links between routers are known. If not, their column is left out."""

    def add(self, heading: str, slot: int, lateness: float | None, **tables: tuple[str, Sequence[Row]]) -> None:
        """Add a site. Each table is a file's name and its rows, and is left out if it has none."""
        self.sections[heading] = {"slot": _duration(slot)}
        section = self.sections[heading]
        if lateness is not None:
            section["lateness"] = _duration(math.ceil(lateness / slot - 0.05) * slot)
        for setting, (name, rows) in tables.items():
            if rows:
                section[setting], self.tables[name] = name, rows

    def spare_disk(self, heading: str, slot: int, routers: int) -> None:
        """Have a large traffic site write only the flows that stand out, and its maps at most once a minute."""
        if routers > _FEW_ROUTERS:
            self.sections[heading]["top_flows"] = _TOP_FLOWS
            if slot < 60:
                self.sections[heading]["emit_every"] = 60 // slot

    def explain(self, heading: str, causes: Sequence[str], report: Report) -> None:
        """Report the slot and lateness of a site, and the `causes` that they follow from."""
        section = self.sections[heading]
        if causes:
            timing = f"A slot of {section['slot']} and a lateness of {section['lateness']}"
            report.inferred.append(f"{timing} for {heading}, from {' and '.join(causes)}.")
        else:
            report.unsettled.append(
                f"The sources show no rhythm for {heading}, so its slot of {section['slot']} is a guess."
            )


def usual_interval(intervals: Sequence[float | None]) -> float | None:
    """The interval that nine in ten keep to."""
    known = [interval for interval in intervals if interval]
    return round(float(np.quantile(known, 0.9, method="lower")), 1) or 0.1 if known else None


def slot_for(interval: float | None) -> int:
    """The shortest round duration that holds a poll, allowing for jitter."""
    if interval is None:
        return _DEFAULT_SLOT
    return next((slot for slot in _SLOTS if slot >= 0.95 * interval), _SLOTS[-1])


def _duration(seconds: int) -> str:
    return f"{seconds // 60}m" if seconds % 60 == 0 else f"{seconds}s"
