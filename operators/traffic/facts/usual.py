"""Which links carry far more or far less than their own history makes likely.

Each link has a slowly moving `level`, and remembers how far its load has gone above and below that level for several
slots on end. A link is *away* while its load is well beyond all that, and beyond what it carries at this time of day.
Meanwhile its level stands still and nothing is learned from it, so that a fault does not become usual by lasting for
some hours. It does once the `Calendar` holds it, which takes days.

The constants are those of benchmarks.accuracy.traffic_usual: they give under a page a day on its bursty networks, and
still find the surges of benchmarks.accuracy.traffic on its backbones.
"""

import numpy as np

from operators.batch import Array, Floats
from operators.state import Axes, Declared, array, child, number
from operators.traffic.estimate.baselines import STEP, WARM_UP
from operators.traffic.estimate.link_tracker import SETTLING
from operators.traffic.estimate.pace import DAY, Pace
from operators.traffic.facts.calendar import Calendar, Hours
from operators.traffic.history import History, quantiles
from operators.traffic.settings import THRESHOLD, TrafficSettings

SELDOM, BEYOND = 0.96, 2.0
"""A rise is rare if it is `BEYOND` times what the link's largest rise stays under in this share of the hours."""
OFTEN = 0.75
"""A link has a heavy tail as far as its largest rise ever is beyond that of this share of the hours."""
LEAST_RISE = 0.2, 0.5
"""However smooth a link is, it must rise by the second share of its median. Down to the first share, it is enough to
gain as much as the site's median link carries."""
MOST_LEFT = 0.6
"""However smooth it is, it must fall to this share of its level."""
TRIFLE, ROOM = 0.007, 0.5
"""A change under the first share of a link's capacity never matters. A rise by the second of its room always does."""
VAGUE = 2.0
"""A rise that no tracker has found is more often the day's own wander, and must be this many times as large."""
REROUTED = 1.5
"""No link gains or loses more than this many times the traffic that has changed its route."""
STALE = 0.1
"""The doubt from which a level is replaced by the next load that is not away."""
LARGE_BPS = 1e7
"""On a link of unknown capacity, a heavy tail excuses a rise up to the site's peak. On a tiny site it is up to this
rate, unless the rise is `HUGE` for the whole site."""
OUTAGE = 0.1
"""A fall of twice the rare depth is an outage, and matters from this share of a trifle on."""
HUGE = 10.0
"""A rise of this many times the `bar`, and the largest that any one slot has had, need not last."""
SURVEY_EVERY = 24


def lasting_slots(slot: float) -> int:
    """For how many slots a change must last to matter."""
    return 3 if slot <= 600 else 2


