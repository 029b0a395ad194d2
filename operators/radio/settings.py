"""How a radio site is configured."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct, structs

from operators.batch import Array, Batch, Floats, Names
from operators.radio.frame import Area, Frame, Projection
from operators.radio.grid import Grid
from operators.radio.samples import Coordinate, Decibels, Floor, Latitude, Longitude
from operators.schema import Name, Positive, Refusal, Row, Settings

MAX_RADIOS = 10_000
MAX_CELLS = 250_000
MAX_CELLS_A_SIDE = 2_000
DEFAULT_CELLS_A_SIDE = 40

Length = Annotated[float, Meta(ge=1e-7, le=1e10)]


class Radio(Row, frozen=True, kw_only=True):
    """A radio that stays in one place. If that place is not given, it is estimated."""

    name: Name
    x: Coordinate | None = None
    y: Coordinate | None = None
    lat: Latitude | None = None
    lon: Longitude | None = None
    z: Coordinate | None = None
    floor: Floor | None = None
    tx_power_dbm: Decibels | None = None


class PathLoss(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """With nothing in the way, a link of length d is heard at `gain_db - 10 * exponent * log10(d)` dBm."""

    gain_db: Decibels
    exponent: Annotated[float, Meta(ge=0, le=10)]
    floor_db: Decibels = 15.0
    further_floor_db: Decibels = 4.0
    """What a link loses to the first floor that it passes through, and to each further one."""


class FloorPlan(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """An image for the page to draw under the maps. By default it spans the site's area and serves every floor."""

    image: Annotated[str, Meta(title="path", min_length=1)]
    floor: Floor | None = None
    area: tuple[Coordinate, Coordinate, Coordinate, Coordinate] | None = None

    def __post_init__(self) -> None:
        if self.area and (self.area[2] == self.area[0] or self.area[3] <= self.area[1]):
            raise ValueError("a plan's area is [x0, y0, x1, y1], with x1 above x0 and y1 above y0")


