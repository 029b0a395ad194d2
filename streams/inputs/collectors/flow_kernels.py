"""The compiled loops that fill a `FieldTable` from JSON lines or from protobuf messages.

They read memory by address and check no bounds. `at` is always such an address. Each JSON line must end with a
newline, which stops every loop, and eight more bytes must be readable after the last. A function that gives the address
after what it has read gives 0 for anything else, and the line is then left to the reference decoder. So the JSON loop
may refuse what is valid, but must never accept what that decoder would refuse or read differently.

They share one file because Numba's cache does not notice a change in another.
"""

from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

from operators.batch import Array
from operators.compiled import Function, compiled

NUMBER, MIXED, NAME, ADDRESS = range(4)
"""The values of `flow_fields.Kind`."""
QUOTE, BACKSLASH, COMMA, COLON, DOT, MINUS, SPACE, ZERO, NEWLINE, RETURN = b'"\\,:.- 0\n\r'
OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY = b"{}[]"
TRUE, NULL, FALSE = (int.from_bytes(word, "little") for word in (b"true", b"null", b"false"))
MAPPED = 0xFFFF << 32
MAX_KEYS, MAX_TEXT, MAX_DEPTH = 256, 64, 30


def _part(function: Function) -> Function:
    """Compiled into its callers, and not callable from Python."""
    options: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, njit(error_model="numpy", **options)(function))


