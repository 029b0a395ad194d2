"""Which links carry far more or far less than their own history makes likely.

Each link has a slowly moving `level`. It is *away* while its load is further from that level than its `Tails` allow,
and also beyond what the `Calendar` has for this time of day. Meanwhile its level only follows the other links' and its
tails learn nothing, so that a fault does not become usual by lasting for some hours. It does once the calendar holds
it, which takes days. A change with a known reason, such as a cut or a repair elsewhere, gives the level *slack* to
take it over. tests/promises needs the constants here.
"""

import numpy as np

from operators.arrays import or_zero
from operators.batch import Array, Floats
from operators.state import Declared, array, child
from operators.traffic.estimate.baselines import WARM_UP
from operators.traffic.estimate.link_tracker import SETTLING
from operators.traffic.estimate.pace import Pace
from operators.traffic.facts.calendar import Calendar
from operators.traffic.facts.levels import Levels
from operators.traffic.facts.strain import RELIEVED
from operators.traffic.facts.tails import Tails
from operators.traffic.settings import TrafficSettings

ROOM = 0.5
"""A rise by this share of a link's free capacity need not be rare."""
VAGUE = 2.0
"""A rise that no tracker has found is more often the day's own wander, and must be this many times as large."""
REROUTED = 1.5
"""No link gains or loses more than this many times the traffic that has changed its route."""
OUTAGE = 0.1
"""A fall that is twice as deep as a rare one is an outage. It matters on so small a link that it loses only this
share of `Tails.trifle`."""


def lasting_slots(slot: float) -> int:
    """For how many slots a change must last to matter."""
    return 3 if slot <= 600 else 2