class Track(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A GPX or CSV file of where a device was. It places the readings of a survey that have only a time."""

    file: Annotated[str, Meta(title="path", min_length=1)]
    device: Name | None = None


class SurveyColumns(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The headers under which a survey's file has these things, where they are not the usual ones."""

    time: Name | None = None
    x: Name | None = None
    y: Name | None = None
    lat: Name | None = None
    lon: Name | None = None
    z: Name | None = None
    floor: Name | None = None
    rx: Name | None = None
    radio: Name | None = None
    rss_dbm: Name | None = None

    def named(self) -> dict[str, str]:
        """Those that are set."""
        return {role: header for role, header in structs.asdict(self).items() if header is not None}


class RadioSettings(Settings, frozen=True, kw_only=True):
    """An area with radios in or around it. All lengths are in one unit, which is metres for a site in degrees."""

    nodes: tuple[Radio, ...] = ()
    area: tuple[Coordinate, Coordinate, Coordinate, Coordinate] | None = None
    cell: Length | None = None
    ellipse: Length | None = None
    path_loss: PathLoss | None = None
    method: Literal["averaged", "sgd"] = "averaged"
    nuclear: Positive | None = None
    l1: Positive | None = None
    threshold: Positive = 15.0
    coordinates: Literal["plain", "degrees"] = "plain"
    floor_height: Length = 3.0
    plans: tuple[FloorPlan, ...] = ()
    columns: SurveyColumns = SurveyColumns()
    not_heard: tuple[Decibels, ...] = ()
    tracks: tuple[Track, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.nodes) > MAX_RADIOS:
            raise ValueError(f"nodes lists {len(self.nodes):,} radios; a site takes at most {MAX_RADIOS:,}")
        for name, count in Counter(radio.name for radio in self.nodes).items():
            if count > 1:
                raise ValueError(f"nodes lists the radio {name!r} {count} times")
        for radio in self.nodes:
            self._check_position(radio)
        rows, columns = self.grid.shape
        if rows * columns > MAX_CELLS or max(rows, columns) > MAX_CELLS_A_SIDE:
            raise ValueError(
                f"area and cell give a grid of {columns:,} by {rows:,} cells; a site takes at most {MAX_CELLS:,} "
                f"cells and {MAX_CELLS_A_SIDE:,} a side, so raise cell"
            )

    @property
    def axes(self) -> tuple[str, str]:
        """What x and y are called in samples and tables."""
        return ("lon", "lat") if self.coordinates == "degrees" else ("x", "y")

    @cached_property
    def projection(self) -> Projection:
        """From the site's coordinates to the plane, on which the grid and all estimates lie."""
        if self.coordinates == "plain":
            return Projection()
        west, south, east, north = area = self.area or self._box()
        if max(abs(west), abs(east)) > 180 or max(abs(south), abs(north)) >= 90:
            raise ValueError("area is [west, south, east, north] in degrees: within 180 of longitude, 90 of latitude")
        return Projection.around(area)

    @cached_property
    def grid(self) -> Grid:
        """The cells; by default 40 along the longer side of the box round the radios."""
        x0, y0, x1, y1 = self.projection.to_plane(self.area or self._box()).tolist()
        if min(x1 - x0, y1 - y0) < 1e-6:
            if self.area is None:
                raise ValueError(f"the radios in nodes span no area; set area = {self._area_form}")
            order = "west of east and south of north" if self.projection.degrees else "x1 above x0 and y1 above y0"
            raise ValueError(f"area is {self._area_form}, with {order}")
        return Grid((x0, y0, x1, y1), self.cell or max(x1 - x0, y1 - y0) / DEFAULT_CELLS_A_SIDE)

    @cached_property
    def frame(self) -> Frame:
        """For saying positions on the grid to people."""
        return Frame(self.projection, self.grid)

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

    @cached_property
    def listed_at(self) -> Floats:
        """The position on the plane of each radio in `nodes`; NaN if it is not given."""
        return self.projection.to_plane(self._given_positions())

    @cached_property
    def placed(self) -> dict[str, int]:
        """The part of `listed` whose positions are given."""
        return {name: row for name, row in self.listed.items() if not math.isnan(self.listed_at[row, 0])}

    def is_far(self, x: float, y: float) -> bool:
        """Whether a place in the site's coordinates is further outside the area than the area is wide."""
        (x0, y0, x1, y1), (x, y) = self.grid.area, self.projection.to_plane([x, y]).tolist()
        return bool(max(x0 - x, x - x1, y0 - y, y - y1) > self.grid.side)

    def layout(self) -> dict[str, object]:
        """What a page needs to draw the site. `aspect` is a unit of y over a unit of x, in length."""
        x_scale, y_scale = self.projection.metres_a_degree
        shape = {"area": self.frame.area, "cell": self.grid.cell, "aspect": y_scale / x_scale}
        return shape | {"coordinates": self.coordinates, "plans": len(self.plans)}

    def source_names(self) -> list[str]:
        return list(self.listed)

    def senders(self, batch: Batch) -> Names:
        return batch.names["rx"]

    def screen(self, batch: Batch) -> Iterator[Refusal]:
        unplaced = np.ones(len(batch), bool)
        for end in ends_of(batch):
            x, y = (np.isnan(column(batch, f"{end}_{axis}")) for axis in self.axes)
            yield from self._misplaced(batch, end, x, y)
            unplaced &= x & (batch.names[end].lookup(self.placed) < 0)
        who = "one of tx and rx" if batch.kind == "rss" else "rx"
        yield Refusal(unplaced, "bad_position", lambda _: f"{who} needs a position, in nodes or in the sample")
        if batch.kind == "rss":
            tx, rx = batch.names["tx"], batch.names["rx"]
            same = tx.lookup({label: code for code, label in enumerate(rx.labels)}) == rx.codes
            yield Refusal(same, "self_link", lambda row: f"tx and rx are both {rx.at(row)!r}")

    def _misplaced(self, batch: Batch, end: str, no_x: Array, no_y: Array) -> Iterator[Refusal]:
        names, fields = batch.names[end], " and ".join(f"{end}_{axis}" for axis in self.axes)
        yield Refusal(no_x != no_y, "bad_position", lambda _: f"{fields} must be given together")
        if self.projection.degrees:
            no_fix = (column(batch, f"{end}_lat") == 0) & (column(batch, f"{end}_lon") == 0)
            yield Refusal(no_fix, "bad_position", lambda _: f"{fields} are 0, as from a GPS receiver with no fix")
        other = f"{end}_x" if self.projection.degrees else f"{end}_lat"
        yield Refusal(
            no_x & ~np.isnan(column(batch, other)),
            "bad_position",
            lambda _: f"the sample has {other}, but the site takes {fields}; see its setting coordinates",
        )
        yield Refusal(
            no_x & (names.lookup(self.listed) < 0),
            "unknown_radio",
            lambda row: f"the site has no radio {names.at(row)!r}; add it to nodes, or give {fields}",
        )

    def _check_position(self, radio: Radio) -> None:
        x, y = (getattr(radio, axis) for axis in self.axes)
        if (x is None) != (y is None):
            raise ValueError(f"nodes gives {radio.name!r} only one of {' and '.join(self.axes)}")
        if x is None and any(value is not None for value in (radio.x, radio.y, radio.lat, radio.lon)):
            remedy = "lat and lon" if self.coordinates == "degrees" else 'x and y, or set coordinates = "degrees"'
            raise ValueError(f"nodes places {radio.name!r} in other coordinates than the site's; give {remedy}")

    def _given_positions(self) -> Floats:
        return np.array([[getattr(radio, axis) for axis in self.axes] for radio in self.nodes], float).reshape(-1, 2)

    @property
    def _area_form(self) -> str:
        return "[west, south, east, north]" if self.coordinates == "degrees" else "[x0, y0, x1, y1]"

    def _box(self) -> Area:
        positions = self._given_positions()
        if not len(positions := positions[~np.isnan(positions[:, 0])]):
            remedy = "tomostream discover works it out from a survey"
            raise ValueError(f"a radio site needs area = {self._area_form}, or nodes to take it from; {remedy}")
        (x0, y0), (x1, y1) = positions.min(axis=0).tolist(), positions.max(axis=0).tolist()
        return x0, y0, x1, y1


def ends_of(batch: Batch) -> tuple[str, ...]:
    """The fields of a batch that name a radio."""
    return ("tx", "rx") if batch.kind == "rss" else ("rx",)


def column(batch: Batch, field: str) -> Floats:
    """An optional number of each sample: all NaN if this kind of sample has no such field."""
    return batch[field] if field in batch.numbers else np.full(len(batch), np.nan)
