"""Numbers as spreadsheets write them."""

import re
from decimal import Decimal

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_SPACERS = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'\u2019_](?=\d{3}(?!\d))")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+", re.ASCII) for mark in ".,"}
_BITS = r"b(?:ps|/s|it(?:s?/s)?)?"
UNITS = {
    "bps": {_BITS: 0} | {rf"(?i:{prefix})(?:{_BITS}|b?E)?": 3 * at for at, prefix in enumerate("kmgt", 1)},
    "dbm": {"(?i:dbm)": 0},
    "db": {"(?i:db)": 0},
    "ms": {"ms": 0, "s": 3, "[u\u00b5\u03bc]s": -3},
}
"""By the last word of a column's name: how a cell may write its unit, and the power of ten. `MB/s` is not bits."""


def parse_number(text: str, decimal_mark: str | None, unit: str = "") -> int | float:
    """Read a number; whole ones stay exact. Raises ValueError with the cause.

    `decimal_mark` is the one that the file is known to use. Without it, or against it, `1,234` is ambiguous.
    If the number is wanted in a `unit` of `UNITS`, the text may name one, as `10G` and `-48 dBm` do.
    """
    if len(text) > 100:
        raise ValueError(f"{text[:20]!r}... is not a number")
    bare, power = _without_unit(text, unit)
    digits = _SPACERS.sub("", bare.replace("\u2212", "-"))
    if "," in digits and "." in digits:
        cut = max(digits.rfind(","), digits.rfind("."))
        group = "," if digits[cut] == "." else "."
        if _GROUPED[group].fullmatch(digits[:cut]):
            digits = f"{digits[:cut].replace(group, '')}.{digits[cut + 1 :]}"
    elif "," in digits or decimal_mark == ",":
        mark = "," if "," in digits else "."
        if not _GROUPED[mark].fullmatch(digits) or (mark == decimal_mark and digits.count(mark) == 1):
            digits = digits.replace(mark, ".")
        elif digits.count(mark) > 1:
            digits = digits.replace(mark, "")
        else:
            whole, fraction = digits.replace(mark, ""), digits.replace(mark, decimal_mark or ".")
            raise ValueError(f"{text!r} is ambiguous: write {whole} or {fraction}")
    elif digits.count(".") > 1 and _GROUPED["."].fullmatch(digits):
        digits = digits.replace(".", "")
    if not _PLAIN.fullmatch(digits):
        raise ValueError(f"{text!r} is not a number")
    exact = Decimal(digits).scaleb(power) if power else Decimal(digits)
    return int(exact) if exact == exact.to_integral_value() and abs(exact) < 2**65 else float(exact)


def _without_unit(text: str, unit: str) -> tuple[str, int]:
    """The number in a text, and the power of ten that takes it to the wanted unit."""
    for written, power in UNITS.get(unit, {}).items() if text[-1:].isalpha() else ():
        if found := re.fullmatch(rf"(.*\d)\s*(?:{written})", text):
            return found[1], power
    return text, 0


def decimal_mark(cells: list[str]) -> str | None:
    """The decimal mark that these cells show beyond doubt, if any."""
    for mark, group in (",.", ".,"):
        certain = re.compile(rf"[+-]?\d[\d{group} ]*\{mark}\d+([eE][+-]?\d+)?", re.ASCII)
        if any(certain.fullmatch(cell) and not _GROUPED[mark].fullmatch(cell) for cell in cells):
            return mark
    return None
