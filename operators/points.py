"""The gatherer for samples that belong to one instant, which is most of them."""

import heapq
from collections.abc import Iterable
from itertools import count

import numpy as np

from operators.base import Gatherer, Slot, Source
from operators.batch import Array, Batch, State, load_batches, save_batches
from operators.schema import Refusal, Settings

MAX_WAITING_VALUES = 40_000_000
"""Numbers and names that one site keeps in open slots: about 300 MB."""


def slot_index(time: Array, slot: float) -> Array:
    """The slot of each time. A microsecond of grace keeps 0.3 out of the slot `[0.2, 0.3)`."""
    index: Array = np.floor((time + 1e-6) / slot).astype(np.int64)
    return index


def late(rows: Array) -> Refusal:
    """Refuse rows whose slot has closed."""
    return Refusal(rows, "late", lambda _: "its slot had closed; check the sender's clock, or raise lateness")


class Points(Gatherer[Slot]):
    """Keeps samples whole until their slot closes, up to `MAX_WAITING_VALUES`; further ones are refused.

    Each batch is kept sorted by time, in a heap ordered by its first slot, so a slot is cut off the front of a few.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._runs: list[tuple[int, int, Array, Batch]] = []
        self._serial = count()
        self._last = 0
        self._values = 0

    def add(self, batch: Batch, first_open: Array) -> Iterable[Refusal]:
        index = slot_index(batch["time"], self.settings.slot)
        closed = index < first_open
        # The oldest open slot is always served: the samples that wait behind it must not starve it.
        room = MAX_WAITING_VALUES * np.where(index <= first_open + 1, 1.25, 1) - self._values
        full = np.cumsum(~closed) * _width(batch) > room
        self._keep(batch.select(~(closed | full)))
        return [late(closed), Refusal(full, "too_many_open", lambda _: "too many samples wait in open slots")]

    def span(self) -> tuple[int, int] | None:
        return (self._runs[0][0], self._last) if self._runs else None

    def take(self, index: int) -> Slot:
        pieces: dict[str, list[Batch]] = {}
        while self._runs and self._runs[0][0] <= index:
            _, serial, indices, batch = heapq.heappop(self._runs)
            cut = int(indices.searchsorted(index, "right"))
            pieces.setdefault(batch.kind, []).append(batch.select(slice(cut)))
            self._values -= cut * _width(batch)
            if cut < len(indices):
                heapq.heappush(self._runs, (int(indices[cut]), serial, indices[cut:], batch.select(slice(cut, None))))
        samples = {kind: Batch.join(some).sorted() if some[1:] else some[0] for kind, some in sorted(pieces.items())}
        return Slot(time=index * self.settings.slot, samples=samples, heard=self.heard(samples.values()))

    def heard(self, batches: Iterable[Batch]) -> list[Source]:
        """The sources behind a slot's samples; by default their senders."""
        columns = (self.settings.senders(batch) for batch in batches)
        return [(name,) for name in sorted({name for column in columns if column for name in column.used()})]

    def save(self) -> State:
        return save_batches(run[3] for run in sorted(self._runs, key=lambda run: run[1]))

    def load(self, state: State) -> list[str]:
        dropped = []
        for batch in load_batches(state):
            if (unfit := self.settings.unfit(batch)).any():
                dropped.append(f"{unfit.sum()} waiting {batch.kind} samples that the settings now rule out")
            self._keep(batch.select(~unfit))
        return dropped

    def _keep(self, batch: Batch) -> None:
        if len(batch):
            batch = batch.sorted()
            indices = slot_index(batch["time"], self.settings.slot)
            self._last = max(self._last, int(indices[-1])) if self._runs else int(indices[-1])
            self._values += len(batch) * _width(batch)
            heapq.heappush(self._runs, (int(indices[0]), next(self._serial), indices, batch))


def _width(batch: Batch) -> int:
    return len(batch.names) + sum(1 if column.ndim == 1 else column.shape[1] for column in batch.numbers.values())
