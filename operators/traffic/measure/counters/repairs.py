"""Remembers the stale polls that closed slots have averaged across, so that later slots do the same."""

from collections.abc import Mapping

from operators.state import Axes, Declared, value
from operators.traffic.measure.counters.glitches import LOOK_BACK, Review
from operators.traffic.measure.counters.poll_store import PollStore
from operators.traffic.measure.counters.series import Key, PollSeries, renumbered


class Repairs(Declared):
    """A repair is kept for as long as a review looks back on it."""

    _spells = value(dict[Key, dict[float, float]])
    """By series, and by the time of the last good poll before a stale spell: that of the first one after it."""

    def of(self, end: int, series: PollSeries) -> Mapping[float, float]:
        """The spells of one counter at an end."""
        return self._spells.get(_key(end, series), {})

    def keep(self, end: int, series: PollSeries, found: Review) -> None:
        """Note the spells that a slot's reading was made with."""
        for glitch in found.glitches.values():
            if glitch.note == "stale_poll" and glitch.last is not None:
                self._spells.setdefault(_key(end, series), {})[series.times[glitch.first]] = series.times[glitch.last]

    def series(self, store: PollStore) -> list[int]:
        """The positions of the series that have a spell."""
        return [at for at in store.positions(list(self._spells)).tolist() if at >= 0] if self._spells else []

    def forget(self, store: PollStore, before: float) -> None:
        """Drop the spells that no slot from this time on looks back on."""
        if not self._spells:
            return
        oldest, kept = store.rows_at(before, "right") - LOOK_BACK - 1, {}
        for (key, spells), at in zip(self._spells.items(), store.positions(list(self._spells)).tolist(), strict=True):
            if at >= 0:
                since = store.times[max(oldest[at], store.bounds[at])]
                kept[key] = {first: last for first, last in spells.items() if last > since}
        self._spells = {key: spells for key, spells in kept.items() if spells}

    def loaded(self, axes: Axes) -> None:
        self._spells = renumbered(self._spells, axes)


def _key(end: int, series: PollSeries) -> Key:
    return 2 * end + series.narrow, series.interface
