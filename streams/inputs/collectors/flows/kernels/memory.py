"""What both loops share: reading memory, and numbering texts."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from operators.compiler import Pointer, as_bytes, as_codes, as_floats, as_integers, inlined

NUMBER, MIXED, NAME, ADDRESS = range(4)
"""The values of `flows.fields.FieldType`."""


def _loader(bits: int) -> Any:
    def load(context: Any, at: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            value = builder.load(builder.inttoptr(arguments[0], ir.IntType(bits).as_pointer()), align=1)
            return builder.zext(value, ir.IntType(64)) if bits < 64 else value

        return types.int64(types.int64), generate

    return intrinsic(load)


byte, word = _loader(8), _loader(64)
"""One byte, and eight bytes in little-endian order."""


@inlined
def unpack(table: Pointer) -> tuple[Pointer, ...]:
    """The counts and the arrays that `flows.fields.TextStore.layout` lists."""
    cells = as_bytes(table[3]), as_floats(table[4]), as_codes(table[5]), as_integers(table[6])
    return (table[0], table[1], as_integers(table[2]), *cells, as_integers(table[7]), as_bytes(table[8]))


@inlined
def same_bytes(one: int, other: int, length: int) -> bool:
    while length >= 8:
        if word(one) != word(other):
            return False
        one, other, length = one + 8, other + 8, length - 8
    return bool((word(one) ^ word(other)) & ((1 << 8 * length) - 1) == 0)


@inlined
def intern(at: int, skip: int, resume: int, end: int, texts: Pointer, store: Pointer) -> int:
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
            store[start + length] = byte(at)
            length, hashed = length + 1, hashed * 31 + byte(at)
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