def _loader(bits: int) -> Any:
    def load(context: Any, at: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            value = builder.load(builder.inttoptr(arguments[0], ir.IntType(bits).as_pointer()), align=1)
            return builder.zext(value, ir.IntType(64)) if bits < 64 else value

        return types.int64(types.int64), generate

    return intrinsic(load)


_byte, _word = _loader(8), _loader(64)
"""One byte, and eight bytes in little-endian order."""


@_part
def _same(one: int, other: int, length: int) -> bool:
    while length >= 8:
        if _word(one) != _word(other):
            return False
        one, other, length = one + 8, other + 8, length - 8
    return bool((_word(one) ^ _word(other)) & ((1 << 8 * length) - 1) == 0)


@_part
def _spaces(at: int) -> int:
    while _byte(at) == SPACE:
        at += 1
    return at


@_part
def _digits(at: int) -> int:
    while 0 <= _byte(at) - ZERO <= 9:
        at += 1
    return at


@_part
def _string(at: int) -> int:
    """Past a string of printable ASCII without escapes."""
    if _byte(at) != QUOTE:
        return 0
    at += 1
    while _byte(at) != QUOTE:
        if not SPACE <= _byte(at) < 127 or _byte(at) == BACKSLASH:
            return 0
        at += 1
    return at + 1


@_part
def _key(at: int) -> int:
    """Past a key and its colon."""
    at = _string(at)
    return _spaces(at + 1) if at and _byte(at) == COLON else 0


@_part
def _scalar(at: int) -> int:
    """Past a string, a number without an exponent, true, false or null."""
    if _byte(at) == QUOTE:
        return _string(at)
    first = at + (_byte(at) == MINUS)
    end = first + 1 if _byte(first) == ZERO else _digits(first)
    if end > first:
        return _digits(end + 1) if _byte(end) == DOT and 0 <= _byte(end + 1) - ZERO <= 9 else end
    if _word(at) & 0xFFFFFFFF == TRUE or _word(at) & 0xFFFFFFFF == NULL:
        return at + 4
    return at + 5 if _word(at) & 0xFFFFFFFFFF == FALSE else 0


@_part
def _value(at: int) -> int:
    """Past any value."""
    nesting = 1  # below the leading one, a bit for each open container, set for an object
    while at:
        first = _byte(at)
        if first != OPEN_OBJECT and first != OPEN_ARRAY:
            at = _scalar(at)
        elif _byte(at + 1) == first + 2:
            at += 2
        elif nesting >> MAX_DEPTH:
            return 0
        else:
            nesting = 2 * nesting + (first == OPEN_OBJECT)
            at = _key(at + 1) if first == OPEN_OBJECT else at + 1
            continue
        while at and nesting > 1 and _byte(at) == (CLOSE_OBJECT if nesting & 1 else CLOSE_ARRAY):
            at, nesting = at + 1, nesting >> 1
        if nesting == 1 or not at:
            return at
        if _byte(at) != COMMA:
            return 0
        at = _key(_spaces(at + 1)) if nesting & 1 else _spaces(at + 1)
    return 0


@_part
def _decimal(at: int) -> tuple[int, float]:
    """Past digits with an optional fraction, and their value, if one division rounds that correctly."""
    first, whole, scale = at, np.uint64(0), 1.0
    while 0 <= _byte(at) - ZERO <= 9:
        whole, at = whole * np.uint64(10) + np.uint64(_byte(at) - ZERO), at + 1
    if _byte(at) == DOT and 0 <= _byte(at + 1) - ZERO <= 9:
        at += 1
        while 0 <= _byte(at) - ZERO <= 9:
            whole, scale, at = whole * np.uint64(10) + np.uint64(_byte(at) - ZERO), scale * 10, at + 1
    if at == first or at - first > 19 or (scale > 1 and whole > np.uint64(2**53)):
        return 0, 0.0
    return at, float(whole) / scale


@_part
def _ipv4(at: int, end: int) -> int:
    """The low half of the address that fills `[at, end)`, or 0."""
    address = 0
    for part in range(4):
        first, octet = at, 0
        while at - first < 3 and 0 <= _byte(at) - ZERO <= 9:
            octet, at = 10 * octet + _byte(at) - ZERO, at + 1
        if at == first or octet > 255 or (at - first > 1 and _byte(first) == ZERO):
            return 0
        if part < 3 and _byte(at) != DOT:
            return 0
        address, at = address << 8 | octet, at + 1
    return MAPPED | address if at == end + 1 else 0


@_part
def _ipv6(at: int, end: int) -> tuple[bool, int, int]:
    """Whether `[at, end)` is an address, and its halves."""
    head_high = head_low = high = low = groups = 0
    gap = _byte(at) == COLON and _byte(at + 1) == COLON
    at += 2 * gap
    while at < end:
        first, group, bits = at, 0, 16
        while at - first < 4 and (0 <= _byte(at) - ZERO <= 9 or 97 <= _byte(at) | 32 <= 102):
            group, at = group << 4 | ((_byte(at) & 15) + 9 * (_byte(at) >> 6)), at + 1
        if _byte(at) == DOT:
            group = _ipv4(first, end)
            if not group:
                return False, 0, 0
            group, bits, at = group - MAPPED, 32, end
        high, low = high << bits | (low >> 64 - bits) & ((1 << bits) - 1), low << bits | group
        groups += bits // 16
        if at == first or groups > 8 or (at < end and (_byte(at) != COLON or at + 1 == end)):
            return False, 0, 0
        at += 1
        if at < end and _byte(at) == COLON and not gap:
            missing = 8 - groups
            while missing:
                high, low, missing = high << 16 | (low >> 48) & 0xFFFF, low << 16, missing - 1
            head_high, head_low, high, low, gap, at = high, low, 0, 0, True, at + 1
    return (groups < 8) == gap, head_high | high, head_low | low


@_part
def _intern(at: int, skip: int, resume: int, end: int, store: Array, ends: Array, slots: Array) -> int:
    """The number of the text `[at, end)` less `[skip, resume)` in the store, to which it is added; -1 if that is full.

    Text `k` is `store[ends[k] : ends[k + 1]]`, and `ends[-1]` counts the texts. `slots` is their hash table.
    """
    count = ends[len(ends) - 1]
    start, length, hashed = ends[count], 0, 0
    if count + 3 > len(ends) or end - at > MAX_TEXT:
        return -1
    while at < end:
        if not skip <= at < resume:
            store[start + length] = _byte(at)
            length, hashed = length + 1, hashed * 31 + _byte(at)
        at += 1
    slot, base = (hashed * 0x2545F4914F6CDD1D >> 40) & (len(slots) - 1), np.int64(store.ctypes.data)
    while slots[slot]:
        known = slots[slot]
        if ends[known + 1] - ends[known] == length and _same(base + ends[known], base + start, length):
            return int(known)
        slot = (slot + 1) & (len(slots) - 1)
    slots[slot], ends[count + 1], ends[len(ends) - 1] = count, start + length, count + 1
    return int(count)


@compiled
def scan_json(
    at: int,
    stop: int,
    row: int,
    fields: Array,
    read: Array,
    numbers: Array,
    codes: Array,
    addresses: Array,
    store: Array,
    ends: Array,
    slots: Array,
) -> int:
    """Fill the table from the lines in `[at, stop)`, the first of which is `row`. Gives the row after the last.

    A row of `fields` is the address and the length of a key in quotes, its kind, and its column in the table.
    """
    # What led up to each value of the line before: its address, its length, and the field. Lines mostly repeat these.
    leads = np.zeros((MAX_KEYS, 3), np.int64)
    while at < stop:
        line = at
        for place in range(MAX_KEYS):
            lead, length = leads[place, 0], leads[place, 1]
            if not (lead and _same(at, lead, length) and _byte(at + length) != SPACE):
                if place and _byte(at) == CLOSE_OBJECT:
                    at += 1 + (_byte(at + 1) == RETURN)
                    read[row] = _byte(at) == NEWLINE
                    break
                key = _spaces(at + 1) if _byte(at) == (COMMA if place else OPEN_OBJECT) else 0
                value = _key(key) if key else 0
                if not value:
                    break
                leads[place, 0], leads[place, 1], leads[place, 2] = at, value - at, -1
                for field in range(len(fields)):
                    if _same(key, fields[field, 0], fields[field, 1]):
                        leads[place, 2] = field
            value, field = at + leads[place, 1], leads[place, 2]
            if field < 0:
                at = _value(value)
            elif _byte(value) != QUOTE:
                at, number = _decimal(value)
                leading_zero = _byte(value) == ZERO and 0 <= _byte(value + 1) - ZERO <= 9
                if fields[field, 2] > MIXED or _byte(value) == DOT or leading_zero:
                    break
                numbers[fields[field, 3], row], codes[fields[field, 3], row] = number, 0
            else:
                kind, column, first = fields[field, 2], fields[field, 3], value + 1
                at = _string(value)
                end = at - 1
                if kind == NUMBER or not 0 <= end - first <= MAX_TEXT:
                    break
                if kind == ADDRESS:
                    high, low = 0, _ipv4(first, end)
                    if not low and end - first > 1:
                        valid, high, low = _ipv6(first, end)
                        at *= valid
                    addresses[column, row, 0], addresses[column, row, 1] = high, low
                else:
                    # A mixed field's number is all of its text, or the fraction of a second in a date, or 0.
                    skip, resume, number, code = end, end, 0.0, 0
                    whole = _digits(first)
                    if kind == MIXED and whole > first:
                        if whole == end or (_byte(whole) == DOT and whole + 1 < end == _digits(whole + 1)):
                            skip = first
                        elif end - first > 20 and _byte(first + 16) == COLON and _byte(first + 19) == DOT:
                            skip = first + 19
                    if skip < end:
                        resume, number = _decimal(skip)
                    if resume and (skip > first or resume < end):
                        code = _intern(first, skip, resume, end, store, ends, slots)
                    if not resume or code < 0:
                        break
                    numbers[column, row], codes[column, row] = number, code
            if not at:
                break
        at = max(at, line)
        while _byte(at) != NEWLINE:
            at += 1
        at, row = at + 1, row + 1
    return row


@_part
def _varint(at: int, end: int) -> tuple[int, int]:
    """Past a varint that lies before `end`, and its value."""
    value = shift = 0
    while at < end and shift < 64:
        value, shift, at = value | (_byte(at) & 127) << shift, shift + 7, at + 1
        if _byte(at - 1) < 128:
            return at, value
    return 0, 0


@compiled
def scan_protobuf(
    start: int,
    sizes: Array,
    gap: int,
    fields: Array,
    read: Array,
    numbers: Array,
    codes: Array,
    addresses: Array,
    store: Array,
    ends: Array,
    slots: Array,
) -> None:
    """Fill the table from messages of these `sizes`, each with or without its length in front, and `gap` bytes apart.

    Row `n` of `fields` is the kind of field number `n`, or -1, and its column in the table. A name stays binary.
    """
    for row in range(len(sizes)):
        end = start + sizes[row]
        at, length = _varint(start, end)
        if not at or length != end - at:
            at = start
        while 0 < at < end:
            first, tag = _varint(at, end)
            wire, field, value = tag & 7, tag >> 3, 0
            at = 0
            if not first or field <= 0:
                break
            if wire == 0 or wire == 2:
                at, value = _varint(first, end)
            elif wire == 1 or wire == 5:
                at = first + (8 if wire == 1 else 4)
            if at and wire == 2:
                first, at = at, at + value if 0 <= value <= end - at else 0
            if not at or field >= len(fields) or fields[field, 0] < 0:
                continue
            kind, column = fields[field, 0], fields[field, 1]
            if wire != (0 if kind <= MIXED else 2):
                at = 0
            elif kind <= MIXED:
                numbers[column, row] = float(np.uint64(value))
            elif value == 4 or value == 16:
                high, low = 0, 0xFFFF if value == 4 else 0
                for octet in range(first, at):
                    high, low = high << 8 | (low >> 56) & 255, low << 8 | _byte(octet)
                if kind == ADDRESS:
                    addresses[column, row, 0], addresses[column, row, 1] = high, low
                else:
                    codes[column, row] = _intern(first, at, at, at, store, ends, slots)
                    at *= codes[column, row] >= 0
        read[row] = at == end
        start = end + gap