class Usual(Declared):
    """Takes the loads of each slot, and says which links are away."""

    level = array("links", fill=np.nan)
    side = array("links")
    """1 for a link that is away above its level, -1 for one below it, and else 0."""
    change = array("links")
    """For a link that is away or has lately been, by how much."""
    since = array("links", fill=np.inf)
    """The slots since its `side` last changed."""
    bar = array("links", fill=np.inf)
    """The least rise that is rare for the link, in bit/s."""
    notable = array("links")
    """The same by its history alone, whatever `threshold` says and whatever capacity it is only taken to have."""
    _run = array("links")
    """For how many slots on end it has been away by the whole bar."""
    _least_left = array("links")
    """The share of its level under which a fall is rare."""
    _trifle = array("links")
    _spike = array("links")
    _busiest = number(0.0)
    _median = array("links", fill=np.nan)
    _doubt = array("links")
    """How stale each level is, from 0 to 1, for having stood still."""
    rerouted = array("links")
    """What dead links have moved onto each link, and the calendar does not hold."""
    _recent = array("lasting", "links", fill=np.nan)
    _calm = array("lasting", "links", fill=np.nan)
    """The loads of the last slots, and the same with NaN for links that were away."""
    _slots = number(0)
    calendar: Calendar = child()
    _history: History = child(series="links")
    _rises: Hours = child()
    _falls: Hours = child()
    _spikes: Hours = child()
    _peaks: Hours = child()
    """By hour: its largest lasting rise, lasting fall as a share, rise in one slot, and lasting load."""

    def __init__(self, settings: TrafficSettings, pace: Pace) -> None:
        links = len(settings.link_names)
        super().__init__(links=links, lasting=lasting_slots(settings.slot))
        self._settings, self._pace, self._history = settings, pace, History(links, 1, 2 * DAY / settings.slot)
        self.calendar = Calendar(links=links)
        self._rises, self._falls, self._spikes, self._peaks = (Hours(links=links) for _ in range(4))
        self._eased = np.zeros(links, bool)
        """The links that were away, and have just made a clear step back."""
        self.urgent, self.tight, self.accepted = np.zeros((3, links), bool)
        """Of the latest slot, the links that are away by far more than the bar, those that have lost much of their
        room, and those whose change has just become usual."""

    @property
    def lasted(self) -> Array:
        """The links whose change is beyond doubt."""
        lasted: Array = (self._run >= len(self._calm)) | self.urgent
        return lasted

    @property
    def repairs(self) -> Floats:
        """The steps by which links have just come back from being away."""
        return np.where((self.side == 0) & (self.since < SETTLING), -self.change, 0.0)

    def follow_repair(self, bps: Floats, links: Array) -> None:
        """Take the latest step of these links, and of all detours, for part of the `repairs`.

        A fault also changes links that it does not drive away, and their levels follow it.
        """
        repairs, fresh = self.repairs, (self.side == 0) | (self.since == 0)
        ways = np.outer([repairs.min() < 0, repairs.max() > 0], fresh & (links | (self.rerouted != 0)))
        ways |= self._eased & (self.side * repairs[np.abs(repairs).argmax()] < 0)
        taken = self._take_over(bps - self.level, ways, REROUTED * np.abs(repairs).max()) != 0
        self.since[taken & (self.side != 0)], self.side[taken] = np.inf, 0

    def skip(self, slots: float) -> None:
        """Let slots pass unobserved."""
        self._doubt = self._pace.doubt(self._doubt, slots)

    def discount(self, links: Array) -> None:
        """Learn nothing of the latest slot on these links, which carry a change that has driven others away."""
        self._calm[-1, links] = np.nan

    def reroute(self, bps: Floats, excess: Floats, moved: Array, ways: Array, detoured: bool) -> None:
        """Let the levels take over what has changed its route because the `moved` links have died or come back.

        `ways` are the links that can have lost traffic by that and those that can have gained it, and `excess` is
        what single flows are known to have added.
        """
        away = (self.side != 0) & (self.since > 0)
        self._doubt[away & ways.any(axis=0)] = 1
        most = REROUTED * float(np.linalg.norm(np.nan_to_num(np.fmax(self.level, bps))[moved]))
        self.rerouted = (self.rerouted + self._take_over(bps - excess - self.level, ways & ~away, most)) * detoured

    def _take_over(self, step: Floats, ways: Array, most: float) -> Floats:
        step = np.where(np.where(step < 0, *ways) & (np.abs(step) <= most), step, 0)
        self.level += step
        self._calm[:, step != 0] = np.nan
        return step

    def update(self, time: float, bps: Floats, dead: Array, estimated: Floats) -> bool:
        """Judge and learn a slot, in which NaN is missing. Returns whether the bars have changed.

        `estimated` is what a tracker has found on each link, as `loads.estimated_changes` gives it.
        """
        hourly = [hours.advance(time) for hours in (self.calendar, self._rises, self._falls, self._spikes, self._peaks)]
        self._slots += 1
        self._recent = np.vstack([self._recent[1:], bps - self.rerouted])
        self.calendar.note(self._recent.min(axis=0))
        bps = np.where(dead, np.nan, bps)
        self.level = np.where(np.isnan(self.level), bps, self.level)
        # While traffic takes a detour, the loads of both routes are usual: its end may come unseen.
        high = np.where(
            np.isnan(self.calendar.high), np.fmax(self._median, self.calendar.yesterday), self.calendar.high
        )
        typical = np.where(np.isnan(self.calendar.typical), self._median, self.calendar.typical)
        high, typical = high + np.maximum(self.rerouted, 0), typical + np.minimum(self.rerouted, 0)
        if self._slots > WARM_UP:
            self._judge(bps, dead, estimated, high, typical)
        self._learn(bps, high, typical)
        if due := hourly[0] or self._slots % SURVEY_EVERY == 0 or self._slots.bit_count() == 1:
            self._survey()
        return due

    def loaded(self, axes: Axes) -> None:
        if not self._slots and len(rows := self._history.rows):
            # Formats 1 and 2 kept only some past loads, whose range stands in for the tails until these are learned.
            low, median, high = quantiles(rows, 0.1, 0.5, 0.9)
            self._rises.assume(high - median)
            self._falls.assume((1 - low / np.maximum(median, 1e-9)) / 3)
            self._spikes.assume(np.fmax.reduce(rows) - median)
            self._peaks.assume(high)
            self._slots = WARM_UP
            self._survey()

    def _judge(self, bps: Floats, dead: Array, estimated: Floats, high: Floats, typical: Floats) -> None:
        before, seen, own, capacity = self.side, ~np.isnan(bps), bps - self.level, self._settings.capacity_bps
        # A link stays away down to half the bar, unless most of its change has just been undone. Otherwise its level
        # is trusted the less the staler it is.
        depths = _depth(bps, self.level), _depth(self.level + self.change, self.level)
        left = np.where(before < 0, depths[0], own) / np.maximum(np.where(before < 0, depths[1], self.change), 1e-9)
        stays, self._eased = before * (left > 1 / 2), (before != 0) & (left < 3 / 4)
        needed = np.where(stays == [[1], [-1]], 0.5, 1 + 3 * self._doubt)
        room = ROOM * np.maximum(capacity - self.level, capacity / 10)
        bar = np.maximum(np.minimum(self.bar, room), np.maximum(self._trifle, 1e-9))
        # A tracker's figure has less noise than one link's loads, and holds what the level has slowly followed. It
        # counts as far as the level or the calendar bears it out.
        found = estimated.sum(axis=0) * (before == 0)
        gained = np.minimum(found, np.maximum(own + bar / 2, bps - high))
        low = _depth(bps, typical)
        sunk = np.minimum(_depth(bps, bps - found), low) * ~np.isnan(self.calendar.typical)
        # Both are 1 at the link's bar: for the step that it has made, and for where that leads at this time of day.
        rise = np.array([np.where(before > 0, own, np.maximum(gained, own / VAGUE)), 2 * (bps - high)]) / bar
        fall = np.array([np.maximum(_depth(bps, self.level), sunk), 2 * low]) / _depth(self._least_left, 1.0)
        trifle = self._trifle * np.where(fall[0] >= 2, OUTAGE, 1)
        fall[0] = np.minimum(fall[0], np.maximum(-own, -found) / np.maximum(trifle, 1e-9))
        up, down = rise.min(axis=0), fall.min(axis=0)
        side = 1.0 * (up >= needed[0]) - (down >= needed[1])
        change = np.where(side > 0, np.maximum(own, gained), np.where(sunk > 0, np.minimum(own, found), own))
        self.side = np.where(seen | dead, side, before)
        sure, self.tight = (side != 0) & ((up >= 1) | (down >= 1)), change >= room
        self._run = np.where(seen, (self._run + 1) * sure, self._run)
        self.urgent = (side > 0) & (change >= HUGE * np.maximum(np.minimum(bar, self._busiest), self._spike))
        self.accepted = (side == 0) & (stays != 0) & (np.where(before > 0, rise[0], fall[0]) >= 1)
        self.level = np.where(side != 0, bps - change, self.level)
        self.change = np.where(side != 0, change, self.change * ~self.accepted)
        self.since = np.where(self.side == before, self.since + 1, 0)

    def _learn(self, bps: Floats, high: Floats, typical: Floats) -> None:
        """The level follows the oldest of the last slots, so that a change is still whole when it has lasted."""
        calm = np.where(self.side == 0, bps, np.nan)
        if (stale := ((self._doubt > STALE) | self.accepted) & ~np.isnan(calm)).any():
            self.rerouted += np.where(stale & self.rerouted.any(), calm - self.level, 0)
            self.level[stale], self._calm[:, stale] = calm[stale], np.nan
        self._doubt = self._pace.doubt(self._doubt, np.isnan(calm)) * np.isnan(calm)
        self._calm = np.vstack([self._calm[1:], calm])
        least, most = self._calm.min(axis=0), self._calm.max(axis=0)
        # A step that only the calendar excuses is no part of the tail.
        self._rises.note(np.where((least - self.level < self.bar) | (least > high), least - self.level, np.nan))
        self._peaks.note(least)
        self._falls.note(-np.expm1(-np.minimum(_depth(most, self.level), 2 * _depth(most, typical))))
        self._spikes.note(bps - self.level)
        self._history.note(np.where(self.side == 0, bps, self.level) - self.rerouted)
        # No lone slot moves the level, or a spike would be followed by a fall.
        step = np.clip(0, *np.sort(self._calm[:2] - self.level, axis=0))
        self.level += np.nan_to_num(STEP * step) * (self.side == 0)

    def _survey(self) -> None:
        settings = self._settings
        self._median = quantiles(self._history.rows, 0.5)[0]
        self._spike, peak = self._spikes.largest(), self._peaks.largest()
        # Not the deepest fall of all, or one outage that went unseen would excuse every later one.
        deepest = np.nan_to_num(quantiles(np.maximum(self._falls.rows, 0), SELDOM)[0])
        often, seldom, ever = np.nan_to_num(quantiles(np.maximum(self._rises.rows, 0), OFTEN, SELDOM, 1))
        peak = np.fmax(peak, self._median)
        # Without a capacity, a link is taken to have 15 times the site's peak, but at most 1,500 times its own.
        known, busiest = np.isfinite(settings.capacity_bps), float(peak.max())
        self._busiest = busiest
        self._trifle = TRIFLE * np.where(known, settings.capacity_bps, np.minimum(15 * busiest, 1_500 * peak))
        # The heavier the tail, the further beyond its history a rise must go, unless it is large for any link.
        heavy = np.divide(seldom * ever, often, out=np.full(len(peak), np.inf), where=often > 0)
        large = max(busiest, min(LARGE_BPS, HUGE * float(self._spike.max())))
        rare = np.maximum(BEYOND * seldom, np.minimum(heavy, np.where(known, 0, large)))
        if settings.min_excess_bps:
            self._trifle[:], rare = settings.min_excess_bps, BEYOND * seldom
        else:
            median = np.nan_to_num(self._median)
            rare = np.maximum(rare, np.clip(np.median(median), *np.outer(LEAST_RISE, median)))
        self.notable = np.where(known, np.sqrt(np.maximum(rare, self._trifle) * self._trifle), rare / 2)
        strictness = settings.threshold / THRESHOLD
        youth = 2 - min(self._slots * settings.slot / DAY, 1)  # Less than a day has not shown the whole cycle.
        self.bar = np.maximum(rare * strictness * youth, self._trifle)
        self._least_left = np.minimum((1 - np.minimum(deepest, 1)) ** 3, MOST_LEFT) ** strictness


def _depth(bps: Floats, usual: Floats | float) -> Floats:
    """How far loads are below their usual, as the logarithm of the ratio. It is finite, also for no traffic."""
    depth: Floats = -np.log(np.clip(bps / np.maximum(usual, 1e-9), 1e-6, 1e6))
    return depth
