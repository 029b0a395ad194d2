"""Wording that messages and findings share."""

from collections.abc import Sequence


def some(names: Sequence[str], most: int = 5) -> str:
    """`A, B and 7 more`."""
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
