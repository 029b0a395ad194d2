"""Tells when an exporter's records cover only part of a slot, as where a recording or a collector starts or stops."""

import numpy as np

from operators.batch import Array
from operators.state import Declared, array

TICKS = 30
"""The parts of a slot in each of which an exporter's records are counted."""
CLEAR_GAP, USUAL_GAPS = 0.1, 5.0
"""A slot is partial if its gap is this share of it, plus this many times the exporter's usual gap."""
STEP = 0.05
FIRST_SLOTS = 2
"""The slots over which an exporter's records may be setting in."""


class Coverage(Declared):
    """Learns how fully each exporter's records cover a slot.

    A gap is the ticks with no record, or with clearly under half of the usual number: flows that were still under
    way when a collector stopped were never reported. An exporter whose records are sparse, or all stamped at one
    instant, always has a wide gap, and so no slot of it is partial.
    """

    slots = array("nodes")
    gap = array("nodes", fill=np.nan)
    """The usual share of a slot that is a gap."""
    depth = array("nodes", fill=np.nan)
    """The usual number of records in a tick."""

    def partial(self, depth: Array) -> Array:
        """Learn one slot's records by exporter and tick, and return which exporters covered only part of it."""
        most = depth.max(axis=1)
        live, full = most > 0, np.fmin(self.depth, most)
        thin = depth <= np.maximum(full / 2 - np.sqrt(full), 0)[:, None]
        gap, bar = thin.sum(axis=1) / TICKS, CLEAR_GAP + USUAL_GAPS * self.gap
        partial: Array = live & (gap >= bar)
        mean = depth.sum(axis=1) / TICKS
        self.slots += live
        if (new := live & np.isnan(bar)).any():
            # With nothing to compare, only records that set in and then go on to the slot's end are partial.
            partial |= new & (self.slots <= FIRST_SLOTS) & (gap >= CLEAR_GAP) & thin[:, 0] & ~thin[:, -2:].any(axis=1)
            new &= ~partial
            self.gap[new], self.depth[new] = gap[new], mean[new]
        # Partial slots teach a little too, or an exporter that has changed its ways would never be judged again.
        self.gap += STEP * live * (np.fmin(gap, bar) - self.gap)
        self.depth += STEP * live * (mean - self.depth)
        return partial
