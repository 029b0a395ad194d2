"""Carries saved arrays over to a network whose links, flows or routers have changed."""

from collections.abc import Sequence

import numpy as np

from operators.batch import Array
from operators.words import some


class Renaming:
    """From the names that a state was saved with to the present ones."""

    def __init__(self, saved: Array, present: Sequence[str]) -> None:
        at = {name: i for i, name in enumerate(saved.tolist())}
        self.origin = np.array([at.get(name, -1) for name in present], np.intp)
        """For each present name, its place among the saved ones, or -1."""
        self.present = {old: new for new, old in enumerate(self.origin.tolist()) if old >= 0}
        """The other way round."""
        self.gone = sorted(at.keys() - set(present))

    def carry(self, values: Array, fill: float | bool) -> Array:
        """`values` with its last axis in the present order, and `fill` for new names."""
        carried = np.ascontiguousarray(values[..., self.origin])
        carried[..., self.origin < 0] = fill
        return carried

    def dropped(self, what: str) -> list[str]:
        """A phrase for the names that are gone, if there are any."""
        return [f"{what} {some(self.gone, 3)}"] if self.gone else []
