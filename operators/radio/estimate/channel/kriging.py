"""Kriging of one radio's residuals (its links' RSS less the trend) over the positions of the links' other ends."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from operators.batch import Array, Floats

MAX_EXACT = 700
NEIGHBOURS, TILE = 400, 100
"""Beyond `MAX_EXACT` points, they are cut into tiles, and each tile is kriged from the points nearest to it."""
LEVEL = 0.15
"""The variance of a radio's own level, and of its level on each floor, as a share of the sill."""
NEAR = 0.05
"""Within this share of the site's side from the radio, a bearing says little."""
SHARED_CHANGE = 0.5
"""The share of a point's change over time that its neighbours have too."""
NEGLIGIBLE = 1e-3
_CHUNK = 2_000


class Covariance(NamedTuple):
    """How alike the residuals at two points are, as a share of the sill. Lengths are shares of the site's side.

    It has two exponential parts. One falls with the distance between the points, as in Gudmundson, "Correlation
    Model for Shadow Fading in Mobile Radio Systems". The other falls with the angle between them as the radio sees
    it, since a wall shades all that lies behind it, and an antenna is not the same all round.
    """

    reach: float = 0.1
    angle: float = 0.7
    by_angle: float = 0.7
    """The size of the second part over the first."""
    nugget: float = 0.3
    """What is peculiar to each point, such as its multipath."""
    floors: float = 1.0
    """Across so many floors, likeness falls by e."""

    def between(self, apart: "Separation") -> Floats:
        """The matrix for two sets of points, without the nugget."""
        matrix = np.exp(apart.distance * (-1 / self.reach))
        matrix += self.by_angle * np.exp(apart.angle * (-1 / self.angle))
        matrix *= 1 / (1 + self.by_angle)
        matrix += LEVEL
        if apart.floors is not None:
            matrix *= np.exp(apart.floors * (-1 / self.floors))
        return np.add(matrix, LEVEL, dtype=float)

    @property
    def prior(self) -> float:
        """The variance at a point about which nothing is known."""
        return 1 + 2 * LEVEL + self.nugget


_BOUNDS = np.log([Covariance(0.003, 0.05, 0.02, 0.01, 0.1), Covariance(1, 4, 20, 30, 20)])


class Separation(NamedTuple):
    """For each pair of points from two sets, how far apart they are. Single precision halves the time of `exp`."""

    distance: Array
    angle: Array
    floors: Array | None

    @classmethod
    def of(cls, first: Floats, second: Floats) -> "Separation":
        """Points are rows of x, y, z and floor, with x and y measured from the radio."""
        one, other = _axes(first), _axes(second)
        squares = one[:5, :, None] - other[:5, None]
        squares *= squares
        several_floors = np.count_nonzero(np.append(one[5], other[5]) != other[5, 0])
        floors = np.abs(one[5, :, None] - other[5]) if several_floors else None
        return cls(np.sqrt(squares[0] + squares[1] + squares[2]), np.sqrt(squares[3] + squares[4]), floors)


def _axes(points: Floats) -> Array:
    """A row each for x, y, z, the two parts of the bearing, and the floor."""
    x, y, z, floor = points.T
    length = np.sqrt(x * x + y * y + NEAR**2)
    return np.array([x, y, z, x / length, y / length, floor], np.float32)


