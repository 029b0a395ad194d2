"""IP addresses as columns.

A column is an array of rows by two `uint64`: the high and the low half of an IPv6 address. An IPv4 address is mapped
into IPv6 as `::ffff:a.b.c.d`. A row of zeros is no address.
"""

from collections.abc import Sequence
from socket import AF_INET, AF_INET6, inet_ntop, inet_pton

import numpy as np

from operators.batch import Array

MAPPED = bytes(10) + b"\xff\xff"
_NONE = bytes(16)


def packed(text: str) -> bytes | None:
    """The 4 or 16 bytes of an IP address, or None. An IPv4 address that was mapped into IPv6 gives 4."""
    try:
        if ":" not in text:
            return inet_pton(AF_INET, text)
        address = inet_pton(AF_INET6, text.strip("[]").partition("%")[0])
    except (OSError, ValueError):
        return None
    return address[12:] if address.startswith(MAPPED) else address


def address_column(texts: Sequence[str]) -> Array:
    """The column for some texts, with zeros for each that is no address."""
    wide = {text: MAPPED[: 16 - len(one)] + one if (one := packed(text)) else _NONE for text in set(texts)}
    return np.frombuffer(b"".join(map(wide.__getitem__, texts)), ">u8").astype(np.uint64).reshape(-1, 2)


def address_text(row: Array | Sequence[int]) -> str:
    """One row in its usual spelling; empty if it is no address."""
    address = int(row[0]).to_bytes(8) + int(row[1]).to_bytes(8)
    if address.startswith(MAPPED):
        return inet_ntop(AF_INET, address[12:])
    return "" if address == _NONE else inet_ntop(AF_INET6, address)


def is_given(column: Array) -> Array:
    """The mask of the rows that hold an address."""
    given: Array = (column[:, 0] | column[:, 1]) != 0
    return given


def is_ipv4(column: Array) -> Array:
    """The mask of the rows that hold an IPv4 address."""
    mapped: Array = (column[:, 0] == 0) & (column[:, 1] >> 32 == 0xFFFF)
    return mapped
