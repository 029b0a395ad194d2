"""Chooses the site for a file that does not name one. Each format scores the sites in its own way."""

from collections.abc import Mapping
from typing import TypeVar

from operators.words import either

ScoreT = TypeVar("ScoreT", int, tuple[int, int])


def best_site(scores: Mapping[str, ScoreT], described: str) -> str:
    """The name with the highest score. A tie raises ValueError, whose message begins with `described`."""
    highest = max(scores.values())
    best = [name for name, score in scores.items() if score == highest]
    if len(best) > 1:
        raise ValueError(f"{described} could be for {either(best)}; choose with --site")
    return best[0]