class Usual(Declared):
    """Takes the loads of each slot, and says which links are away."""

    side = array("links")
    """1 for a link that is away above its level, -1 for one below it, and else 0."""
    change = array("links")
    """For a link that is away or has lately been, by how much."""
    since = array("links", fill=np.inf)
    """The slots since its `side` last changed."""
    _run = array("links")
    """For how many slots on end it has been away by the whole bar."""
    _last = array("links", fill=np.nan)
    """The loads of the latest slot."""
    _recent = array("lasting", "links", fill=np.nan)
    """Those of the last few slots, without what detours have added."""
    levels: Levels = child("")
    calendar: Calendar = child()
    tails: Tails = child()

    def __init__(self, settings: TrafficSettings, pace: Pace) -> None:
        links, lasting = len(settings.link_names), lasting_slots(settings.slot)
        super().__init__(links=links, lasting=lasting)
        self._settings, self.levels = settings, Levels(links, lasting, pace)
        self.calendar, self.tails = Calendar(links=links), Tails(settings)
        self.urgent, self.tight, self.accepted = np.zeros((3, links), bool)
        """Of the latest slot, the links that are away by far more than the bar, those that have lost much of their
        room, and those whose change has just become usual."""

    @property
    def level(self) -> Floats:
        return self.levels.level

    @property
    def lasted(self) -> Array:
        """The links whose change is beyond doubt."""
        lasted: Array = (self._run >= len(self._recent)) | self.urgent
        return lasted

    def repairs(self, bps: Floats) -> Floats:
        """The steps by which links come back with these loads, or just did. A fallen link may do so unmeasured."""
        back = ~self._still_away(bps) | ((self.side < 0) & np.isnan(bps))
        return np.where(np.where(self.side == 0, self.since < SETTLING - 1, back), -self.change, 0.0)

    @property
    def crept(self) -> Array:
        """The links that have made less than half of their change in the last few slots."""
        crept: Array = 2 * np.abs(self._recent[-1] - self._recent[0]) < np.abs(self.change)
        return crept

    def reroute(self, bps: Floats, moved: Array, ways: Array, detoured: bool) -> None:
        """Allow for traffic that changes its route, because the `moved` links have died or come back.

        `ways` are the links that can lose traffic by that, and those that can gain it.
        """
        self.levels.detoured = detoured
        most = ways * float(np.linalg.norm(or_zero(np.fmax(self.level, bps))[moved]))
        # A link that comes back may find other routes than it left, and a rise hides what its link loses. Any link may
        # now show a fall that was told.
        unknown = (moved & detoured) | (ways.any(axis=0) & (self.side > 0))
        most[0] += unknown * self.level - ways.any(axis=0) * self.change[self.side < 0].min(initial=0)
        self.levels.allow(*REROUTED * most)
        # On a link that is away, only a step further out can be told from a change of the fault itself.
        self.levels.move(np.maximum((bps - self._last) * self.side, 0) * self.side)

    def regain(self, bps: Floats, links: Array, most: float) -> None:
        """Allow for the end of a fall of `most`, which may also have taken traffic off these links.

        Those that it did not drive away have followed it. The others may be unable to show its end, since they are not
        measured or have lost traffic to another route.
        """
        unable = links & (self.side < 0) & (np.isnan(bps) | (self.levels.slack[0] > 0))
        self.side[unable], self.change[unable], self.levels.doubt[unable] = 0, 0, 1
        self.levels.allow(0, REROUTED * most * links)

    def doubt_detours(self, bps: Floats) -> None:
        """Allow for a dead link that is not measured. It has come back if these loads undo most of a detour."""
        rerouted = self.levels.rerouted
        undone = rerouted * (2 * (self.level - bps) * rerouted > rerouted**2)
        self.levels.allow(undone, -undone)

    def _still_away(self, bps: Floats) -> Array:
        away: Array = (self.side != 0) & ~((bps - self.level) * self.side < np.abs(self.change) / 2)
        return away

    def update(self, time: float, bps: Floats, dead: Array, estimated: Floats) -> bool:
        """Judge and learn a slot, in which NaN is missing. Returns whether the bars have changed.

        `estimated` is what a tracker has found on each link, as `loads.estimated_changes` gives it.
        """
        self.calendar.advance(time)
        if (loose := self.levels.slack.any(axis=0)).any():
            estimated = np.where(loose, np.maximum(estimated, 0) * [[1], [0]] * (self.side == 0), estimated)
            self.levels.move(np.where(dead | self._still_away(bps), 0, bps - estimated[0] - self.level))
        self._last = bps
        self._recent = np.concatenate([self._recent[1:], [bps - self.levels.rerouted]])
        self.calendar.note(self._recent.min(axis=0))
        bps = np.where(dead, np.nan, bps)
        self.levels.level = np.where(np.isnan(self.level), bps, self.level)
        # While traffic takes a detour, the loads of both routes are usual: its end may come unseen.
        calendar, median = self.calendar, self.tails.median
        high = np.where(np.isnan(calendar.high), np.fmax(median, calendar.yesterday), calendar.high)
        typical = np.where(np.isnan(calendar.typical), median, calendar.typical)
        high, typical = high + np.maximum(self.levels.rerouted, 0), typical + np.minimum(self.levels.rerouted, 0)
        if self.tails.slots < WARM_UP or self._is_quiet(bps, estimated):
            self.since += 1
            self._run *= np.isnan(bps)
            self.urgent = self.tight = self.accepted = self.side != 0
        else:
            self._judge(bps, dead, estimated, high, typical)
        if loose.any():  # Slack is used up once a link is measured and not away.
            self.levels.slack *= np.isnan(bps) | (self.side != 0)
        return self._learn(time, bps, high, typical)

    def _room(self) -> Floats:
        """The rise that matters for the capacity that it takes. On a link that is nearly full, `Strain` tells that."""
        capacity = self._settings.capacity_bps
        return np.where(self.level < RELIEVED * capacity, ROOM * (capacity - self.level), np.inf)

    def _is_quiet(self, bps: Floats, estimated: Floats) -> bool:
        """Whether no link is away or can become so in this slot, which is true of most."""
        if self.side.any() or estimated.any():
            return False
        least = np.minimum(self.tails.bar, self._room())
        return not ((bps - self.level >= least) | (bps <= self.tails.least_left * self.level)).any()

    def _judge(self, bps: Floats, dead: Array, estimated: Floats, high: Floats, typical: Floats) -> None:
        before, seen, own = self.side, ~np.isnan(bps), bps - self.level
        # A link stays away down to half the bar, unless most of its change has just been undone. Otherwise its level
        # is trusted the less the staler it is.
        depths = _depth(bps, self.level), _depth(self.level + self.change, self.level)
        left = np.where(before < 0, depths[0], own) / np.maximum(np.where(before < 0, depths[1], self.change), 1e-9)
        stays = before * (left > 1 / 2)
        needed = np.where(stays == [[1], [-1]], 0.5, 1 + 3 * self.levels.doubt)
        room = self._room()
        bar = np.maximum(np.minimum(self.tails.bar, room), np.maximum(self.tails.trifle, 1e-9))
        # A tracker's figure has less noise than one link's loads, and holds what the level has slowly followed. It
        # counts as far as the level or the calendar bears it out.
        found = estimated.sum(axis=0) * (before == 0)
        gained = np.minimum(found, np.maximum(own + bar / 2, bps - high))
        low = _depth(bps, typical)
        sunk = np.minimum(_depth(bps, bps - found), low) * ~np.isnan(self.calendar.typical)
        # Both are 1 at the link's bar: for the step that it has made, and for where that leads at this time of day.
        rise = np.array([np.where(before > 0, own, np.maximum(gained, own / VAGUE)), 2 * (bps - high)]) / bar
        fall = np.array([np.maximum(depths[0], sunk), 2 * low]) / _depth(self.tails.least_left, 1.0)
        trifle = self.tails.trifle * np.where(fall[0] >= 2, OUTAGE, 1)
        fall[0] = np.minimum(fall[0], np.maximum(-own, -found) / np.maximum(trifle, 1e-9))
        up, down = rise.min(axis=0), fall.min(axis=0)
        # However stale the level is, a fall counts if the calendar shows all of it too.
        borne_out = (np.minimum(down, fall[1] / 2) >= 1) & ~np.isnan(self.calendar.typical)
        side = 1.0 * (up >= needed[0]) - ((down >= needed[1]) | borne_out)
        lost = np.where(sunk > 0, np.minimum(own, np.maximum(found, bps - typical)), own)
        change = np.where(side > 0, np.maximum(own, gained), lost)
        self.side = np.where(seen | dead, side, before)
        sure, self.tight = (side != 0) & ((up >= 1) | (down >= 1)), change >= room
        self._run = np.where(seen, (self._run + 1) * sure, self._run)
        self.urgent = (side > 0) & (change >= self.tails.huge)
        self.accepted = (side == 0) & (stays != 0) & (np.where(before > 0, rise[0], fall[0]) >= 1)
        self.levels.level = np.where(side != 0, bps - change, self.level)
        self.change = np.where(side != 0, change, self.change * ~(self.accepted | dead))
        self.since = np.where(self.side == before, self.since + 1, 0)

    def _learn(self, time: float, bps: Floats, high: Floats, typical: Floats) -> bool:
        self.levels.note(np.where(self.side == 0, bps, np.nan), outdated=self.accepted)
        least, most = self.levels.calm.min(axis=0), self.levels.calm.max(axis=0)
        # A step that only the calendar excuses is no part of the tail.
        rise = np.where((least - self.level < self.tails.bar) | (least > high), least - self.level, np.nan)
        fall = -np.expm1(-np.minimum(_depth(most, self.level), 2 * _depth(most, typical)))
        usual = np.where(self.side == 0, bps, self.level) - self.levels.rerouted
        surveyed = self.tails.learn(time, usual, rise, fall, bps - self.level, least)
        self.levels.follow(held=self.side != 0)
        return surveyed


def _depth(bps: Floats, usual: Floats | float) -> Floats:
    """How far loads are below their usual, as the logarithm of the ratio. It is finite, also for no traffic."""
    depth: Floats = -np.log(np.minimum(np.maximum(bps / np.maximum(usual, 1e-9), 1e-6), 1e6))
    return depth
