"""The cells of a site, and which of them each link crosses."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from operators.arrays import ranges
from operators.batch import Array, Floats
from operators.state import Axes

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array

_CHUNK = 1 << 16
"""Links times grid rows that are worked on at once, so that the temporaries stay in the cache."""
NEW_GRID: Axes = {"rows": None, "columns": None}
"""Tells `load` that a state was saved on another grid, so that nothing which is indexed by cell applies."""


def axis_sizes(shape: tuple[int, int]) -> dict[str, int]:
    """The lengths of a grid's two axes, under the names that declared state gives them."""
    return dict(zip(NEW_GRID, shape, strict=True))


def grid_changed(axes: Axes) -> bool:
    """Whether the state that is being loaded was saved on another grid."""
    return "rows" in axes


@dataclass(frozen=True)
class Grid:
    """Square cells that cover `area` (x0, y0, x1, y1) from its first corner. A field on it is indexed [y, x]."""

    area: tuple[float, float, float, float]
    cell: float

    @cached_property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        x0, y0, x1, y1 = self.area
        return max(1, math.ceil((y1 - y0) / self.cell - 1e-6)), max(1, math.ceil((x1 - x0) / self.cell - 1e-6))

    @cached_property
    def xs(self) -> Floats:
        """The centres of the columns."""
        return self.area[0] + self.cell * (np.arange(self.shape[1], dtype=float) + 0.5)

    @cached_property
    def ys(self) -> Floats:
        """The centres of the rows."""
        return self.area[1] + self.cell * (np.arange(self.shape[0], dtype=float) + 0.5)

    @property
    def side(self) -> float:
        """The length of the longer side."""
        return self.cell * max(self.shape)

    def centres(self) -> Floats:
        """The (x, y) of every cell, row by row."""
        return np.stack(np.meshgrid(self.xs, self.ys), axis=-1).reshape(-1, 2)

    def name(self, x: float, y: float) -> str:
        """A position in words, as exact as the cells are."""
        digits = max(0, 1 - math.floor(math.log10(self.cell * 1.000001) + 0.7))
        return f"({x:.{digits}f}, {y:.{digits}f})"

    def lengths(self, ends: Floats) -> Floats:
        """The length of each link (tx_x, tx_y, rx_x, rx_y), taken as at least a tenth of a cell."""
        lengths: Floats = np.maximum(np.hypot(ends[:, 2] - ends[:, 0], ends[:, 3] - ends[:, 1]), self.cell / 10)
        return lengths

    def weights(self, ends: Floats, ellipse: float) -> "Weights":
        """The normalised ellipse model, the paper's (4), for links given as rows of (tx_x, tx_y, rx_x, rx_y).

        A cell counts if the detour through its centre is less than `ellipse` (delta).
        """
        from scipy.sparse import csr_array

        size = max(1, _CHUNK // self.shape[0])
        pieces = [self._runs(ends[at : at + size], ellipse) for at in range(0, max(len(ends), 1), size)]
        counts, bounds = (np.concatenate(column) for column in zip(*pieces, strict=True))
        starts = np.zeros(len(ends) + 1, np.int32)
        np.cumsum(2 * counts, out=starts[1:])
        signs = np.ones(len(bounds))
        signs[::2] = -1
        edges = csr_array((signs, bounds, starts), (len(ends), math.prod(self.shape) + 1))
        return Weights(self.shape, edges, self.lengths(ends) ** -0.5)

    def recent_weights(self, ends: Floats, ellipse: float) -> "Weights":
        """`weights`, for links that are likely to be asked about again in this slot or the next."""
        return _cached_weights(self, ends.tobytes(), ellipse)

    def losses(self, field: Floats, ends: Floats, ellipse: float) -> Floats:
        """What any number of links lose to `field`, in dB, without holding all their weights at once."""
        if not field.any():
            return np.zeros(len(ends))
        size = 16 * _CHUNK // self.shape[0]
        pieces = (ends[at : at + size] for at in range(0, max(len(ends), 1), size))
        return np.concatenate([self.weights(piece, ellipse).losses(field) for piece in pieces])

    def _runs(self, ends: Floats, ellipse: float) -> tuple[Array, Array]:
        """How many rows each ellipse crosses, and where each crossing starts and stops in the flattened grid."""
        rows, columns = self.shape
        tx_x, tx_y, rx_x, rx_y = ((ends - self.area[:2] * 2) / self.cell - 0.5).T
        dx, dy, detour = (rx_x - tx_x) / 2, (rx_y - tx_y) / 2, ellipse / self.cell / 2
        focus = np.hypot(dx, dy)
        minor_squared = detour * (2 * focus + detour)
        height_squared = minor_squared + dy * dy
        width, slant = (focus + detour) * np.sqrt(minor_squared) / height_squared, dx * dy / height_squared
        x, y, height = tx_x + dx, tx_y + dy, np.sqrt(height_squared)
        lowest, beyond = np.clip([np.floor(y - height), np.ceil(y + height) + 1], 0, rows).astype(np.intp)
        row = ranges(lowest, counts := beyond - lowest)
        above = row - y.repeat(counts)
        half = np.sqrt(np.maximum(height_squared.repeat(counts) - above * above, 0)) * width.repeat(counts)
        middle = above * slant.repeat(counts) + x.repeat(counts)
        start, stop = np.maximum(np.floor(middle - half) + 1, 0), np.minimum(np.ceil(middle + half), columns)
        at = np.flatnonzero(stop > start)
        first = row.take(at) * columns
        bounds = np.empty(2 * len(at), np.int32)
        bounds[::2], bounds[1::2] = start.take(at) + first, stop.take(at) + first
        return np.diff(at.searchsorted(counts.cumsum()), prepend=0), bounds


@dataclass(frozen=True)
class Weights:
    """The links' weight matrices, the paper's W, as a linear map from fields to losses. Made by `Grid.weights`.

    An ellipse covers one run of cells in each row, and a run's sum is a difference of two running sums. So only
    the `edges` of the runs are kept, and a link costs two numbers a row however wide its ellipse is.
    """

    shape: tuple[int, int]
    edges: "csr_array"
    scale: Floats
    """One over the root of each link's length."""

    def __len__(self) -> int:
        return len(self.scale)

    def losses(self, field: Floats) -> Floats:
        """What each link loses to `field`: <W, F>."""
        running = np.zeros(field.size + 1)
        np.cumsum(field, out=running[1:])
        losses: Floats = self.scale * (self.edges @ running)
        return losses

    def spread(self, values: Floats) -> Floats:
        """The adjoint of `losses`: the sum of the links' weight matrices, each times its value."""
        return self.cover(self.scale * values)

    def cover(self, values: Floats) -> Floats:
        """For each cell, the plain sum of the values of the links that cross it."""
        return np.cumsum((self.transposed @ -values)[:-1]).reshape(self.shape)

    @cached_property
    def sizes(self) -> Floats:
        """How many cells each link crosses."""
        sizes: Floats = self.edges @ np.arange(self.edges.shape[1], dtype=float)
        return sizes

    def matrix(self) -> "csr_array":
        """The same map as a sparse matrix of links by flattened cells."""
        from scipy.sparse import csr_array

        start, stop = self.edges.indices[::2], self.edges.indices[1::2]
        runs, sizes = stop - start, self.sizes.astype(np.intp)
        cells = ranges(start, runs)
        parts = np.repeat(self.scale, sizes), cells, np.append(0, np.cumsum(sizes))
        return csr_array(parts, (len(self), math.prod(self.shape)))

    def join(self, other: "Weights") -> "Weights":
        """These links, then the other's."""
        from scipy.sparse import vstack

        return Weights(self.shape, vstack([self.edges, other.edges], "csr"), np.append(self.scale, other.scale))

    @cached_property
    def transposed(self) -> "csc_array":
        """`edges`, with a row for each cell."""
        return self.edges.T


@lru_cache(maxsize=16)
def _cached_weights(grid: Grid, ends: bytes, ellipse: float) -> Weights:
    return grid.weights(np.frombuffer(ends).reshape(-1, 4), ellipse)
