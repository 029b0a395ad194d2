"""The parts of a line of JSON. Each function gives the address after what it has read, or 0."""

import numpy as np

from operators.compiler import inlined
from streams.inputs.collectors.flows.kernels.memory import byte, word

QUOTE, BACKSLASH, COMMA, COLON, DOT, MINUS, SPACE, ZERO, NEWLINE, RETURN = b'"\\,:.- 0\n\r'
OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY = b"{}[]"
TRUE, NULL, FALSE = (int.from_bytes(word, "little") for word in (b"true", b"null", b"false"))
MAPPED = 0xFFFF << 32
MAX_DEPTH = 30


@inlined
def skip_spaces(at: int) -> int:
    while byte(at) == SPACE:
        at += 1
    return at


@inlined
def skip_digits(at: int) -> int:
    while 0 <= byte(at) - ZERO <= 9:
        at += 1
    return at


@inlined
def skip_string(at: int) -> int:
    """Past a string of printable ASCII without escapes."""
    if byte(at) != QUOTE:
        return 0
    at += 1
    while byte(at) != QUOTE:
        if not SPACE <= byte(at) < 127 or byte(at) == BACKSLASH:
            return 0
        at += 1
    return at + 1


@inlined
def skip_key(at: int) -> int:
    """Past a key and its colon."""
    at = skip_string(at)
    return skip_spaces(at + 1) if at and byte(at) == COLON else 0


@inlined
def _scalar(at: int) -> int:
    """Past a string, a number without an exponent, true, false or null."""
    if byte(at) == QUOTE:
        return skip_string(at)
    first = at + (byte(at) == MINUS)
    end = first + 1 if byte(first) == ZERO else skip_digits(first)
    if end > first:
        return skip_digits(end + 1) if byte(end) == DOT and 0 <= byte(end + 1) - ZERO <= 9 else end
    if word(at) & 0xFFFFFFFF == TRUE or word(at) & 0xFFFFFFFF == NULL:
        return at + 4
    return at + 5 if word(at) & 0xFFFFFFFFFF == FALSE else 0


@inlined
def skip_value(at: int) -> int:
    """Past any value."""
    nesting = 1  # below the leading one, a bit for each open container, set for an object
    while at:
        first = byte(at)
        if first != OPEN_OBJECT and first != OPEN_ARRAY:
            at = _scalar(at)
        elif byte(at + 1) == first + 2:
            at += 2
        elif nesting >> MAX_DEPTH:
            return 0
        else:
            nesting = 2 * nesting + (first == OPEN_OBJECT)
            at = skip_key(at + 1) if first == OPEN_OBJECT else at + 1
            continue
        while at and nesting > 1 and byte(at) == (CLOSE_OBJECT if nesting & 1 else CLOSE_ARRAY):
            at, nesting = at + 1, nesting >> 1
        if nesting == 1 or not at:
            return at
        if byte(at) != COMMA:
            return 0
        at = skip_key(skip_spaces(at + 1)) if nesting & 1 else skip_spaces(at + 1)
    return 0


@inlined
def read_decimal(at: int) -> tuple[int, float]:
    """Past digits with an optional fraction, and their value, if one division rounds that correctly."""
    first, whole, scale = at, np.uint64(0), 1.0
    while 0 <= byte(at) - ZERO <= 9:
        whole, at = whole * np.uint64(10) + np.uint64(byte(at) - ZERO), at + 1
    if byte(at) == DOT and 0 <= byte(at + 1) - ZERO <= 9:
        at += 1
        while 0 <= byte(at) - ZERO <= 9:
            whole, scale, at = whole * np.uint64(10) + np.uint64(byte(at) - ZERO), scale * 10, at + 1
    if at == first or at - first > 19 or (scale > 1 and whole > np.uint64(2**53)):
        return 0, 0.0
    return at, float(whole) / scale


@inlined
def read_ipv4(at: int, end: int) -> int:
    """The low half of the address that fills `[at, end)`, or 0."""
    address = 0
    for part in range(4):
        first, octet = at, 0
        while at - first < 3 and 0 <= byte(at) - ZERO <= 9:
            octet, at = 10 * octet + byte(at) - ZERO, at + 1
        if at == first or octet > 255 or (at - first > 1 and byte(first) == ZERO):
            return 0
        if part < 3 and byte(at) != DOT:
            return 0
        address, at = address << 8 | octet, at + 1
    return MAPPED | address if at == end + 1 else 0


@inlined
def read_ipv6(at: int, end: int) -> tuple[bool, int, int]:
    """Whether `[at, end)` is an address, and its halves."""
    head_high = head_low = high = low = groups = 0
    gap = byte(at) == COLON and byte(at + 1) == COLON
    at += 2 * gap
    while at < end:
        first, group, bits = at, 0, 16
        while at - first < 4 and (0 <= byte(at) - ZERO <= 9 or 97 <= byte(at) | 32 <= 102):
            group, at = group << 4 | ((byte(at) & 15) + 9 * (byte(at) >> 6)), at + 1
        if byte(at) == DOT:
            group = read_ipv4(first, end)
            if not group:
                return False, 0, 0
            group, bits, at = group - MAPPED, 32, end
        high, low = high << bits | (low >> 64 - bits) & ((1 << bits) - 1), low << bits | group
        groups += bits // 16
        if at == first or groups > 8 or (at < end and (byte(at) != COLON or at + 1 == end)):
            return False, 0, 0
        at += 1
        if at < end and byte(at) == COLON and not gap:
            missing = 8 - groups
            while missing:
                high, low, missing = high << 16 | (low >> 48) & 0xFFFF, low << 16, missing - 1
            head_high, head_low, high, low, gap, at = high, low, 0, 0, True, at + 1
    return (groups < 8) == gap, head_high | high, head_low | low
