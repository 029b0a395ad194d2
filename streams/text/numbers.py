"""Numbers as spreadsheets write them."""

import re
from decimal import Decimal

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_SPACERS = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'\u2019_](?=\d{3}(?!\d))")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+", re.ASCII) for mark in ".,"}


def parse_number(text: str, decimal_mark: str | None) -> int | float:
    """Read a number; whole ones stay exact. Raises ValueError with the cause.

    `decimal_mark` is the one that the file is known to use. Without it, or against it, `1,234` is ambiguous.
    """
    if len(text) > 100:
        raise ValueError(f"{text[:20]!r}... is not a number")
    digits = _SPACERS.sub("", text.replace("\u2212", "-"))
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
    exact = Decimal(digits)
    return int(exact) if exact == exact.to_integral_value() and abs(exact) < 2**65 else float(digits)


def decimal_mark(cells: list[str]) -> str | None:
    """The decimal mark that these cells show beyond doubt, if any."""
    for mark, group in (",.", ".,"):
        certain = re.compile(rf"[+-]?\d[\d{group} ]*\{mark}\d+([eE][+-]?\d+)?", re.ASCII)
        if any(certain.fullmatch(cell) and not _GROUPED[mark].fullmatch(cell) for cell in cells):
            return mark
    return None
