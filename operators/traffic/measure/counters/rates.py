"""Turns counter polls, which come at any time and in any order, into each link's rate over a slot."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from operators.base import Source
from operators.batch import Array, Floats
from operators.catalogue import doubt
from operators.schema import Doubt
from operators.state import Declared, array, child
from operators.traffic.measure.counters.agents import Agents
from operators.traffic.measure.counters.black_holes import BlackHoles
from operators.traffic.measure.counters.ends import PERSISTENT, TOLERANCE, Agreement, far_end_is_better, lost_bps
from operators.traffic.measure.counters.layout import EndLayout, SeriesLayout
from operators.traffic.measure.counters.octets import CAPACITY_SLACK
from operators.traffic.measure.counters.poll_store import PollStore
from operators.traffic.measure.counters.readings import Reading
from operators.traffic.measure.counters.repairs import Repairs
from operators.traffic.measure.counters.slot_polls import SlotPolls
from operators.traffic.settings import TrafficSettings
from operators.words import some

ERRATIC, ERRATIC_MEMORY = 3.0, 0.9
"""The count of resets and jumps that is a doubt, and the share of that count that is kept from slot to slot."""
POLLS_TO_MISS = 3
"""An interface that was never polled is a doubt once another on its router has been polled this often."""


@dataclass(frozen=True, slots=True)
class Rates:
    """By link: bit/s or NaN, and the `TrafficSlot`'s and the `Reading`'s fields of the same names."""

    bps: Floats
    lost_bps: Floats
    smeared: Array
    leaks: Array
    blur: Floats
    ends_bps: Floats
    """Links by two: the rates at both ends, where they can be compared."""
    heard: set[Source]
    notes: Counter[str] = field(default_factory=Counter)
    doubts: list[Doubt] = field(default_factory=list)


class Counters(Declared):
    """Keeps a site's polls, and gives each link's rate when a slot closes.

    A slot reads no poll later than `needs`, even if it has arrived, so the order of arrival does not matter.
    """

    polls: PollStore = child("")
    _over = array("links")
    """For how many slots in a row a link has been above its capacity."""
    _erratic = array("links")
    """A fading count of a link's resets and jumps."""
    _black_holes: BlackHoles = child()
    _agents: Agents = child()
    _agreement: Agreement = child()
    _repairs: Repairs = child()

    def __init__(self, settings: TrafficSettings) -> None:
        super().__init__(links=len(settings.link_names))
        self.settings = settings
        self.polls = PollStore(settings)
        self._ends = EndLayout(settings)
        self._layout = SeriesLayout(self._ends, self.polls.keys)
        self._agents = Agents(len(settings.nodes), settings.slot)
        self._agreement = Agreement(links=len(settings.link_names))
        self._black_holes = BlackHoles(settings.link_ends)
        self._repairs = Repairs()
        self._upcoming: SlotPolls | None = None

    def needs(self, index: int) -> float:
        """When the last poll that bears on this slot was made, or is given up on."""
        latest = self._slot(index).needs() if self.polls.keys else -math.inf
        return latest if latest > (index + 1) * self.settings.slot else -math.inf

    def take(self, index: int) -> Rates | None:
        """Close a slot; None if no poll is held."""
        rates = None
        if self.polls.keys:
            slot = self._slot(index)
            rates, others = self._measure_plain(slot)
            for link, near, far in slot.readings(others):
                self._measure(rates, link, near, far)
            rates.doubts.extend([*self._lasting_faults(rates), *self._unpolled(slot)])
            self._agents.find_periods(self.polls, self._layout, index)
        self._repairs.forget(self.polls, (index + 1) * self.settings.slot)
        self.polls.close(index)
        self._upcoming = None
        return rates

    def _slot(self, index: int) -> SlotPolls:
        if self._layout.keys is not self.polls.keys:
            self._layout = SeriesLayout(self._ends, self.polls.keys)
        if self._upcoming is None or (self._upcoming.index, self._upcoming.version) != (index, self.polls.version):
            self._upcoming = SlotPolls(self.polls, self._ends, self._layout, self._agents, index, self._repairs)
        return self._upcoming

    def _measure_plain(self, slot: SlotPolls) -> tuple[Rates, list[int]]:
        """The rates of the links whose ends have at most one plain counter each, and agree; and the other links."""
        plain, (only, simple) = slot.plain, slot.plain_ends()
        both = np.where(only < 0, np.nan, plain.bps[only]).reshape(-1, 2)
        near, far = both.T
        simple &= ~(np.abs(near - far) > TOLERANCE * np.maximum(near, far))
        both[~simple] = np.nan
        by_far = np.isnan(near) & ~np.isnan(far)
        bps, used = np.where(by_far, far, near), np.where(by_far, only[1::2], only[::2])
        lost = np.where(plain.blank[only[1::2]], np.nan, near - far)
        leaks = np.where(np.isnan(bps), 0, plain.leaks[used])
        rates = Rates(bps, lost, np.zeros(len(bps), bool), leaks, np.zeros(len(bps)), both, slot.heard())
        if count := int(np.count_nonzero(by_far)):
            rates.notes["far_end_used"] = count
        return rates, (~simple).nonzero()[0].tolist()

    def _measure(self, rates: Rates, link: int, near: Reading, far: Reading) -> None:
        """Add one link, and learn from what was repaired."""
        why = far_end_is_better(near, far)
        used = far if why else near
        rates.bps[link], rates.smeared[link] = used.bps, used.smeared
        rates.leaks[link], rates.blur[link] = used.leak, used.blur
        if not (near.ambiguous or far.ambiguous):
            rates.ends_bps[link], rates.lost_bps[link] = (near.bps, far.bps), math.nan if why else lost_bps(near, far)
        rates.notes.update((*near.notes, *far.notes, *([why] if why else [])))
        faults = dict((*far.faults, *near.faults, *([("narrow_counter", "")] if used.ambiguous else [])))
        rates.doubts.extend(_doubt(code, self.settings.link_names[link], which) for code, which in faults.items())
        if not {"counter_reset", "counter_jump", "bad_poll"}.isdisjoint(near.notes + far.notes):
            self._erratic[link] += 1

    def _lasting_faults(self, rates: Rates) -> Iterator[Doubt]:
        """The doubts that take several slots to show. What unrelated counters differ by is no loss."""
        faults = self._agreement.update(*rates.ends_bps.T)
        rates.lost_bps[self._agreement.unrelated] = 0
        rates.lost_bps[self._black_holes.stuck(rates.bps, *rates.ends_bps.T)] = np.nan
        self._over = (self._over + 1) * (rates.bps > CAPACITY_SLACK * self.settings.capacity_bps)
        faults += [(link, "over_capacity") for link in (self._over >= PERSISTENT).nonzero()[0].tolist()]
        faults += [(link, "erratic_counter") for link in (self._erratic > ERRATIC).nonzero()[0].tolist()]
        self._erratic *= ERRATIC_MEMORY
        return (_doubt(code, self.settings.link_names[link]) for link, code in faults)

    def _unpolled(self, slot: SlotPolls) -> Iterator[Doubt]:
        """The routers that are polled, yet never for a link whose interface the tables name."""
        layout, settings = self._layout, self.settings
        if not self._ends.named_links.any():
            return
        polls, missing = slot.closing - self.polls.bounds[:-1], self._ends.named_links.copy()
        missing[layout.end[layout.counter & (polls > 0)] // 2] = False
        by_router = defaultdict(list)
        for link in missing.nonzero()[0].tolist():
            by_router[self._ends.routers[2 * link]].append(settings.link_names[link])
        polled = layout.router[slot.live & (polls >= POLLS_TO_MISS)].tolist() if by_router else []
        for router in sorted(by_router.keys() & polled):
            yield _doubt("not_polled", settings.nodes[router], some(by_router[router]))


def _doubt(code: str, subject: str, interfaces: str = "") -> Doubt:
    return doubt(code, subject, which=f" ({interfaces[:200]})" * bool(interfaces))
