"""How the trackers count time."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from operators.batch import Floats
from operators.findings import hold_slots

DAY = 86_400.0
MAX_BLOCK = 8


@dataclass(frozen=True)
class Pace:
    """The length of a slot in seconds, and over how many slots noise is averaged."""

    slot: float = 300.0
    memory: float = 200.0

    @cached_property
    def block(self) -> int:
        """The slots whose noise and rhythm are learned together, which saves time: at most 40 minutes' worth."""
        return min(MAX_BLOCK, max(1, math.floor(2_400 / self.slot)))

    @cached_property
    def hold(self) -> int:
        """The slots after which a change is the new normal."""
        return hold_slots(self.slot)

    def doubt(self, doubt: Floats, unseen: Floats | float) -> Floats:
        """The share by which each level may be off, after a number of further slots `unseen`.

        It reaches 1 after four hours. Where `unseen` is 0 the level was just measured, and the doubt halves.
        """
        halved = doubt * (doubt > 0.002) / 2
        return np.where(unseen, np.minimum(doubt + unseen * (self.slot / 14_400), 1), halved)
