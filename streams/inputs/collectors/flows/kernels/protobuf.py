"""The loop for protobuf messages."""

import numpy as np

from operators.compiler import Pointer, inlined
from streams.inputs.collectors.flows.kernels.memory import ADDRESS, MIXED, byte, intern, unpack


@inlined
def _varint(at: int, end: int) -> tuple[int, int]:
    """Past a varint that lies before `end`, and its value."""
    value = shift = 0
    while at < end and shift < 64:
        value, shift, at = value | (byte(at) & 127) << shift, shift + 7, at + 1
        if byte(at - 1) < 128:
            return at, value
    return 0, 0


def scan_protobuf(start: int, sizes: Pointer, gap: int, table: Pointer) -> int:
    """Fill the table from messages of these `sizes`, each with or without its length in front, and `gap` bytes apart.

    Row `n` of `fields` is the kind of field number `n`, or -1, and its column in the table. A name stays binary.
    """
    field_count, rows, fields, read, numbers, codes, addresses, texts, store = unpack(table)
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
                    high, low = high << 8 | (low >> 56) & 255, low << 8 | byte(octet)
                if kind == ADDRESS:
                    addresses[2 * cell], addresses[2 * cell + 1] = high, low
                else:
                    codes[cell] = intern(first, at, at, at, texts, store)
                    at *= codes[cell] >= 0
        read[row] = at == end
        start = end + gap
    return int(rows)
