"""A site's own coordinates, and the flat plane on which it is modelled."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from operators.batch import Array, Floats
from operators.radio.grid import Grid

Area = tuple[float, float, float, float]

_EQUATOR_METRES = 6_378_137.0
_ECCENTRICITY_SQUARED = 0.00669438
"""The WGS 84 ellipsoid."""


@dataclass(frozen=True)
class Projection:
    """From longitude and latitude to metres east and north of `origin`. The default leaves positions as they are.

    It is equirectangular, so at 50 km north or south of the area's middle, lengths are off by about 1%.
    Arrays hold x and y in turn along their last axis, for any number of points.
    """

    origin: tuple[float, float] = (0.0, 0.0)
    metres_a_degree: tuple[float, float] = (1.0, 1.0)

    @classmethod
    def around(cls, area: Area) -> "Projection":
        """For west, south, east and north: zero at the south-west corner, and true to scale in the middle."""
        latitude = math.radians((area[1] + area[3]) / 2)
        bulge = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
        across = math.radians(_EQUATOR_METRES) / math.sqrt(bulge)
        return cls((area[0], area[1]), (across * math.cos(latitude), across * (1 - _ECCENTRICITY_SQUARED) / bulge))

    @property
    def degrees(self) -> bool:
        """Whether the site's coordinates are longitude and latitude."""
        return self.metres_a_degree != (1.0, 1.0)

    def to_plane(self, positions: ArrayLike) -> Floats:
        """The site's coordinates on the plane."""
        given = np.asarray(positions, float)
        if not self.degrees:
            return given
        offsets = given.reshape(-1, 2) - self.origin
        offsets[:, 0] -= 360 * np.round(offsets[:, 0] / 360)
        plane: Floats = (offsets * self.metres_a_degree).reshape(given.shape)
        return plane

    def to_site(self, positions: ArrayLike) -> Floats:
        """The inverse of `to_plane`. Longitudes go on past 180 in an area that crosses it."""
        given = np.asarray(positions, float)
        site: Floats = (given.reshape(-1, 2) / self.metres_a_degree + self.origin).reshape(given.shape)
        return site

    def taken_from(self, other: "Projection", positions: Floats) -> Floats:
        """Positions on another projection's plane, on this one's."""
        return positions if other == self else self.to_plane(other.to_site(positions))

    def to_array(self) -> Floats:
        """The origin and the scale as two rows, for saved state."""
        return np.array([self.origin, self.metres_a_degree], float)

    @classmethod
    def from_array(cls, saved: Floats) -> "Projection":
        """The inverse of `to_array`."""
        return cls(*(tuple(pair) for pair in saved.tolist()))


@dataclass(frozen=True)
class Frame:
    """Converts positions on the plane for maps and alerts. At a site in degrees, x is longitude and y latitude."""

    projection: Projection
    grid: Grid

    @property
    def area(self) -> list[float]:
        """The grid's area."""
        area: list[float] = self.projection.to_site(self.grid.area).tolist()
        return area

    @cached_property
    def cell_labels(self) -> tuple[list[float], list[float]]:
        """The `labels` of the grid's own columns and rows."""
        return self.labels(self.grid.xs, self.grid.ys)

    def labels(self, xs: Floats, ys: Floats) -> tuple[list[float], list[float]]:
        """The labels of a map's columns and rows."""
        (x0, y0), (x_scale, y_scale) = self.projection.origin, self.projection.metres_a_degree
        digits = 11 if self.projection.degrees else 14
        columns, rows = (
            [float(f"{centre:.{digits}g}") for centre in axis.tolist()]
            for axis in (x0 + xs / x_scale, y0 + ys / y_scale)
        )
        return columns, rows

    def name(self, x: float, y: float) -> str:
        """A position in words, as exact as the cells are. In degrees, latitude comes first, as on any map."""
        if not self.projection.degrees:
            return self.grid.name(x, y)
        place = self.details(x, y)
        digits = max(0, math.ceil(math.log10(2 * self.projection.metres_a_degree[1] / self.grid.cell)))
        return f"({place['lat']:.{digits}f}, {place['lon']:.{digits}f})"

    def details(self, x: float, y: float) -> dict[str, float]:
        """A position for an alert's details: `x` and `y`, and in degrees also `lat` and `lon`."""
        if not self.projection.degrees:
            return {"x": x, "y": y}
        lon, lat = self.projection.to_site([x, y]).round(8).tolist()
        return {"x": lon, "y": lat, "lat": lat, "lon": lon - 360 * (lon > 180)}


def are_near(places: Floats) -> Array:
    """Which of these rows of x and y belong together. The others lie further from them than twice their extent."""
    low, high = np.quantile(places, 0.01, axis=0, method="higher"), np.quantile(places, 0.99, axis=0, method="lower")
    reach = 2 * (high - low).max() if len(places) >= 10 and (high > low).any() else np.inf
    return np.asarray(((places >= low - reach) & (places <= high + reach)).all(axis=1))
