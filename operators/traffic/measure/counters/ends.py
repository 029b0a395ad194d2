"""Holds the two ends of a link against each other.

The far end cannot receive more than the near end sent, so an excess there is always an error. A shortfall can be a
real loss, so it is never repaired: the near end counts unless its own polls speak against it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from operators.batch import Array, Floats
from operators.state import Declared, records
from operators.traffic.measure.counters.readings import Reading

TOLERANCE = 0.1
"""The share by which two ends may differ in one slot and still agree."""
UNMOVED = 0.2
"""An end has not moved if it is off its usual rate by less than this share of the gap to the other end."""
STEP = 0.25
"""A change of this share of a rate is a step."""
IDLE_BPS = 1e5
"""Below this, the ends differ by the control traffic that only one of them counts."""
PERSISTENT, SETTLED = 5, 8
"""Slots in a row that make a disagreement a doubt, and slots after which two ends should have matched."""


def agree(near: Reading, far: Reading) -> bool:
    """False also if either is unknown."""
    return abs(near.bps - far.bps) <= TOLERANCE * max(near.bps, far.bps)


def settle_namesakes(own: Reading, other: Reading) -> Reading:
    """Of interfaces with one name, the one that agrees with the other end, if any does."""
    best = min((own, *own.alternatives), key=lambda one: abs(one.bps - other.bps))
    if other.alternatives or not agree(best, other):
        return own
    return replace(best, notes=own.notes, faults=(), alternatives=())


def far_end_is_better(near: Reading, far: Reading) -> str | None:
    """The note that says why the far end's rate is to be used, or None if the near end's is."""
    if not far.known:
        return None
    if not near.known:
        return "far_end_used"
    if agree(near, far):
        return "far_end_used" if near.smeared and not far.smeared else None
    gap = near.bps - far.bps
    # Ends that are polled apart see a cut, and its repair, a part of a slot apart.
    ebbing = far.bps < far.usual_bps / 2
    reviving = far.usual_bps <= 100 * near.usual_bps < far.bps
    if near.bps < far.bps / 100:
        return None if ebbing or reviving else "counter_stuck"
    if gap < 0 and near.ambiguous and not far.ambiguous:
        return "ends_differ"
    far_unmoved = abs(far.bps - far.usual_bps) < UNMOVED * abs(gap)
    if far.smeared != near.smeared and not far_unmoved:
        return "far_end_used" if near.smeared else None
    # The near end alone has left the rate on which both agreed. A rise that lasts is a surge that is being lost.
    if gap > 0:
        left = near.latest_bps < (1 + TOLERANCE) * far.usual_bps
    else:
        left = abs(near.usual_bps - far.usual_bps) < TOLERANCE * far.usual_bps
    return "ends_differ" if far_unmoved and left and far.bps > 0 else None


class Agreement(Declared):
    """Follows, for each link, whether its two ends count the same traffic at all.

    `gap` is the mean share by which the far end falls short. `movement` is the variance of both ends' relative changes,
    and `scatter` that of their difference. `matched` is 1 once the ends have agreed, and -1 while they are taken to be
    unrelated. The runs count the slots in a row in which the far end has more, or nothing.
    """

    _FIELDS = ("slots", "gap", "scatter", "movement", "matched", "excess_run", "still_run", "near", "far")
    _state = records(np.dtype([(name, float) for name in _FIELDS]), "links", key="")

    @property
    def unrelated(self) -> Array:
        """The mask of the links whose two ends count different traffic."""
        unrelated: Array = self._state["matched"] < 0
        return unrelated

    def update(self, near: Floats, far: Floats) -> list[tuple[int, str]]:
        """Take a slot's rates, and give the links with faults."""
        at = (np.maximum(near, far) > IDLE_BPS).nonzero()[0]
        if not len(at):
            return []
        near, far, table = near[at], far[at], self._state.view(float).reshape(-1, len(self._FIELDS))
        slots, gap, scatter, movement, matched, excess_run, still_run, old_near, old_far = table[at].T
        weight, now = 1 / np.minimum(slots + 1, SETTLED), (near - far) / np.maximum(near, far)
        new_near, new_far = np.log1p(near), np.log1p(far)
        near_step, far_step = np.clip([new_near - old_near, new_far - old_far], -0.5, 0.5) * (slots > 0)
        slots, gap = slots + 1, gap + weight * (now - gap)
        scatter = scatter + weight * ((near_step - far_step) ** 2 - scatter)
        movement = movement + weight * (near_step**2 + far_step**2 - movement)
        # A loss leaves two ends moving together. The counters of two different circuits move apart.
        apart = (np.abs(gap) > 4 * TOLERANCE) | ((np.abs(gap) > TOLERANCE / 2) & (scatter > 0.6 * movement))
        apart &= (beyond_noise := gap**2 > scatter)
        matched = np.where((matched == 0) & (slots >= SETTLED) & apart, -1, matched)
        matched[(slots >= SETTLED / 2) & (np.abs(gap) < TOLERANCE / 3)] = 1
        excess_run, still_run = (excess_run + 1) * (now < -TOLERANCE), (still_run + 1) * (far == 0)
        table.T[:, at] = slots, gap, scatter, movement, matched, excess_run, still_run, new_near, new_far
        unrelated, excess = matched < 0, (excess_run >= PERSISTENT) & beyond_noise
        faults = _named(at, ends_disagree=unrelated | excess, nothing_arrives=(still_run >= PERSISTENT) & ~unrelated)
        return list(faults)


def lost_bps(near: Reading, far: Reading) -> float:
    """What was sent less what was received, or NaN if either is in doubt."""
    if near.smeared or far.smeared or near.ambiguous or far.ambiguous or far.blank or near.faults or far.faults:
        return math.nan
    # Two caches see a step in the traffic at different moments, and the difference is not made up later.
    stepped = abs(near.bps - near.usual_bps) > STEP * max(near.bps, near.usual_bps)
    return math.nan if stepped and (near.blur or far.blur) else near.bps - far.bps


def _named(at: Array, **masks: Array) -> Iterator[tuple[int, str]]:
    return ((link, code) for code, mask in masks.items() for link in at[mask].tolist())
