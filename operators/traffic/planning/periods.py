"""The mean loads and recorded rates of the two periods that can be planned for: the present, and the busy hour."""

import math
from typing import NamedTuple

import numpy as np

from operators.batch import Array, Floats
from operators.state import Declared, array, number

PRESENT_SECONDS, PRESENT_SLOTS = 30, 6
"""The present is the latest slot, or the mean of several if they are so short that the times of the polls blur them."""
HOUR, DAY, DAYS = 3_600, 86_400, 7


class Period(NamedTuple):
    """Means in bit/s, with NaN for what was never measured, while the links in the mask `out` were out of service."""

    start: float
    end: float
    link_bps: Floats
    flow_bps: Floats
    out: Array


class Periods(Declared):
    """Keeps the latest slots, the running hour's sums, and each day's busiest hour. None spans a new routing."""

    out = array("links", fill=False)
    _time = number(math.nan)
    _slots = number(0)
    """How many were noted since `out` changed."""
    _links = array("present", "links", fill=np.nan)
    _flows = array("present", "flows", fill=np.nan, dtype=np.float32)
    _hour_slots = number(0)
    _link_sums = array(2, "links")
    _flow_sums = array(2, "flows")
    """The running hour's sums, and how many slots each holds."""
    _busy_starts = array(DAYS + 1, fill=-math.inf)
    _busy_links = array(DAYS + 1, "links", fill=np.nan)
    _busy_flows = array(DAYS + 1, "flows", fill=np.nan, dtype=np.float32)
    _busy_out = array(DAYS + 1, "links", fill=False)

    def __init__(self, slot: float, links: int, flows: int) -> None:
        self._slot, self._rows = slot, min(max(round(PRESENT_SECONDS / slot), 1), PRESENT_SLOTS)
        self._hour = max(HOUR, slot)
        super().__init__(present=self._rows, links=links, flows=flows)

    def note(self, time: float, link_bps: Floats, flow_bps: Floats | None) -> None:
        """Take a slot. `flow_bps` is None at a site that has had no flow records."""
        if time // self._hour != self._time // self._hour:
            self._end_hour()
        if time - self._time > PRESENT_SECONDS + self._slot:
            self._slots = 0
        row = self._slots % self._rows
        self._time, self._slots, self._hour_slots = time, self._slots + 1, self._hour_slots + 1
        self._links[row] = link_bps
        _add(self._link_sums, link_bps)
        if flow_bps is not None:
            self._flows[row] = np.minimum(flow_bps, 1e30)
            _add(self._flow_sums, flow_bps)

    def reroute(self, out: Array) -> None:
        """Begin new periods, in which the links in this mask are out of service."""
        self._end_hour()
        self.out, self._slots = out.copy(), 0

    @property
    def present(self) -> Period:
        """Its times are NaN until a slot has been noted."""
        rows = min(self._slots, self._rows)
        links, flows = (
            _mean(np.array([np.nansum(some[:rows], axis=0), (~np.isnan(some[:rows])).sum(axis=0)]))
            for some in (self._links, self._flows)
        )
        end = self._time + self._slot
        return Period(end - rows * self._slot, end, links, flows, self.out)

    @property
    def busy_hour(self) -> Period | None:
        """The hour of the clock in the last week in which the links carried most, or None if no hour has ended yet."""
        days = (self._busy_starts >= self._time - DAYS * DAY).nonzero()[0].tolist()
        if not days:
            return None
        day = max(days, key=lambda day: _volume(self._busy_links[day], self._busy_flows[day]))
        start, flows = float(self._busy_starts[day]), self._busy_flows[day].astype(float)
        return Period(start, start + self._hour, self._busy_links[day], flows, self._busy_out[day])

    def _end_hour(self) -> None:
        if 2 * self._hour_slots * self._slot >= self._hour:
            start, links, flows = self._time // self._hour * self._hour, _mean(self._link_sums), _mean(self._flow_sums)
            day = int(start // DAY % (DAYS + 1))
            stale = self._busy_starts[day] < start // DAY * DAY
            if stale or _volume(links, flows) > _volume(self._busy_links[day], self._busy_flows[day]):
                self._busy_starts[day], self._busy_out[day] = start, self.out
                self._busy_links[day], self._busy_flows[day] = links, np.minimum(flows, 1e30)
        self._hour_slots, self._link_sums[:], self._flow_sums[:] = 0, 0, 0


def _add(sums: Floats, bps: Floats) -> None:
    sums[0] += np.fmax(bps, 0)
    sums[1] += bps >= 0


def _mean(sums: Floats) -> Floats:
    return np.where(sums[1] > 0, sums[0] / np.maximum(sums[1], 1), np.nan)


def _volume(link_bps: Floats, flow_bps: Floats) -> float:
    return float(np.nansum(link_bps) or np.nansum(flow_bps))
