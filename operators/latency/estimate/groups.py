"""The groups of probed pairs that one fault can hit together."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from operators.arrays import ranges
from operators.batch import Array, Floats
from operators.latency.measure.paths import RoundTrips


class Scope(IntEnum):
    """What the pairs of a group have in common. Groups are numbered in this order."""

    SPAN = 0
    SOURCE = 1
    TARGET = 2
    HOST = 3
    """A node at either end."""
    ROUTER = 4
    """A node at either end or on the way."""
    SITE = 5
    PAIR = 6


class Members(NamedTuple):
    """Memberships, one for each element: a row of `PairRows`, its group, and the share of its probes in the group.

    `place` says which of the rows or groups that were asked for the membership belongs to.
    """

    place: Array
    row: Array
    group: Array
    share: Floats

    def where(self, mask: Array) -> "Members":
        """Some of the memberships."""
        return Members(*(column[mask] for column in self))


class Groups:
    """Every span, every node in each of its roles, the whole site, and then each probed pair on its own."""

    def __init__(self, nodes: int, paths: RoundTrips) -> None:
        self._nodes, self._paths = nodes, paths
        self._starts = np.cumsum([0, paths.spans, nodes, nodes, nodes, nodes, 1])
        self.shared = int(self._starts[Scope.PAIR])
        """The number of groups before the first pair's."""
        self.set_pairs(np.zeros(0, np.int64))

    def __len__(self) -> int:
        return self.shared + len(self.source)

    def set_pairs(self, pairs: Array) -> None:
        """Take the pair of each row, whenever there are more."""
        self.source, self.target = np.divmod(pairs, self._nodes)
        node = eye_array(self._nodes, dtype=np.float32, format="csr")
        spans, source, target = self._paths.crossing[pairs], node[self.source], node[self.target]
        self.hops = np.diff(spans.indptr)
        """By row: how many spans it crosses."""
        span_ends = node[self._paths.ends[:, 0]] + node[self._paths.ends[:, 1]]
        routers = (spans @ span_ends + source + target) / 2 if self._paths.spans else csr_array(source.shape)
        site, own = csr_array(np.ones((len(pairs), 1))), eye_array(len(pairs))
        blocks: list[Any] = [spans, source, target, source + target, routers, site, own]
        self._by_row: Any = csr_array(hstack(blocks)).astype(np.float32)
        self._by_group = self._by_row.T.tocsr()

    def number(self, scope: Scope, place: int) -> int:
        """The group of a span, node or row."""
        return int(self._starts[scope]) + place

    def scopes(self, groups: Array) -> Array:
        """The `Scope` of each group."""
        return self._starts.searchsorted(groups, "right") - 1

    def places(self, groups: Array) -> Array:
        """The span, node or row of each group."""
        places: Array = groups - self._starts[self.scopes(groups)]
        return places

    def locate(self, group: int) -> tuple[Scope, int]:
        """The inverse of `number`."""
        scope = Scope(int(self.scopes(np.array(group))))
        return scope, group - int(self._starts[scope])

    def of_rows(self, rows: Array) -> Members:
        """The memberships of some rows."""
        place, groups, shares = _entries(self._by_row, rows)
        return Members(place, rows[place], groups, shares)

    def of_groups(self, groups: Array) -> Members:
        """The memberships in some groups."""
        place, rows, shares = _entries(self._by_group, groups)
        return Members(place, rows, groups[place], shares)

    def twins(self, group: int, probed: Array) -> Array:
        """The spans and hosts that hold the same of the `probed` rows as this group, which probes cannot tell apart."""
        own = self.of_groups(np.array([group]))
        own = own.where(probed[own.row])
        others = self.of_rows(own.row[:1]).group
        others = others[np.isin(self.scopes(others), (Scope.SPAN, Scope.HOST)) & (others != group)]
        differences = abs(self._by_group[others] - self._by_group[np.full(len(others), group)]) @ probed
        twins: Array = np.sort(others[differences < 0.01])
        return twins


def _entries(matrix: "csr_array[np.float32]", lines: Array) -> tuple[Array, Array, Floats]:
    """For each entry in some rows of a matrix: its row's place in `lines`, its column, and its value."""
    first = matrix.indptr[lines]
    counts = matrix.indptr[lines + 1] - first
    place = np.arange(len(lines)).repeat(counts)
    at = ranges(first, counts)
    return place, matrix.indices[at], matrix.data[at].astype(float)
