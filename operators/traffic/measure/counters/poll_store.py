"""Keeps the polls of a site's counters, and its routers' uptimes, until their slots have closed."""

from typing import Literal, NamedTuple

import numpy as np

from operators.batch import Array, Batch, Floats, Names, State
from operators.points import late, slot_index
from operators.schema import Refusal
from operators.state import Axes
from operators.traffic.measure.counters.octets import UNKNOWN, Poll
from operators.traffic.measure.counters.series import PATIENCE, PollSeries
from operators.traffic.settings import TrafficSettings

MAX_WAITING_POLLS = 1_000_000
"""About 40 MB."""
HISTORY = 25
"""Polls kept from closed slots: to know what is usual for a counter and its agent, and to recognise late repeats."""
FORGET_EVERY = 8
"""Slots."""
RETIRE_AFTER_SECONDS = 86_400.0
"""A named interface that has been silent for so long, and for `HISTORY` slots, is forgotten."""

Key = tuple[int, str]
"""A series: a number, and an interface as in the samples. The uptimes of router `n` have the number `-1 - n`. A
counter's is twice its end, plus 1 if it has 32 bits. The near end of link `n` is `2 * n`, and its far end the next."""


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
    """All polls in one sorted table, which depends on the polls given and the slots closed, but not on their order."""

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
        new = Columns(
            self._positions(keys)[key_of] + 1j * time, octets, bits, np.fmax(batch["uptime"], UNKNOWN), octets
        )
        closed, full = index < first_open, np.zeros(len(batch), bool)
        if len(self.times) + len(batch) > MAX_WAITING_POLLS:
            full = self._beyond_limit(~closed & ~self._find(new.place)[1], index - first_open <= PATIENCE)
        if len(kept := (~closed & ~full).nonzero()[0]) < len(batch):
            closed = closed & ~self._is_repeat(new)
            new, key_of = new.select(kept), key_of[kept]
        if (unknown := new.place.real < 0).any():
            self._rekey(sorted({*self.keys, *(keys[at] for at in np.unique(key_of[unknown]).tolist())}))
            new.place.real = self._positions(keys)[key_of]
        if len(kept):
            self._merge(new)
        return [late(closed), Refusal(full, "too_many_open", lambda _: "too many polls wait in open slots")]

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
        if index % FORGET_EVERY or not self.keys:
            return
        after = self.rows_at(self._next * slot)
        silent = self.times[after - 1] < self._next * slot - max(RETIRE_AFTER_SECONDS, HISTORY * slot)
        retired = silent & np.array([bool(interface) for _, interface in self.keys])
        first = np.where(retired, after, after - HISTORY)
        self._set(self.polls.select(np.arange(len(self.times)) >= first.repeat(np.diff(self.bounds))))
        if not (lengths := np.diff(self.bounds)).all():
            self._rekey([key for key, length in zip(self.keys, lengths.tolist(), strict=True) if length])

    def save(self) -> State:
        lengths, interfaces = np.diff(self.bounds), Names.of([interface for _, interface in self.keys])
        return dict(zip(Columns._fields[1:], self.polls[1:], strict=True)) | {
            "time": self.times.copy(),
            "series": self.numbers.astype(np.int32).repeat(lengths),
            "interface": interfaces.codes.repeat(lengths),
            "interfaces": np.array(interfaces.labels, dtype=str),
            "next": np.array([] if self._next is None else [self._next], np.int64),
        }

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
        self._next = next(iter(state["next"].tolist()), None)

    def _set(self, polls: Columns) -> None:
        self.polls = polls
        self.times: Floats = polls.place.imag
        self._all = np.arange(len(self.keys))
        self.bounds = polls.place.searchsorted(np.arange(len(self.keys) + 1) - 0.5)
        """The first row of each series, and the row after the last one's."""
        self._span_known = False

    def _rekey(self, keys: list[Key]) -> None:
        """Take a new list of series, which has every one that holds a poll."""
        old, self.keys, self._index = self.keys, keys, {key: position for position, key in enumerate(keys)}
        self.numbers = np.array([number for number, _ in keys], np.intp)
        self.polls.place.real = self._positions(old).repeat(np.diff(self.bounds))
        self._set(self.polls)

    def _positions(self, keys: list[Key]) -> Array:
        return np.array([self._index.get(key, -1) for key in keys], np.intp)

    def _find(self, places: Array) -> tuple[Array, Array]:
        """The row at which each place belongs, and whether that row has it."""
        rows, held = self.polls.place.searchsorted(places), len(self.times)
        return rows, self.polls.place[np.minimum(rows, held - 1)] == places if held else np.zeros(len(places), bool)

    def _is_repeat(self, new: Columns) -> Array:
        rows, found = self._find(new.place)
        old, new = self.polls.select(rows[found]), new.select(found)
        same = (old.octets == new.octets) & (old.bits == new.bits) & (old.uptime == new.uptime)
        found[found] = same | ((old.twin == new.octets) & (old.twin != old.octets))
        return found

    def _beyond_limit(self, new: Array, soon: Array) -> Array:
        """The polls for the oldest slots have a further quarter of the room, so that those slots can still close."""
        full = new & ~soon & (len(self.times) + new.cumsum() > MAX_WAITING_POLLS)
        over: Array = full | (new & (len(self.times) + (new & ~full).cumsum() > 1.25 * MAX_WAITING_POLLS))
        return over

    def _merge(self, new: Columns) -> None:
        new = new.select(new.place.argsort(kind="stable"))
        rows, found = self._find(new.place)
        if found.any() or (new.place[1:] == new.place[:-1]).any():
            new = _greatest(Columns(*map(np.concatenate, zip(new, self.polls.select(rows[found]), strict=True))))
            rows, found = self._find(new.place)
        inserted = rows + (~found).cumsum() - ~found
        old = np.ones(len(self.times) + np.count_nonzero(~found), bool)
        old[inserted[~found]] = False
        merged = Columns(*(np.empty(len(old), column.dtype) for column in self.polls))
        for column, held, added in zip(merged, self.polls, new, strict=True):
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


def _greatest(polls: Columns) -> Columns:
    """One poll for each place, in order."""
    polls = polls.select(np.lexsort((polls.uptime, polls.bits, polls.octets, polls.place.imag, polls.place.real)))
    last = np.append(polls.place[1:] != polls.place[:-1], True).nonzero()[0]
    return polls.select(last)._replace(twin=np.minimum.reduceat(polls.twin, np.append(0, last[:-1] + 1)))
