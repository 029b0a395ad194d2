"""What each link has carried at this time of day, on the last fifteen days."""

import math
from functools import cached_property

import numpy as np

from operators.batch import Array, Floats
from operators.state import Declared, array, number
from operators.traffic.history import quantiles

DAYS = 15
"""Long enough to have seen each day of the week twice."""
HOURS = 24 * DAYS
LEAST_DAYS = 2
"""What has happened at one time on so many days is a habit. Once is not enough: a fault must warn when it is back."""


class Hours(Declared):
    """The largest value of each series in each of the last `HOURS` hours. NaN is unknown."""

    _rows = array(HOURS, "links", fill=np.nan, dtype=np.float32)
    _hour = number(-math.inf)
    """The latest hour since the epoch. Its row is this number modulo `HOURS`."""

    def advance(self, time: float) -> bool:
        """Go to the hour of this time. Returns whether that is another one."""
        if (hour := time // 3_600) <= self._hour:
            return False
        if math.isfinite(self._hour):
            self._rows[self._places(np.arange(min(hour - self._hour, HOURS)), hour)] = np.nan
        else:
            self._rows = np.roll(self._rows, int((hour - 1) % HOURS), axis=0)
        self._hour = hour
        return True

    def note(self, values: Floats) -> None:
        row = self._rows[int(self._hour % HOURS)]
        np.fmax(row, np.minimum(values, 1e30), out=row)

    def assume(self, values: Floats) -> None:
        """Start from these values, as those of the hour before the first."""
        self._rows[0] = values

    def largest(self) -> Floats:
        """Of all hours, or 0."""
        largest: Floats = np.fmax.reduce(self._rows, initial=0).astype(float)
        return largest

    @property
    def rows(self) -> Floats:
        """All hours, in no order."""
        return self._rows.astype(float)

    def ago(self, hours: Array) -> Floats:
        """The rows of so many hours before the latest."""
        return self._rows[self._places(hours, self._hour)].astype(float)

    def forget(self, series: Array, hours: int) -> None:
        """Drop the last `hours` of the series in this mask."""
        self._rows[np.ix_(self._places(np.arange(hours), self._hour), series)] = np.nan

    @staticmethod
    def _places(ago: Array, hour: float) -> Array:
        return ((max(hour, -1e15) - ago) % HOURS).astype(np.intp)


class Calendar(Hours):
    """Notes each link's load. `high` and `typical` are NaN until this hour has been seen on `LEAST_DAYS` days.

    Both allow for an hour either way, which covers a change of the clocks.
    """

    def advance(self, time: float) -> bool:
        if moved := super().advance(time):
            self._refresh()
        return moved

    def forget(self, series: Array, hours: int) -> None:
        super().forget(series, hours)
        if not np.isnan(self._days[:, 0][:, series]).all():
            self._refresh()

    def _refresh(self) -> None:
        for derived in ("_days", "high", "typical"):
            vars(self).pop(derived, None)

    @property
    def yesterday(self) -> Floats:
        """The load that was reached at this time a day ago."""
        load: Floats = self._days[1, 0]
        return load

    @cached_property
    def high(self) -> Floats:
        """The load that is a habit at this time: reached on most days, on both of the last two, or in both weeks."""
        days = np.fmax.reduce(self._days[:3])
        habits = [quantiles(self._days[1], 0.5)[0], np.minimum(days[0], days[1]), np.minimum(days[6], days[13])]
        return np.where(np.count_nonzero(~np.isnan(days), axis=0) < LEAST_DAYS, np.nan, np.fmax.reduce(habits))

    @cached_property
    def typical(self) -> Floats:
        """The load that has been reached at this time on a quarter of the days, and less on a quiet day of the week.

        A day of the week is quiet if the same half day was a week ago. An outage of a few hours leaves no trace.
        """
        known = np.count_nonzero(~np.isnan(self._days), axis=1)
        by_hour = np.array([-quantiles(-days, 0.25)[0] for days in self._days])
        by_hour[known < LEAST_DAYS] = np.nan
        week_ago = np.divide(
            self._days[1:, 6], by_hour[1:], out=np.full_like(by_hour[1:], np.nan), where=by_hour[1:] > 0
        )
        typical: Floats = np.fmin.reduce(by_hour[:3]) * np.fmin(quantiles(week_ago, 0.5)[0], 1)
        return typical

    @cached_property
    def _days(self) -> Floats:
        """Hours by earlier days by links. The hours run from the one before this to the eleventh after it."""
        return self.ago(24 * np.arange(1, DAYS) - np.arange(-1, 12)[:, None])
