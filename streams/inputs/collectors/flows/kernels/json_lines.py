"""The loop for JSON lines."""

from operators.compiler import Pointer
from streams.inputs.collectors.flows.kernels.memory import ADDRESS, MIXED, NUMBER, byte, intern, same_bytes, unpack
from streams.inputs.collectors.flows.kernels.tokens import (
    CLOSE_OBJECT,
    COLON,
    COMMA,
    DOT,
    NEWLINE,
    OPEN_OBJECT,
    QUOTE,
    RETURN,
    SPACE,
    ZERO,
    read_decimal,
    read_ipv4,
    read_ipv6,
    skip_digits,
    skip_key,
    skip_spaces,
    skip_string,
    skip_value,
)

MAX_KEYS, MAX_TEXT = 256, 64
"""As in `flows.fields`, which provides the memory."""


def scan_json(at: int, stop: int, row: int, leads: Pointer, table: Pointer) -> int:
    """Fill the table from the lines in `[at, stop)`, the first of which is `row`. Gives the row after the last.

    A row of `fields` is the address and the length of a key in quotes, its kind, and its column in the table. Lines
    mostly repeat their keys, so `leads`, zeros at first, keeps what led up to each value of the line before: its
    address, its length, and the field.
    """
    field_count, rows, fields, read, numbers, codes, addresses, texts, store = unpack(table)
    while at < stop:
        line = at
        for place in range(MAX_KEYS):
            lead, length = leads[3 * place], leads[3 * place + 1]
            if not (lead and same_bytes(at, lead, length) and byte(at + length) != SPACE):
                if place and byte(at) == CLOSE_OBJECT:
                    at += 1 + (byte(at + 1) == RETURN)
                    read[row] = byte(at) == NEWLINE
                    break
                key = skip_spaces(at + 1) if byte(at) == (COMMA if place else OPEN_OBJECT) else 0
                value = skip_key(key) if key else 0
                if not value:
                    break
                leads[3 * place], leads[3 * place + 1], leads[3 * place + 2] = at, value - at, -1
                for field in range(field_count):
                    if same_bytes(key, fields[4 * field], fields[4 * field + 1]):
                        leads[3 * place + 2] = field
            value, field = at + leads[3 * place + 1], leads[3 * place + 2]
            kind, cell = (fields[4 * field + 2], fields[4 * field + 3] * rows + row) if field >= 0 else (-1, 0)
            if field < 0:
                at = skip_value(value)
            elif byte(value) != QUOTE:
                at, number = read_decimal(value)
                leading_zero = byte(value) == ZERO and 0 <= byte(value + 1) - ZERO <= 9
                if kind > MIXED or byte(value) == DOT or leading_zero:
                    break
                numbers[cell], codes[cell] = number, 0
            else:
                first, at = value + 1, skip_string(value)
                end = at - 1
                if kind == NUMBER or not 0 <= end - first <= MAX_TEXT:
                    break
                if kind == ADDRESS:
                    high, low = 0, read_ipv4(first, end)
                    if not low and end - first > 1:
                        valid, high, low = read_ipv6(first, end)
                        at *= valid
                    addresses[2 * cell], addresses[2 * cell + 1] = high, low
                else:
                    # A mixed field's number is all of its text, or the fraction of a second in a date, or 0.
                    skip, resume, number, code = end, end, 0.0, 0
                    whole = skip_digits(first)
                    if kind == MIXED and whole > first:
                        if whole == end or (byte(whole) == DOT and whole + 1 < end == skip_digits(whole + 1)):
                            skip = first
                        elif end - first > 20 and byte(first + 16) == COLON and byte(first + 19) == DOT:
                            skip = first + 19
                    if skip < end:
                        resume, number = read_decimal(skip)
                    if resume and (skip > first or resume < end):
                        code = intern(first, skip, resume, end, texts, store)
                    if not resume or code < 0:
                        break
                    numbers[cell], codes[cell] = number, code
            if not at:
                break
        at = max(at, line)
        while byte(at) != NEWLINE:
            at += 1
        at, row = at + 1, row + 1
    return row
