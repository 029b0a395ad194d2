"""The compiled loops that fill a `FieldTable` from JSON lines or from protobuf messages.

They read memory by address and check no bounds. `at` is always such an address. Each JSON line must end with a
newline, which stops every loop, and eight more bytes must be readable after the last. A function that gives the address
after what it has read gives 0 for anything else, and the line is then left to the reference decoder. So the JSON loop
may refuse what is valid, but must never accept what that decoder would refuse or read differently.

They allocate nothing and call nothing outside this file, so that `flow_machine`, the only module that imports it, can
keep them as object code. Arrays arrive as flat pointers: a table's cell is at `column * rows + row`.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from llvmlite import binding, ir
from numba import cfunc, njit, types
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])
Pointer: TypeAlias = Any

NUMBER, MIXED, NAME, ADDRESS = range(4)
"""The values of `flow_fields.Kind`."""
QUOTE, BACKSLASH, COMMA, COLON, DOT, MINUS, SPACE, ZERO, NEWLINE, RETURN = b'"\\,:.- 0\n\r'
OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY = b"{}[]"
TRUE, NULL, FALSE = (int.from_bytes(word, "little") for word in (b"true", b"null", b"false"))
MAPPED = 0xFFFF << 32
MAX_KEYS, MAX_TEXT, MAX_DEPTH = 256, 64, 30
"""The first two as in `flow_fields`, which provides the memory."""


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
def _intern(at: int, skip: int, resume: int, end: int, texts: Pointer, store: Pointer) -> int:
    """The number of the text `[at, end)` less `[skip, resume)` in the store, to which it is added; -1 if that is full.

    `texts` is how many there are, how many fit, where each ends in `store`, and then a hash table of their numbers
    with two places for each.
    """
    count, room = texts[0], texts[1]
    start, length, hashed = texts[1 + count], 0, 0
    if count == room:
        return -1
    while at < end:
        if not skip <= at < resume:
            store[start + length] = _byte(at)
            length, hashed = length + 1, hashed * 31 + _byte(at)
        at += 1
    slot = (hashed * 0x2545F4914F6CDD1D >> 33) & (2 * room - 1)
    while texts[2 + room + slot]:
        known, same = texts[2 + room + slot], 0
        while same < length and store[texts[1 + known] + same] == store[start + same]:
            same += 1
        if same == length == texts[2 + known] - texts[1 + known]:
            return int(known)
        slot = (slot + 1) & (2 * room - 1)
    texts[0], texts[2 + count], texts[2 + room + slot] = count + 1, start + length, count
    return int(count)


def scan_json(
    at: int,
    stop: int,
    row: int,
    leads: Pointer,
    fields: Pointer,
    field_count: int,
    rows: int,
    read: Pointer,
    numbers: Pointer,
    codes: Pointer,
    addresses: Pointer,
    texts: Pointer,
    store: Pointer,
) -> int:
    """Fill the table from the lines in `[at, stop)`, the first of which is `row`. Gives the row after the last.

    A row of `fields` is the address and the length of a key in quotes, its kind, and its column in the table. Lines
    mostly repeat their keys, so `leads`, zeros at first, keeps what led up to each value of the line before: its
    address, its length, and the field.
    """
    while at < stop:
        line = at
        for place in range(MAX_KEYS):
            lead, length = leads[3 * place], leads[3 * place + 1]
            if not (lead and _same(at, lead, length) and _byte(at + length) != SPACE):
                if place and _byte(at) == CLOSE_OBJECT:
                    at += 1 + (_byte(at + 1) == RETURN)
                    read[row] = _byte(at) == NEWLINE
                    break
                key = _spaces(at + 1) if _byte(at) == (COMMA if place else OPEN_OBJECT) else 0
                value = _key(key) if key else 0
                if not value:
                    break
                leads[3 * place], leads[3 * place + 1], leads[3 * place + 2] = at, value - at, -1
                for field in range(field_count):
                    if _same(key, fields[4 * field], fields[4 * field + 1]):
                        leads[3 * place + 2] = field
            value, field = at + leads[3 * place + 1], leads[3 * place + 2]
            kind, cell = (fields[4 * field + 2], fields[4 * field + 3] * rows + row) if field >= 0 else (-1, 0)
            if field < 0:
                at = _value(value)
            elif _byte(value) != QUOTE:
                at, number = _decimal(value)
                leading_zero = _byte(value) == ZERO and 0 <= _byte(value + 1) - ZERO <= 9
                if kind > MIXED or _byte(value) == DOT or leading_zero:
                    break
                numbers[cell], codes[cell] = number, 0
            else:
                first, at = value + 1, _string(value)
                end = at - 1
                if kind == NUMBER or not 0 <= end - first <= MAX_TEXT:
                    break
                if kind == ADDRESS:
                    high, low = 0, _ipv4(first, end)
                    if not low and end - first > 1:
                        valid, high, low = _ipv6(first, end)
                        at *= valid
                    addresses[2 * cell], addresses[2 * cell + 1] = high, low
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
                        code = _intern(first, skip, resume, end, texts, store)
                    if not resume or code < 0:
                        break
                    numbers[cell], codes[cell] = number, code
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


def scan_protobuf(
    start: int,
    sizes: Pointer,
    gap: int,
    fields: Pointer,
    field_count: int,
    rows: int,
    read: Pointer,
    numbers: Pointer,
    codes: Pointer,
    addresses: Pointer,
    texts: Pointer,
    store: Pointer,
) -> int:
    """Fill the table from messages of these `sizes`, each with or without its length in front, and `gap` bytes apart.

    Row `n` of `fields` is the kind of field number `n`, or -1, and its column in the table. A name stays binary.
    """
    for row in range(rows):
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
            if not at or field >= field_count or fields[2 * field] < 0:
                continue
            kind, cell = fields[2 * field], fields[2 * field + 1] * rows + row
            if wire != (0 if kind <= MIXED else 2):
                at = 0
            elif kind <= MIXED:
                numbers[cell] = float(np.uint64(value))
            elif value == 4 or value == 16:
                high, low = 0, 0xFFFF if value == 4 else 0
                for octet in range(first, at):
                    high, low = high << 8 | (low >> 56) & 255, low << 8 | _byte(octet)
                if kind == ADDRESS:
                    addresses[2 * cell], addresses[2 * cell + 1] = high, low
                else:
                    codes[cell] = _intern(first, at, at, at, texts, store)
                    at *= codes[cell] >= 0
        read[row] = at == end
        start = end + gap
    return rows


_INTEGERS, _BYTES = types.CPointer(types.int64), types.CPointer(types.uint8)
_TABLE = _INTEGERS, types.int64, types.int64, _BYTES, types.CPointer(types.float64), types.CPointer(types.int32)
_TABLE += _INTEGERS, _INTEGERS, _BYTES
SIGNATURES = {
    "scan_json": (scan_json, types.int64(types.int64, types.int64, types.int64, _INTEGERS, *_TABLE)),
    "scan_protobuf": (scan_protobuf, types.int64(types.int64, _INTEGERS, types.int64, *_TABLE)),
}


def object_code(name: str, machine: Any) -> bytes:
    """One of `SIGNATURES` as a C function of that name, for one of llvmlite's target machines."""
    function, signature = SIGNATURES[name]
    built: Any = cfunc(signature, error_model="numpy", forceinline=True)(function)
    module = binding.parse_assembly(built.inspect_llvm().replace(built.native_name, name))
    # With all else private and inlined, the optimiser sees that nothing raises, and drops the calls into Numba.
    for one in (*module.functions, *module.global_variables):
        if not one.is_declaration and one.name != name:
            one.linkage = "internal"
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)
    if outside := [one.name for one in module.functions if one.is_declaration and not one.name.startswith("llvm.")]:
        raise RuntimeError(f"{name} calls {', '.join(outside)}, which a process without Numba lacks")
    return bytes(machine.emit_object(module))
