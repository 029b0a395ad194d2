"""Recognises a counter that stands still on a device that stamps each value with the time of its last change.

gNMI asks for that, and Arista's EOS does it. A cut link's counter then keeps coming with the time of the cut.
"""

from operators.state import Axes, Declared, value
from operators.traffic.measure.counters.series import Key, renumbered


class Standstills(Declared):
    """One repeat of an old poll can be a second delivery. Repeats that go on from slot to slot are new reports."""

    _latest = value(dict[Key, tuple[float, int, int, int]])
    """By series, of its latest poll for a closed slot: the time, the octets, and the oldest open slot when it first
    came so and when it last did."""

    def see(self, key: Key, time: float, octets: int, first_open: int) -> tuple[bool, bool]:
        """Take a poll for a closed slot. Gives whether it repeats the last such one, and whether it is a new report."""
        known = self._latest.get(key)
        repeat = known is not None and known[:2] == (time, octets)
        since = known[2] if known and repeat else first_open
        self._latest[key] = time, octets, since, first_open
        return repeat, first_open > since

    def forget(self, before: int) -> None:
        """Drop the polls that have not come again since this slot was open."""
        self._latest = {key: one for key, one in self._latest.items() if one[3] >= before}

    def loaded(self, axes: Axes) -> None:
        self._latest = renumbered(self._latest, axes)
