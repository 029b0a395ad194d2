"""Turns counter polls, which come at any time and in any order, into each link's rate over a slot."""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from operators.base import Source
from operators.batch import Array, Floats, State, nest, part
from operators.network import some
from operators.schema import Doubt
from operators.traffic.measure.accounts import Account
from operators.traffic.measure.agents import Agents
from operators.traffic.measure.counter_doubts import counter_doubt
from operators.traffic.measure.ends import PERSISTENT, Agreement, far_end_is_better, lost_bps
from operators.traffic.measure.octets import CAPACITY_SLACK
from operators.traffic.measure.poll_store import PollStore
from operators.traffic.measure.slot_polls import Layout, SlotPolls
from operators.traffic.renaming import Renaming
from operators.traffic.settings import TrafficSettings


@dataclass(frozen=True, slots=True)
class Rates:
    """By link: bit/s or NaN, and the `TrafficSlot`'s and the `Account`'s fields of the same names."""

    bps: Floats
    lost_bps: Floats
    smeared: Array
    leaks: Array
    blur: Floats
    heard: set[Source] = field(default_factory=set)
    notes: Counter[str] = field(default_factory=Counter)
    doubts: list[Doubt] = field(default_factory=list)


class Counters:
    """A slot reads no poll later than `needs`, even if it has arrived, so the order of arrival leaves no trace."""

    def __init__(self, settings: TrafficSettings) -> None:
        self.settings = settings
        self.polls = PollStore(settings)
        self._layout = Layout.of(settings)
        self._named_links = [link for link, near in enumerate(self._layout.listed[::2]) if near[0].written]
        self._agents = Agents(len(settings.nodes), settings.slot)
        self._agreement = Agreement(len(settings.link_names))
        self._over, self._erratic = np.zeros((2, len(settings.link_names)))
        """By link: the slots in a row above its capacity, and a fading count of its resets and jumps."""
        self._upcoming: SlotPolls | None = None

    def needs(self, index: int) -> float:
        """When the last poll that bears on this slot was made, or is given up on."""
        latest = self._slot(index).needs()
        return latest if latest > (index + 1) * self.settings.slot else -math.inf

    def take(self, index: int) -> Rates | None:
        """Close a slot; None if no poll is held."""
        rates = None
        if self.polls.count:
            slot = self._slot(index)
            rates = self._measure(slot)
            rates.heard.update(slot.heard())
            rates.doubts.extend(self._unpolled(slot))
            if self._agents.is_survey_due(index):
                for router, counters in slot.by_router().items():
                    self._agents.survey(router, counters, index)
        self.polls.close(index)
        self._upcoming = None
        return rates

    def save(self) -> State:
        state = self.polls.save() | {"over": self._over, "erratic": self._erratic}
        return state | nest("agents", self._agents.save()) | nest("agreement", self._agreement.save())

    def load(self, state: State, links: Renaming, nodes: Renaming) -> None:
        """The inverse of `save`. A state of format 1 holds only polls."""
        self.polls.load(state, links, nodes)
        self._agents.load(part("agents", state), nodes)
        self._agreement.load(part("agreement", state), links)
        if "over" in state:
            self._over, self._erratic = links.carry(state["over"], 0), links.carry(state["erratic"], 0)

    def _slot(self, index: int) -> SlotPolls:
        if self._upcoming is None or self._upcoming.index != index:
            self._upcoming = SlotPolls(self.polls, self._layout, self._agents, index)
        return self._upcoming

    def _measure(self, slot: SlotPolls) -> Rates:
        links, names = len(self.settings.link_names), self.settings.link_names
        bps, lost, sent, received = np.full((4, links), np.nan)
        rates = Rates(bps, lost, np.zeros(links, bool), np.zeros(links, complex), np.zeros(links))
        faults: set[tuple[int, str, str]] = set()
        self._erratic *= 0.9
        for link, near, far in slot.accounts():
            why = far_end_is_better(near, far)
            used = far if why else near
            bps[link] = used.bps
            if used.smeared or used.leak or used.blur:
                rates.smeared[link], rates.leaks[link], rates.blur[link] = used.smeared, used.leak, used.blur
            if far.known and near.known and not (near.ambiguous or far.ambiguous):
                sent[link], received[link] = near.bps, far.bps
                lost[link] = math.nan if why else lost_bps(near, far)
            if why or near.notes or far.notes:
                rates.notes.update((*near.notes, *far.notes, *([why] if why else [])))
                self._learn(slot.index, link, near, far)
            for fault in near.faults + far.faults:
                faults.add((link, *fault))
            if used.ambiguous:
                faults.add((link, "narrow_counter", ""))
        distrusted, disagreements = self._agreement.update(sent, received)
        lost[distrusted] = np.nan
        self._over = (self._over + 1) * (bps > CAPACITY_SLACK * self.settings.capacity_bps)
        faults.update((link, code, "") for link, code in disagreements)
        faults.update((link, "over_capacity", "") for link in (self._over >= PERSISTENT).nonzero()[0].tolist())
        faults.update((link, "erratic_counter", "") for link in (self._erratic > 3).nonzero()[0].tolist())
        by_subject = {(code, names[link]): which for link, code, which in sorted(faults)}
        rates.doubts.extend(counter_doubt(*subject, which) for subject, which in by_subject.items())
        return rates

    def _unpolled(self, slot: SlotPolls) -> Iterator[Doubt]:
        """The routers that have been polled for some slots, yet never for a link whose interface the tables name."""
        ends, layout, settings = self.polls.ends, self._layout, self.settings
        by_router = defaultdict(list)
        for link in self._named_links:
            if not any(one.times[0] < slot.end for end in (2 * link, 2 * link + 1) for one in ends.get(end, ())):
                by_router[layout.routers[2 * link]].append(settings.link_names[link])
        counters = slot.by_router() if by_router else {}
        for router, links in by_router.items():
            if any(bisect_left(series.times, slot.end) > 2 for series, _ in counters.get(router, ())):
                yield counter_doubt("not_polled", settings.nodes[router], some(links))

    def _learn(self, index: int, link: int, *ends: Account) -> None:
        for far, end in enumerate(ends):
            if "stale_poll" in end.notes:
                self._agents.was_stale(self._layout.routers[2 * link + far], index)
        if any(note in ("counter_reset", "counter_jump", "bad_poll") for end in ends for note in end.notes):
            self._erratic[link] += 1
