"""How a radio site is configured."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from operators.batch import Batch, Names
from operators.radio.grid import Grid
from operators.radio.samples import Coordinate, Decibels
from operators.schema import Name, Positive, Refusal, Row, Settings

MAX_RADIOS = 10_000
MAX_CELLS = 250_000
MAX_CELLS_A_SIDE = 2_000
DEFAULT_CELLS_A_SIDE = 40

Length = Annotated[float, Meta(ge=1e-7, le=1e10)]


class Radio(Row, frozen=True, kw_only=True):
    """A radio that stays in one place."""

    name: Name
    x: Coordinate
    y: Coordinate


class PathLoss(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """With nothing in the way, a link of length d is heard at `gain_db - 10 * exponent * log10(d)` dBm."""

    gain_db: Decibels
    exponent: Annotated[float, Meta(ge=0, le=10)]


class RadioSettings(Settings, frozen=True, kw_only=True):
    """An area with radios in or around it. All lengths are in one unit, which can be any."""

    nodes: tuple[Radio, ...] = ()
    area: tuple[Coordinate, Coordinate, Coordinate, Coordinate] | None = None
    cell: Length | None = None
    ellipse: Length | None = None
    path_loss: PathLoss | None = None
    method: Literal["averaged", "sgd"] = "averaged"
    nuclear: Positive | None = None
    l1: Positive | None = None
    threshold: Positive = 15.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.nodes) > MAX_RADIOS:
            raise ValueError(f"nodes lists {len(self.nodes):,} radios; a site takes at most {MAX_RADIOS:,}")
        for name, count in Counter(radio.name for radio in self.nodes).items():
            if count > 1:
                raise ValueError(f"nodes lists the radio {name!r} {count} times")
        rows, columns = self.grid.shape
        if rows * columns > MAX_CELLS or max(rows, columns) > MAX_CELLS_A_SIDE:
            raise ValueError(
                f"area and cell give a grid of {columns:,} by {rows:,} cells; a site takes at most {MAX_CELLS:,} "
                f"cells and {MAX_CELLS_A_SIDE:,} a side, so raise cell"
            )

    @cached_property
    def grid(self) -> Grid:
        """The cells; by default 40 along the longer side of the box round the radios."""
        x0, y0, x1, y1 = area = self.area or self._box()
        if min(x1 - x0, y1 - y0) < 1e-6:
            if self.area is None:
                raise ValueError("the radios in nodes span no area; set area = [x0, y0, x1, y1]")
            raise ValueError("area is [x0, y0, x1, y1], with x1 above x0 and y1 above y0")
        return Grid(area, self.cell or max(x1 - x0, y1 - y0) / DEFAULT_CELLS_A_SIDE)

    @property
    def detour(self) -> float:
        """`ellipse`, or the one that makes a link half as long as the area two cells wide."""
        return self.ellipse or 4 * self.grid.cell**2 / self.grid.side

    @property
    def memory_slots(self) -> float:
        """`memory` in slots; infinite if it is forever or not set."""
        return math.inf if self.memory is None else self.memory / self.slot

    @cached_property
    def listed(self) -> dict[str, int]:
        """Each radio's row in `nodes`."""
        return {radio.name: row for row, radio in enumerate(self.nodes)}

    def source_names(self) -> list[str]:
        return list(self.listed)

    def senders(self, batch: Batch) -> Names:
        return batch.names["rx"]

    def screen(self, batch: Batch) -> Iterator[Refusal]:
        for end in ends_of(batch):
            yield from self._unplaced(batch, end)
        if batch.kind == "rss":
            tx, rx = batch.names["tx"], batch.names["rx"]
            same = tx.lookup({label: code for code, label in enumerate(rx.labels)}) == rx.codes
            yield Refusal(same, "self_link", lambda row: f"tx and rx are both {rx.at(row)!r}")

    def _unplaced(self, batch: Batch, end: str) -> Iterator[Refusal]:
        names, no_x, no_y = batch.names[end], np.isnan(batch[f"{end}_x"]), np.isnan(batch[f"{end}_y"])
        yield Refusal(no_x != no_y, "bad_position", lambda _: f"{end}_x and {end}_y must be given together")
        yield Refusal(
            no_x & (names.lookup(self.listed) < 0),
            "unknown_radio",
            lambda row: f"the site has no radio {names.at(row)!r}; add it to nodes, or give {end}_x and {end}_y",
        )

    def _box(self) -> tuple[float, float, float, float]:
        if not self.nodes:
            raise ValueError("a radio site needs area = [x0, y0, x1, y1], or nodes to take it from")
        xs, ys = [radio.x for radio in self.nodes], [radio.y for radio in self.nodes]
        return min(xs), min(ys), max(xs), max(ys)


def ends_of(batch: Batch) -> tuple[str, ...]:
    """The fields of a batch that name a radio."""
    return ("tx", "rx") if batch.kind == "rss" else ("rx",)
