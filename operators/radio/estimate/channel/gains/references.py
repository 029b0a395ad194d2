"""What a link was heard at before: its own earlier mean, or else that of the links round it."""

from typing import NamedTuple

import numpy as np

from operators.batch import Array, Floats
from operators.radio.estimate.channel.channel_map import Tuning
from operators.radio.estimate.channel.propagation import Propagation
from operators.radio.measure.link_means import LEAST_SCATTER, LinkMeans

NEIGHBOURS = 4
OLDER_SECONDS = 300
"""By how much a neighbour must be older. One from the same pass would share any error of the gains."""
FARTHEST = 0.1
"""A neighbour lies within the reach of the shadowing, and within this share of the site's side."""


class References(NamedTuple):
    """One entry for each link."""

    dbm: Floats
    """Less the gains. NaN if nothing like the link was heard before."""
    variance: Floats
    """Of a sample about it, if nothing has changed."""
    age: Floats
    """In seconds."""
    own: Array
    """Whether it is the link's own mean."""


def references(asked: Array, roams: Array, links: LinkMeans, propagation: Propagation, tuning: Tuning) -> References:
    """`asked` holds rows of `LinkMeans`, and `roams` says for each side whether its radio moves about."""
    own = asked["before_weight"] > 0
    variance = max(links.scatter, LEAST_SCATTER) * (1 + 1 / np.maximum(asked["before_weight"], 1))
    found = References(np.where(own, asked["before_dbm"], np.nan), variance, asked["pause"].copy(), own)
    rows = np.flatnonzero(~own & roams[sides_of(asked["key"])].any(axis=1))
    if not len(rows) or not len(old := np.flatnonzero(links.heard_at <= links.now - OLDER_SECONDS)):
        return found
    from scipy.spatial import KDTree

    reach, asked = tuning.covariance.reach * links.grid.side, asked[rows]
    radius = min(reach, FARTHEST * links.grid.side)
    points = _points(asked["key"], asked["ends"] / radius, asked["levels"], roams)
    known = _points(links.radios[old], links.ends[old] / radius, links.levels[old], roams)
    near = ((known > points.min(axis=0) - 1) & (known < points.max(axis=0) + 1)).all(axis=1)
    if not near.any():
        return found
    tree = KDTree(known[near], balanced_tree=False)
    distance, nearest = map(np.asarray, tree.query(points, NEIGHBOURS, distance_upper_bound=1))
    row, nth = np.nonzero(np.isfinite(distance))
    others, count = old[near][nearest[row, nth]], np.bincount(row, minlength=len(rows))
    residuals = links.rss_dbm[others] - propagation.predict(
        links.ends[others], links.radios[others], links.levels[others]
    )
    unlike = -2 * np.expm1(-distance[row, nth] * radius / reach)
    residual, unlike, heard_at = (
        np.bincount(row, one, len(rows)) / np.where(count, count, np.nan)
        for one in (residuals, unlike, links.heard_at[others])
    )
    found.dbm[rows] = propagation.predict(asked["ends"], asked["key"][:, :2], asked["levels"]) + residual
    found.variance[rows] += tuning.sill * (unlike + tuning.covariance.nugget * (1 + 1 / np.maximum(count, 1)))
    found.age[rows] = links.now - heard_at
    return found


def sides_of(keys: Array) -> Array:
    """The two sides of links whose rows begin with their radios. A side is `2 * radio` as tx, and one more as rx."""
    sides: Array = 2 * keys[:, :2] + [0, 1]
    return sides


def _points(keys: Array, ends: Floats, levels: Floats, roams: Array) -> Floats:
    """Links that lie within 1 of each other have the same fixed radio and floors, whichever radio roamed."""
    moving = roams[sides_of(keys)]
    return np.hstack([np.where(moving, -2, 2 * keys[:, :2]), ends * np.repeat(moving, 2, axis=1), 2 * levels[:, ::2]])
