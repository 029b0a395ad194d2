"""Keeps the polls of a site's counters, and its routers' uptimes, until their slots have closed."""

from itertools import compress
from typing import Literal, NamedTuple

import numpy as np

from operators.batch import Array, Batch, Floats, Names, State, nest, part
from operators.points import late, slot_index
from operators.schema import Refusal
from operators.state import Axes
from operators.traffic.measure.counters.octets import UNKNOWN, Poll
from operators.traffic.measure.counters.series import PATIENCE, Key, PollSeries
from operators.traffic.measure.counters.standstills import Standstills
from operators.traffic.settings import TrafficSettings

MAX_WAITING_POLLS = 1_000_000
"""About 40 MB."""
HISTORY = 25
"""Polls kept from closed slots: to know what is usual for a counter and its agent, and to recognise late repeats."""
FORGET_EVERY = 8
"""Slots."""
RETIRE_AFTER_SECONDS = 86_400.0
"""A named interface that has been silent for so long, and for `HISTORY` slots, is forgotten."""


class Columns(NamedTuple):
    """The fields of `Poll`, in order of `place`."""

    place: Array
    """The series' position in `PollStore.keys`, plus `1j` times the time. NumPy sorts such numbers as pairs."""
    octets: Array
    bits: Array
    uptime: Floats
    twin: Array
    """The least octets of the different polls that have this place. The other columns are those of the greatest."""

    def select(self, rows: Array) -> "Columns":
        return Columns(*(column[rows] for column in self))


