"""Which addresses, ports, protocols and networks make up a change in some flows' traffic."""

import ipaddress
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from operators.addresses import address_text, is_given, is_ipv4
from operators.batch import Array, Floats
from operators.traffic.flow_sample import TALKER_FIELDS
from operators.traffic.measure.exporter_sums import mixed
from operators.traffic.protocols import NAMES

MOST = 0.5
"""The share of the excess that the values named for one field must make up together."""
MIN_SHARE, MAX_VALUES = 0.2, 3
LIFT = 0.3
"""A value stands out if its share of the excess lies this far along the way from its usual share to 1."""
STANDARD_ERRORS = 3.0
NEARLY_ALL = 0.85
"""Of what the widest prefix explains, the part that a narrower one must explain to be named in its place. Also the
share from which a single host, or beside another talker a protocol or a port, is named although it is no surprise."""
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
    stands_out: bool


class Change:
    """Two samples of the same flows, as in `measure.talkers`: one of a slot, and one of usual slots."""

    def __init__(self, records: Array, now: Floats, usual: Floats, exact: Array) -> None:
        """Each record stands for bit/s in `now` or in `usual`, and is 0 in the other. `exact` marks the records that
        were certain to be sampled, and so add no error. The two sums must differ."""
        self._records, self._now, self._usual = records, now, usual
        self._excess = float(now.sum() - usual.sum())
        self._squares = (now + usual) ** 2 * ~exact

    def talkers(self) -> list[Talker]:
        """In the order of `TALKER_FIELDS`; empty if nothing stands out."""
        named: dict[str, list[Talker]] = {}
        companions: dict[str, list[Talker]] = {}
        for field in TALKER_FIELDS:
            column = self._records[field]
            if column.ndim > 1:
                named[field] = list(self._addresses(field, column))
                continue
            values = self._largest(column, column != 0)
            talkers = [Talker(field, _spelled(field, int(column[one.row])), one.share) for one in values]
            named[field] = _most([talker for talker, one in zip(talkers, values, strict=True) if one.stands_out])
            companions[field] = [one for one in talkers if one.share >= NEARLY_ALL and not field.endswith("_as")]
        if not any(named.values()):
            return []
        return [talker for field in TALKER_FIELDS for talker in named[field] or companions.get(field, [])]

    def _addresses(self, field: str, column: Array) -> Iterator[Talker]:
        """A few hosts, or else the narrowest prefix, that explain nearly as much as any prefix does."""
        given, four = is_given(column), is_ipv4(column)
        values = self._largest(mixed(column.T), given)
        hosts = [one for one in values if one.stands_out or one.share >= NEARLY_ALL]
        choices = [_most([Talker(field, address_text(column[one.row]), one.share) for one in hosts])]
        if sum(one.share for one in hosts) < NEARLY_ALL:
            for ipv4, family in ((True, four), (False, given & ~four)):
                for length in _LENGTHS[ipv4] if family.any() else ():
                    masked = column & np.array(divmod(_ALL ^ _ALL >> length, 2**64), np.uint64)
                    for one in self._largest(mixed(masked.T), family)[:1]:
                        if one.stands_out:
                            prefix = ipaddress.ip_network((address_text(masked[one.row]) or "::", length - 96 * ipv4))
                            choices.append(_most([Talker(field, str(prefix), one.share)]))
        explained = [min(sum(talker.share for talker in choice), 1) for choice in choices]
        yield from next(c for c, share in zip(choices, explained, strict=True) if share >= NEARLY_ALL * max(explained))

    def _largest(self, keys: Array, given: Array) -> list[_Value]:
        """The values with the largest shares of the excess."""
        rows = given.nonzero()[0]
        _, first, place = np.unique(keys[rows], return_index=True, return_inverse=True)
        now, usual, squares = (np.bincount(place, one[rows]) for one in (self._now, self._usual, self._squares))
        share = (now - usual) / self._excess
        values = []
        for at in np.argsort(-share, kind="stable")[:MAX_VALUES].tolist():
            if share[at] >= MIN_SHARE:
                before = usual[at] / (self._usual.sum() or 1)
                # The variance of a share of a known total: the records with the value, and those without, both count.
                part = (now[at] + usual[at]) / (self._now.sum() + self._usual.sum())
                variance = (1 - part) ** 2 * squares[at] + part**2 * (self._squares.sum() - squares[at])
                margin = max(LIFT * (1 - before), STANDARD_ERRORS * np.sqrt(max(variance, 0)) / abs(self._excess), 0.02)
                values.append(_Value(int(rows[first[at]]), min(float(share[at]), 1.0), share[at] - before > margin))
        return values


def _most(talkers: list[Talker]) -> list[Talker]:
    return talkers if sum(talker.share for talker in talkers) >= MOST else []


def _spelled(field: str, value: int) -> str | int:
    return NAMES.get(value, str(value)) if field == "proto" else value
