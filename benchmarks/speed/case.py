"""One race."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Case:
    """The same work done by us and by each peer.

    A runner makes its seeded input, warms up, and returns the seconds that one `unit` of work took. Each call is
    made in a process of its own, so that its peak memory is its own: import peers inside the runner.
    """

    work: str
    unit: str
    ours: Callable[[], float]
    peers: Mapping[str, Callable[[], float]]
