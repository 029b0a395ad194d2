"""The interface between a kind's batch solvers and `tomostream solve`.

A kind has them in its module `hindsight`, as `SOLVERS`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any, TypeAlias

from operators.base import Finding, Table

Progress: TypeAlias = Callable[[int], object]
"""Called after every iteration with the number of iterations so far. Their total is not known in advance."""


@dataclass(frozen=True, kw_only=True)
class Hindsight:
    """The answer for a run of slots, which are asked for by their place in the run.

    The site's streaming operator runs alongside, and supplies whatever is not answered here.
    """

    maps: Callable[[int], dict[str, Table]]
    findings: Callable[[int], list[Finding]] | None = None
    converged: bool = True
    certified: bool | None = None
    """Whether the answer is provably the optimum; None for a method that has no certificate."""


@dataclass(frozen=True, kw_only=True)
class Solvers:
    """The batch solvers of one kind. Both functions take the site's settings first."""

    methods: Sequence[str]
    """The first is the default."""
    solve: Callable[[Any, Sequence[Any], str, Progress], Hindsight]
    """Takes slots in order, at least one of them not empty, and a method. Raises ValueError in words for the user."""
    window: Callable[[Any, str], int] = lambda settings, method: 10_000
    """The most slots that a method solves at once, unless the user says. The runtime also bounds their samples."""


def solvers(kind: str) -> Solvers:
    """Those of a registered kind."""
    found: Solvers = import_module(f"operators.{kind}.hindsight").SOLVERS
    return found
