"""Which addresses, ports, protocols and networks make up a change in some flows' traffic."""

import ipaddress
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from operators.addresses import address_text, is_given, is_ipv4
from operators.arrays import mixed
from operators.batch import Array, Floats
from operators.protocols import NAMES
from operators.traffic.flow_sample import TALKER_FIELDS

MOST = 0.5
"""The share of the excess that the values named for one field must make up together."""
MIN_SHARE, MAX_VALUES = 0.2, 3
LIFT, MIN_LIFT = 0.3, 0.02
"""A value stands out if its share of the excess lies `LIFT` of the way from its usual share to 1, and exceeds that
share by `MIN_LIFT` and by `STANDARD_ERRORS` of the samples."""
STANDARD_ERRORS = 3.0
GROWTH, GROWTH_ALONE = 3.0, 1.5
"""Large talkers swing by chance. So a value's traffic must also have changed by a factor `GROWTH` times that of the
rest, or `GROWTH_ALONE` times if it makes up `NEARLY_ALL` of the excess."""
CROWD = 2.0
"""A value's share must be this many times that of the largest value for which there is no room. Where talkers come
and go, many are new in any slot, and none of them is news."""
NEARLY_ALL = 0.85
"""Of what the widest prefix explains, the part that a narrower one must explain to be named in its place. From this
share, a flow's only host is named though it is no surprise, and beside another talker so is a protocol or a port."""
_LENGTHS = {True: range(127, 103, -1), False: (120, 112, 96, *range(64, 15, -4))}
"""Of the prefixes that are tried, in 128 bits, by whether they are IPv4: from /31 to /8, and from /120 to /16."""
_ALL = 2**128 - 1


class Talker(NamedTuple):
    field: str
    value: str | int
    share: float


class _Value(NamedTuple):
    row: int
    """A record that has it."""
    share: float
    usual_share: float
    stands_out: bool


class Change:
    """Two samples of the same flows, as in `talkers.sample`: one of a slot, and one of usual slots."""

    def __init__(self, records: Array, now: Floats, usual: Floats, exact: Array) -> None:
        """Each record stands for bit/s in `now` or in `usual`, and is 0 in the other. `exact` marks the records that
        were certain to be sampled. The two sums must differ."""
        self._records, self._now, self._usual = records, now, usual
        self._excess = float(now.sum() - usual.sum())
        self._exact = exact

    def talkers(self) -> list[Talker]:
        """In the order of `TALKER_FIELDS`; empty if nothing stands out."""
        named: dict[str, list[Talker]] = {}
        companions: dict[str, list[Talker]] = {}
        for field in TALKER_FIELDS:
            column = self._records[field]
            if column.ndim > 1:
                named[field] = list(self._addresses(field, column))
                continue
            values = self._largest(column, column != 0, rare_below=MIN_SHARE)
            pairs = [(Talker(field, _spelled(field, int(column[one.row])), one.share), one) for one in values]
            named[field] = _most([talker for talker, one in pairs if one.stands_out])
            if not field.endswith("_as"):
                companions[field] = [talker for talker, one in pairs if one.share >= NEARLY_ALL]
        if not any(named.values()):
            return []
        return [talker for field in TALKER_FIELDS for talker in named[field] or companions.get(field, [])]

    def _addresses(self, field: str, column: Array) -> Iterator[Talker]:
        """A few hosts, or else the narrowest prefix, that explain nearly as much as any prefix does."""
        given, four = is_given(column), is_ipv4(column)
        values = self._largest(mixed(column.T), given, rare_below=math.inf)
        hosts = [one for one in values if one.stands_out or min(one.share, one.usual_share) >= NEARLY_ALL]
        choices = [_most([Talker(field, address_text(column[one.row]), one.share) for one in hosts])]
        if sum(one.share for one in hosts) < NEARLY_ALL:
            for ipv4, family in ((True, four), (False, given & ~four)):
                for length in _LENGTHS[ipv4] if family.any() else ():
                    masked = column & np.array(divmod(_ALL ^ _ALL >> length, 2**64), np.uint64)
                    for one in self._largest(mixed(masked.T), family, rare_below=0)[:1]:
                        if one.stands_out:
                            prefix = ipaddress.ip_network((address_text(masked[one.row]) or "::", length - 96 * ipv4))
                            choices.append(_most([Talker(field, str(prefix), one.share)]))
        explained = [min(sum(talker.share for talker in choice), 1) for choice in choices]
        yield from next(c for c, share in zip(choices, explained, strict=True) if share >= NEARLY_ALL * max(explained))

    def _largest(self, keys: Array, given: Array, rare_below: float) -> list[_Value]:
        """The values with the largest shares of the excess. Those whose usual share is `rare_below` count as rare."""
        rows = given.nonzero()[0]
        _, first, place = np.unique(keys[rows], return_index=True, return_inverse=True)
        now, usual = (np.bincount(place, one[rows]) for one in (self._now, self._usual))
        share = (now - usual) / self._excess
        order = np.argsort(-share, kind="stable")
        least = max(MIN_SHARE, CROWD * share[order[MAX_VALUES]] if len(order) > MAX_VALUES else 0)
        values = []
        for at in order[share[order] >= least][:MAX_VALUES].tolist():
            before = float(usual[at] / (self._usual.sum() or 1))
            error = self._error(rows[place == at], rare=before < rare_below)
            stands_out = share[at] - before > max(LIFT * (1 - before), STANDARD_ERRORS * error, MIN_LIFT)
            stands_out &= self._outgrew(now[at], usual[at], GROWTH if share[at] < NEARLY_ALL else GROWTH_ALONE)
            values.append(_Value(int(rows[first[at]]), min(float(share[at]), 1.0), before, stands_out))
        return values

    def _error(self, having: Array, rare: bool) -> float:
        """The standard error of a value's share of the excess less its usual share. `having` are its records.

        One large record is proof enough against a host or a `rare` port, so there the `exact` records add no error.
        That it fell in some prefix, or used a common port, is chance.
        """
        now, usual = self._now.sum(), self._usual.sum()
        part = (self._now[having].sum() + self._usual[having].sum()) / (now + usual)
        squares = ((self._now + self._usual) * ~self._exact if rare else self._now) ** 2
        # The variance of a share of a known total: the records with the value, and those without, both count.
        own = squares[having].sum()
        variance = (1 - part) ** 2 * own + part**2 * (squares.sum() - own)
        if not rare:
            # If nobody is behind a surge, the value keeps its usual share, whose error then grows with the traffic.
            variance += part * (1 - part) * (self._usual**2).sum() * max(now / (usual or 1), 1) ** 2
        return math.sqrt(max(variance, 0)) / abs(self._excess)

    def _outgrew(self, now: float, usual: float, factor: float) -> bool:
        """Whether a value's rate rose by `factor` more than that of the rest; in a drop, whether it fell so."""
        own, rest = now * (self._usual.sum() - usual), usual * (self._now.sum() - now)
        return bool(own >= factor * rest if self._excess > 0 else rest >= factor * own)


def _most(talkers: list[Talker]) -> list[Talker]:
    return talkers if sum(talker.share for talker in talkers) >= MOST else []


def _spelled(field: str, value: int) -> str | int:
    return NAMES.get(value, str(value)) if field == "proto" else value
