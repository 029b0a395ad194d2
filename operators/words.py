"""Wording that messages and findings share."""

from collections.abc import Sequence


def some(names: Sequence[str], most: int = 5) -> str:
    """`A, B and 7 more`."""
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def either(names: Sequence[str], most: int = 10) -> str:
    """`A or B or C ...`."""
    return " or ".join(names[:most]) + " ..." * (len(names) > most)


def count(number: int, noun: str) -> str:
    """`1 slot`, `2,016 slots`, `2 addresses`."""
    return f"{number:,} {noun}" + ("" if number == 1 else "es" if noun.endswith("s") else "s")
