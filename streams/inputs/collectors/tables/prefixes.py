"""Longest-prefix match on columns of addresses."""

import ipaddress
from collections.abc import Sequence
from functools import partial
from socket import AF_INET, AF_INET6, inet_pton

import numpy as np

from operators.addresses import is_ipv4
from operators.arrays import ranges
from operators.batch import Array

NO_MATCH = -1
DIRECT_FROM_RANGES = 30_000
"""With more IPv4 ranges than this, a binary search misses the processor's cache, and a table of every /24 pays."""
_DIVIDED = -2
_ALL = np.uint64(2**64 - 1)


class Repeated(ValueError):
    """One prefix was given two values. The arguments are the places of both."""


class Prefixes:
    """Gives an address the value, which is not negative, of the longest prefix that holds it.

    The nested prefixes are flattened into disjoint ranges, so a match is one binary search, however many lengths are
    in use. Raises Repeated, or ValueError in words for the user.
    """

    def __init__(self, prefixes: Sequence[str], values: Array) -> None:
        is_six = np.array([":" in prefix for prefix in prefixes], bool)
        self._families = []
        for six in (False, True):
            places = (is_six == six).nonzero()[0]
            first, lengths = _parse([prefixes[place] for place in places.tolist()], six)
            self._families.append(_Ranges(first, lengths, values[places], places))
        self._direct = self._families[0].by_top_24_bits() if len(self._families[0]) >= DIRECT_FROM_RANGES else None

    def match(self, addresses: Array) -> Array:
        """The value for each row of a column of addresses, or `NO_MATCH`."""
        four, six = self._families
        high = addresses[:, 1] << 32
        if self._direct is None:
            found = four.find_by_high(high)
        else:
            found = self._direct.take((high >> 40).view(np.int64)).astype(np.int32)
            divided = (found == _DIVIDED).nonzero()[0]
            found[divided] = four.find_by_high(high[divided])
        if len(others := (~is_ipv4(addresses)).nonzero()[0]):
            found[others] = six.find(addresses[others])
        return found


class _Ranges:
    """One family's address space, cut wherever the value changes. IPv4 lies in the top 32 of the 128 bits."""

    def __init__(self, first: Array, lengths: Array, values: Array, places: Array) -> None:
        after: Array = first | _host_bits(lengths)
        after[:, 1] += 1
        after[:, 0] += after[:, 1] == 0
        edges = np.concatenate([np.zeros((1, 2), np.uint64), first, after])
        order = np.lexsort(edges.T[::-1]) if edges[:, 1].any() else edges[:, 0].argsort()
        edges = edges.take(order, axis=0)
        new = np.append(True, (edges[1:, 0] != edges[:-1, 0]) | (edges[1:, 1] != edges[:-1, 1]))
        rank = np.empty(len(order), np.intp)
        rank[order] = new.cumsum() - 1
        edges, (begin, end) = edges[new], np.split(rank[1:], 2)
        end[end == 0] = len(edges)  # the address after the last one has wrapped to the first

        painted, painter = np.full(len(edges), NO_MATCH, np.int32), np.empty(len(edges), np.intp)
        for length in np.bincount(lengths).nonzero()[0]:
            own = (lengths == length).nonzero()[0]
            painter[begin[own[::-1]]] = own[::-1]
            earliest = painter[begin[own]]
            if len(clash := (values[earliest] != values[own]).nonzero()[0]):
                raise Repeated(int(places[earliest[clash[0]]]), int(places[own[clash[0]]]))
            own = own[earliest == own]
            counts = end[own] - begin[own]
            covered = ranges(begin[own], counts)
            painted[covered] = values[own].repeat(counts)
        changes = np.append(True, painted[1:] != painted[:-1])
        self._values, self._high, self._whole = painted[changes], edges[changes, 0], _sortable(edges[changes])

    def __len__(self) -> int:
        return len(self._values)

    def by_top_24_bits(self) -> Array:
        """The value of each /24, or `_DIVIDED` if it has several."""
        blocks, inside = (self._high >> 40).astype(np.intp), self._high << 24 != 0
        values = self._values.astype(np.int16 if self._values.max() < 2**15 else np.int32)
        table: Array = values.repeat(np.diff(blocks, append=1 << 24))
        table[blocks[inside]] = _DIVIDED
        return table

    def find_by_high(self, high: Array) -> Array:
        """For a family none of whose prefixes is longer than 64 bits."""
        found: Array = self._values.take(self._last_from(high))
        return found

    def find(self, addresses: Array) -> Array:
        at = self._last_from(addresses[:, 0])
        if len(close := (self._high[at] == addresses[:, 0]).nonzero()[0]):
            at[close] = self._whole.searchsorted(_sortable(addresses[close]), "right") - 1
        found: Array = self._values.take(at)
        return found

    def _last_from(self, high: Array) -> Array:
        """The last range whose high half is not above each. In a large table, searching in order spares the cache."""
        if len(self._high) < 256:
            return np.asarray(self._high.searchsorted(high, "right") - 1)
        order, at = high.argsort(), np.empty(len(high), np.intp)
        at[order] = self._high.searchsorted(high[order], "right") - 1
        return at


def _parse(prefixes: list[str], six: bool) -> tuple[Array, Array]:
    """The first address and the length of each. Only if some are spelled oddly is each one read by `ipaddress`."""
    try:
        return _parse_plain(prefixes, six)
    except (ValueError, OSError, OverflowError):
        return _parse_plain([_plain(prefix) for prefix in prefixes], six)


def _parse_plain(prefixes: list[str], six: bool) -> tuple[Array, Array]:
    most = 128 if six else 32
    parts = "/".join([prefix if "/" in prefix else f"{prefix}/{most}" for prefix in prefixes]).split("/")
    parts = parts if prefixes else []
    packed = b"".join(map(partial(inet_pton, AF_INET6 if six else AF_INET), parts[::2]))
    lengths = np.fromiter(map({str(length): length for length in range(most + 1)}.get, parts[1::2]), float)
    if len(parts) != 2 * len(prefixes) or np.isnan(lengths).any():
        raise ValueError
    first = np.zeros((len(prefixes), 2), np.uint64)
    if six:
        first[:] = np.frombuffer(packed, ">u8").reshape(-1, 2)
    else:
        first[:, 0] = np.frombuffer(packed, ">u4").astype(np.uint64) << 32
    if (first & _host_bits(lengths.astype(np.intp))).any():
        raise ValueError
    return first, lengths.astype(np.intp)


def _plain(text: str) -> str:
    """A prefix as `address/length`. Raises ValueError with the cause."""
    try:
        interface = ipaddress.ip_interface(text.replace(" ", ""))
    except ValueError:
        raise ValueError(f"{text!r} is not a prefix such as 192.0.2.0/24 or 2001:db8::/32") from None
    if int(interface.ip) != int(interface.network.network_address):
        raise ValueError(f"{text!r} has bits set beyond its length; did you mean {interface.network}?")
    return f"{ipaddress.ip_address(interface.packed)}/{interface.network.prefixlen}"


def _host_bits(lengths: Array) -> Array:
    """For each length, the 128 bits that lie beyond it. NumPy shifts by 64 or more to zero."""
    return _ALL >> np.stack([lengths, np.maximum(lengths - 64, 0)], axis=1).astype(np.uint64)


def _sortable(addresses: Array) -> Array:
    """Each row as 16 bytes that compare as the addresses do."""
    return addresses.astype(">u8").view("S16").ravel()