@dataclass(frozen=True)
class Residuals:
    """What was measured round one radio, less the trend."""

    points: Floats
    """As in `Separation.of`."""
    db: Floats
    noise: Floats
    """The variance of each beyond the nugget, as a share of the sill."""
    stale: Floats
    """The variance by which each has changed since it was measured, as a share of the sill."""

    def __len__(self) -> int:
        return len(self.db)

    def select(self, rows: Array) -> "Residuals":
        """Some of them."""
        return Residuals(self.points[rows], self.db[rows], self.noise[rows], self.stale[rows])

    def sample(self, size: int) -> "Residuals":
        """At most so many: half close to the latest, which shows the nugget, and half spread over all."""
        if len(self) <= size:
            return self
        latest = self.points[len(self) - 1 - self.stale[::-1].argmin()]
        near = np.argsort(np.linalg.norm(self.points - latest, axis=1), kind="stable")[: size // 2]
        return self.select(np.union1d(near, np.linspace(0, len(self) - 1, size // 2).astype(np.intp)))

    def factor(self, covariance: Covariance, apart: Separation) -> Floats:
        """The lower Cholesky factor of their covariance. `apart` is their separation from each other.

        What has changed since two points were measured is alike for both, as far as they are close and both old.
        """
        from scipy.linalg import cholesky

        matrix, noise = covariance.between(apart), covariance.nugget + self.noise
        if self.stale.max() > NEGLIGIBLE:
            matrix *= 1 + np.minimum(self.stale, self.stale[:, None]) * (SHARED_CHANGE / (1 + 2 * LEVEL))
            noise = noise + (1 - SHARED_CHANGE) * self.stale
        matrix.flat[:: len(self) + 1] += noise
        lower: Floats = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        return lower


def krige(known: Residuals, covariance: Covariance, points: Floats, *, variances: bool) -> tuple[Floats, Floats]:
    """The expected residual at each point, and the variance left there as a share of the sill.

    Without `variances`, which take most of the time, they are all the prior's. No point's answer depends on the others.
    """
    from scipy.linalg import cho_solve, solve_triangular

    means, left = np.zeros(len(points)), np.full(len(points), covariance.prior)
    for near, asked in _neighbourhoods(known, points):
        lower = near.factor(covariance, Separation.of(near.points, near.points))
        weights = cho_solve((lower, True), near.db, check_finite=False)
        for rows in np.array_split(asked, math.ceil(len(asked) / _CHUNK)):
            cross = covariance.between(Separation.of(points[rows], near.points))
            means[rows] = cross @ weights
            if variances:
                left[rows] -= np.square(solve_triangular(lower, cross.T, lower=True, check_finite=False)).sum(axis=0)
    return means, np.maximum(left, covariance.nugget)


def sill_of(samples: Sequence[Residuals], covariance: Covariance) -> float:
    """The sill in dB² at which the errors of leaving out each point are as large as kriging says they are."""
    from scipy.linalg import cho_solve

    total = 0.0
    for one in samples:
        inverse = cho_solve((one.factor(covariance, Separation.of(one.points, one.points)), True), np.eye(len(one)))
        total += float(((inverse @ one.db) ** 2 / inverse.diagonal()).sum())
    return total / sum(map(len, samples))


def improved(covariance: Covariance, samples: Sequence[Residuals]) -> Covariance:
    """One sweep of coordinate descent toward the likeliest covariance, with a weak pull toward the default."""
    from scipy.linalg import solve_triangular

    apart = [Separation.of(one.points, one.points) for one in samples]
    count, default = sum(map(len, samples)), np.log(Covariance())

    def cost(logs: Floats) -> float:
        """Minus twice the log-likelihood, at the best sill."""
        squares, volume = 1e-9, 0.0
        for one, separation in zip(samples, apart, strict=True):
            lower = one.factor(Covariance(*np.exp(logs).tolist()), separation)
            squares += np.square(solve_triangular(lower, one.db, lower=True, check_finite=False)).sum()
            volume += 2 * np.log(lower.diagonal()).sum()
        return float(count * math.log(squares) + volume + np.square(logs - default).sum())

    logs, step = np.log(covariance), 0.3
    several_floors = any(one.floors is not None for one in apart)
    for direction in np.eye(len(logs))[: len(logs) if several_floors else -1]:
        below, here, above = (cost(logs + sign * step * direction) for sign in (-1, 0, 1))
        newton = step * (below - above) / (2 * max(below + above - 2 * here, 1e-9))
        logs = (logs + np.clip(newton, -2 * step, 2 * step) * direction).clip(*_BOUNDS)
    return Covariance(*np.exp(logs).tolist())


def _neighbourhoods(known: Residuals, points: Floats) -> Iterator[tuple[Residuals, Array]]:
    """Sets of known points that are small enough to factor, each with the rows of `points` that it answers."""
    if len(known) <= MAX_EXACT:
        yield known, np.arange(len(points))
        return
    from scipy.spatial import KDTree

    tiles, tile_of = _tiles(known.points, np.arange(len(known))), np.zeros(len(known), np.intp)
    for number, rows in enumerate(tiles):
        tile_of[rows] = number
    tree = KDTree(known.points)
    asked = tile_of[tree.query(points)[1]]
    for number in np.unique(asked).tolist():
        tile = known.points[tiles[number]]
        around = np.union1d(tiles[number], tree.query(tile[:: 1 + len(tile) // 8], NEIGHBOURS)[1])
        nearest = np.argsort(KDTree(tile).query(known.points[around])[0], kind="stable")[:NEIGHBOURS]
        yield known.select(around[nearest]), np.flatnonzero(asked == number)


def _tiles(points: Floats, rows: Array) -> list[Array]:
    """These rows, halved along their widest axis until no part is larger than `TILE`."""
    if len(rows) <= TILE:
        return [rows]
    order = np.argsort(points[rows, np.ptp(points[rows], axis=0).argmax()], kind="stable")
    return [tile for half in np.array_split(rows[order], 2) for tile in _tiles(points, half)]
