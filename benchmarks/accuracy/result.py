"""One measured figure."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Result:
    """What one method scored on one measure of one task. Each task becomes a table of methods by measures."""

    task: str
    method: str
    measure: str
    value: float