class PollStore:
    """All polls in one sorted table, which depends on the polls given and the slots closed, but not on their order.

    `polls`, `times` and `bounds` show it without the echoes of a second poller.
    """

    def __init__(self, settings: TrafficSettings) -> None:
        self.settings = settings
        self.keys: list[Key] = []
        """Sorted. Replaced, not changed, when a series comes or goes."""
        self.numbers = np.zeros(0, np.intp)
        """The number in each of `keys`."""
        self.version = 0
        """Rises whenever polls are added."""
        self._index: dict[Key, int] = {}
        self._span: tuple[int, int] | None = None
        self._span_known = False
        self._set(Columns(*(np.zeros(0, kind) for kind in (complex, np.uint64, np.int8, float, np.uint64))))
        self._next: int | None = None
        self._standstills = Standstills()

    def add(self, batch: Batch, first_open: Array) -> list[Refusal]:
        """Keep `counter` or `uptime` samples. An exact repeat is never late."""
        settings, time = self.settings, batch["time"]
        index = slot_index(time, settings.slot)
        time = np.where(time - index * settings.slot < 1e-6, index * settings.slot, time)
        if batch.kind == "uptime":
            numbers = -1 - batch.names["node"].lookup(settings.node_index)
            octets, bits = np.zeros(len(batch), np.uint64), np.zeros(len(batch), np.int8)
        else:
            numbers = 4 * batch.names["link"].lookup(settings.link_index) + 2 * batch["far_end"] + (batch["bits"] == 32)
            octets, bits = batch["octets"], np.fmax(batch["bits"], 0).astype(np.int8)
        keys, key_of = _distinct(numbers, batch.names.get("interface") or Names.same("", len(batch)))
        new = Columns(self.positions(keys)[key_of] + 1j * time, octets, bits, np.fmax(batch["uptime"], UNKNOWN), octets)
        closed, full = index < first_open, np.zeros(len(batch), bool)
        overdue, overdue_keys = new.select(closed), [keys[at] for at in key_of[closed].tolist()]
        if len(self._all_polls.place) + len(batch) > MAX_WAITING_POLLS:
            full = self._beyond_limit(~closed & ~self._find(new.place)[1], index - first_open <= PATIENCE)
        if len(kept := (~closed & ~full).nonzero()[0]) < len(batch):
            new, key_of = new.select(kept), key_of[kept]
        if (unknown := new.place.real < 0).any():
            self._rekey(sorted({*self.keys, *(keys[at] for at in np.unique(key_of[unknown]).tolist())}))
            new.place.real = self.positions(keys)[key_of]
        if len(kept):
            self._merge(new)
        if overdue_keys:
            overdue.place.real = self.positions(overdue_keys)
            repeats = self._is_repeat(overdue)
            if batch.kind == "counter":
                repeats |= self._restamp(overdue_keys, overdue, first_open[closed])
            closed[closed] = ~repeats
        return [late(closed), Refusal(full, "too_many_open", lambda _: "too many polls wait in open slots")]

    def _restamp(self, keys: list[Key], overdue: Columns, first_open: Array) -> Array:
        """Keep those polls for closed slots that show a standstill, at the present time. Gives the mask of repeats."""
        readings = zip(keys, overdue.place.imag.tolist(), overdue.octets.tolist(), first_open.tolist(), strict=True)
        repeats, standing = np.array([self._standstills.see(*reading) for reading in readings], bool).T
        if not standing.any():
            return np.asarray(repeats)
        keys, still = list(compress(keys, standing.tolist())), overdue.select(standing)
        if not self._index.keys() >= {*keys}:
            self._rekey(sorted({*self.keys, *keys}))
        # The start of the oldest open slot is `lateness` ago, so any change before it would have come by now.
        place = self.positions(keys) + 1j * first_open[standing] * self.settings.slot
        held, unmoved = self._all_polls, np.ones(len(keys), bool)
        if len(held.place):
            latest = held.select(held.place.searchsorted(place, "right") - 1)
            moved = (latest.place.imag > still.place.imag) & (latest.octets != still.octets)
            unmoved = ~((latest.place.real == place.real) & (latest.place.imag <= place.imag) & moved)
        if unmoved.any():
            self._merge(still._replace(place=place, uptime=np.full(len(keys), UNKNOWN)).select(unmoved))
        return np.asarray(repeats)

    def rows_at(self, time: float, side: Literal["left", "right"] = "left") -> Array:
        """For each series, the row of its first poll from this time on, or with the side "right" after it."""
        return self.polls.place.searchsorted(self._all + 1j * time, side)

    def series(self, position: int, first: int, stop: int) -> PollSeries:
        """Those of the rows from `first` to before `stop` that belong to one series."""
        rows = slice(max(first, self.bounds[position]), min(stop, self.bounds[position + 1]))
        times, (number, interface) = self.times[rows].tolist(), self.keys[position]
        octets, bits, uptime, twins = (column[rows].tolist() for column in self.polls[1:])
        polls = list(map(Poll._make, zip(times, octets, bits, uptime, strict=True)))
        return PollSeries(self.settings.slot, interface, number > 0 and number % 2 == 1, times, polls, twins)

    def span(self) -> tuple[int, int] | None:
        """The first and last open slot that a poll bears on, less a slot that only begins at the last poll."""
        if not self._span_known:
            self._span, self._span_known = self._find_span(), True
        return self._span

    def close(self, index: int) -> None:
        """Now and then, forget what no slot after this one needs."""
        self._next, self._span_known, slot = index + 1, False, self.settings.slot
        if index % FORGET_EVERY == 0:
            self._standstills.forget(index - HISTORY)
        if index % FORGET_EVERY or not len(self.times):
            return
        after = self.rows_at(self._next * slot)
        silent = self.times[after - 1] < self._next * slot - max(RETIRE_AFTER_SECONDS, HISTORY * slot)
        retired = silent & np.array([bool(interface) for _, interface in self.keys])
        first = np.where(retired, after, after - HISTORY)
        oldest = np.where(
            first < self.bounds[1:], self.times[first.clip(self.bounds[:-1], len(self.times) - 1)], np.inf
        )
        held = self._all_polls
        self._set(held.select(held.place.imag >= oldest[held.place.real.astype(np.intp)]))
        if not (lengths := np.diff(self.bounds)).all():
            self._rekey([key for key, length in zip(self.keys, lengths.tolist(), strict=True) if length])

    def save(self) -> State:
        lengths, interfaces = self._lengths(), Names.of([interface for _, interface in self.keys])
        return (
            dict(zip(Columns._fields[1:], self._all_polls[1:], strict=True))
            | nest("standstills", self._standstills.save())
            | {
                "time": self._all_polls.place.imag.copy(),
                "series": self.numbers.astype(np.int32).repeat(lengths),
                "interface": interfaces.codes.repeat(lengths),
                "interfaces": np.array(interfaces.labels, dtype=str),
                "next": np.array([] if self._next is None else [self._next], np.int64),
            }
        )

    def load(self, state: State, axes: Axes) -> None:
        """The inverse of `save`, without the polls of links and routers that are gone."""
        links, nodes = axes["links"], axes["nodes"]
        assert links is not None
        assert nodes is not None
        interfaces = Names(state["interface"], state["interfaces"].tolist())
        saved, key_of = _distinct(state["series"].astype(np.intp), interfaces)
        present: dict[Key, Key] = {}
        for number, interface in saved:
            if number >= 0 and number // 4 in links.present:
                present[number, interface] = 4 * links.present[number // 4] + number % 4, interface
            elif number < 0 and -1 - number in nodes.present:
                present[number, interface] = -1 - nodes.present[-1 - number], ""
        self._rekey(sorted(present.values()))
        position = np.array([self._index[present[key]] if key in present else -1 for key in saved], np.intp)[key_of]
        values = state["octets"], state["bits"], state["uptime"], state["twin"]
        polls = Columns(position + 1j * state["time"], *values).select(position >= 0)
        self._set(polls.select(polls.place.argsort()))
        self._standstills.load(part("standstills", state), axes)
        self._next = next(iter(state["next"].tolist()), None)

    def _set(self, polls: Columns) -> None:
        self._all_polls = polls
        self.polls = polls = _without_echoes(polls, self.settings.slot)
        self.times: Floats = polls.place.imag
        self._all = np.arange(len(self.keys))
        self.bounds = polls.place.searchsorted(np.arange(len(self.keys) + 1) - 0.5)
        """The first row of each series, and the row after the last one's."""
        self._span_known = False

    def _lengths(self) -> Array:
        """By series, how many polls it has, with their echoes."""
        return np.diff(self._all_polls.place.searchsorted(np.arange(len(self.bounds)) - 0.5))

    def _rekey(self, keys: list[Key]) -> None:
        """Take a new list of series, which has every one that holds a poll."""
        old, self.keys, self._index = self.keys, keys, {key: position for position, key in enumerate(keys)}
        self.numbers = np.array([number for number, _ in keys], np.intp)
        self._all_polls.place.real = self.positions(old).repeat(self._lengths())
        self._set(self._all_polls)

    def positions(self, keys: list[Key]) -> Array:
        """The place of each of these series in `keys`, or -1."""
        return np.array([self._index.get(key, -1) for key in keys], np.intp)

    def _find(self, places: Array) -> tuple[Array, Array]:
        """The row at which each place belongs, and whether that row has it."""
        rows, held = self._all_polls.place.searchsorted(places), len(self._all_polls.place)
        return rows, self._all_polls.place[np.minimum(rows, held - 1)] == places if held else np.zeros(
            len(places), bool
        )

    def _is_repeat(self, new: Columns) -> Array:
        rows, found = self._find(new.place)
        old, new = self._all_polls.select(rows[found]), new.select(found)
        same = (old.octets == new.octets) & (old.bits == new.bits) & (old.uptime == new.uptime)
        found[found] = same | ((old.twin == new.octets) & (old.twin != old.octets))
        return found

    def _beyond_limit(self, new: Array, soon: Array) -> Array:
        """The polls for the oldest slots have a further quarter of the room, so that those slots can still close."""
        full = new & ~soon & (len(self._all_polls.place) + new.cumsum() > MAX_WAITING_POLLS)
        over: Array = full | (new & (len(self._all_polls.place) + (new & ~full).cumsum() > 1.25 * MAX_WAITING_POLLS))
        return over

    def _merge(self, new: Columns) -> None:
        new = new.select(new.place.argsort(kind="stable"))
        rows, found = self._find(new.place)
        if found.any() or (new.place[1:] == new.place[:-1]).any():
            new = _greatest(Columns(*map(np.concatenate, zip(new, self._all_polls.select(rows[found]), strict=True))))
            rows, found = self._find(new.place)
        inserted = rows + (~found).cumsum() - ~found
        old = np.ones(len(self._all_polls.place) + np.count_nonzero(~found), bool)
        old[inserted[~found]] = False
        merged = Columns(*(np.empty(len(old), column.dtype) for column in self._all_polls))
        for column, held, added in zip(merged, self._all_polls, new, strict=True):
            column[old] = held
            column[inserted] = added
        self._set(merged)
        self.version += 1

    def _find_span(self) -> tuple[int, int] | None:
        slot = self.settings.slot
        start = -1e300 if self._next is None else self._next * slot
        rows = self.rows_at(start)
        if not len(waiting := (rows < self.bounds[1:]).nonzero()[0]):
            return None
        earliest, latest = self.times[rows[waiting]].min(), self.times[self.bounds[1:] - 1].max()
        for position in waiting.tolist() if earliest >= start + slot and self._next is not None else ():
            series = self.series(position, rows[position] - 4, rows[position] + 1)
            if self.numbers[position] >= 0 and len(series.times) > 1 and series.came_in_time(len(series.times) - 1):
                earliest = start
                break
        first, last = slot_index(np.array([earliest, latest - 2e-6]), slot).tolist()
        return (first, last) if first <= last else None


def _distinct(numbers: Array, interfaces: Names) -> tuple[list[Key], Array]:
    """The keys that some rows have, and each row's position among them."""
    labels = interfaces.labels
    pairs, position = np.unique(numbers * len(labels) + interfaces.codes, return_inverse=True)
    return [(pair // len(labels), labels[pair % len(labels)]) for pair in pairs.tolist()], position


def _without_echoes(polls: Columns, slot: float) -> Columns:
    """Without each poll that closely follows another of its counter, as a second replica's does.

    A poll is stamped some seconds before the counter is read, so two that are close may even be in the wrong order.
    An echo is far nearer to the poll before it, in time and in octets, than that one is to the second before it.
    """
    place, octets = polls.place, polls.octets
    step = np.diff(place.imag)[2:]
    rows = 3 + (4 * step < np.minimum(slot, place.imag[2:-1] - place.imag[:-3])).nonzero()[0]
    rows = rows[place.real[rows] == place.real[rows - 3]]
    moved, before = ((octets[a] - octets[b]).view(np.int64) for a, b in ((rows, rows - 1), (rows - 1, rows - 3)))
    if not len(echoes := rows[np.abs(moved) <= before]):
        return polls
    return polls.select(np.delete(np.arange(len(place)), echoes))


def _greatest(polls: Columns) -> Columns:
    """One poll for each place, in order."""
    polls = polls.select(np.lexsort((polls.uptime, polls.bits, polls.octets, polls.place.imag, polls.place.real)))
    last = np.append(polls.place[1:] != polls.place[:-1], True).nonzero()[0]
    return polls.select(last)._replace(twin=np.minimum.reduceat(polls.twin, np.append(0, last[:-1] + 1)))
