"""Slots of radio samples, with a limit on the names that the samples may bring."""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from operators.base import Slot, Source
from operators.batch import Array, Batch, Names, State, nest, part
from operators.points import Points, slot_index
from operators.radio.measure.radios import not_heard, surveyed
from operators.radio.settings import MAX_RADIOS, RadioSettings, ends_of
from operators.schema import Refusal

MAX_CHANNELS = 1_000


class RadioGatherer(Points):
    """Admits new radios and channels in order of arrival, until the site has as many as it takes."""

    def __init__(self, settings: RadioSettings) -> None:
        super().__init__(settings)
        self._radios = set(settings.listed)
        self._channels: set[str] = set()

    def add(self, batch: Batch, first_open: Array) -> Iterable[Refusal]:
        timely = slot_index(batch["time"], self.settings.slot) >= first_open
        over = _admit(self._radios, MAX_RADIOS, [batch.names[end] for end in ends_of(batch)], timely)
        if batch.kind == "rss":
            over |= _admit(self._channels, MAX_CHANNELS, [batch.names["channel"]], timely & ~over)
        if not over.any():
            return super().add(batch, first_open)
        detail = f"a site takes at most {MAX_RADIOS:,} radios and {MAX_CHANNELS:,} channels"
        refusals = [Refusal(over, "too_many_names", lambda _: detail)]
        kept = np.flatnonzero(~over)
        for refusal in super().add(batch.select(kept), first_open[kept]):
            refusals.append(_widen(refusal, kept, len(batch)))
        return refusals

    def take(self, index: int) -> Slot:
        slot = super().take(index)
        if (rss := slot.samples.get("rss")) is None:
            return slot
        markers = int(not_heard(rss).sum())
        return dataclasses.replace(slot, notes={"not_heard": markers} if markers else {}, occasional=not slot.heard)

    def heard(self, batches: Iterable[Batch]) -> list[Source]:
        """The receivers. Those of a survey are left out, so that its end raises no `silence` alert."""
        return super().heard(one.select(~survey) if (survey := surveyed(one)).any() else one for one in batches)

    def save(self) -> State:
        names = {"radios": np.array(sorted(self._radios), str), "channels": np.array(sorted(self._channels), str)}
        return names | nest("waiting", super().save())

    def load(self, state: State) -> list[str]:
        self._radios.update(state["radios"].tolist())
        self._channels.update(state["channels"].tolist())
        return super().load(part("waiting", state))


def _admit(known: set[str], limit: int, columns: Sequence[Names], rows: Array) -> Array:
    """Add the names of the chosen rows to `known`, and return the rows whose names did not fit."""
    over = np.zeros(len(rows), bool)
    if all(known.issuperset(column.labels) for column in columns):
        return over
    strange = [np.array([label not in known for label in column.labels])[column.codes] for column in columns]
    for row in np.flatnonzero(rows & np.any(strange, axis=0)).tolist():
        new = {column.at(row) for column in columns} - known
        if new and len(known) + len(new) > limit:
            over[row] = True
        else:
            known |= new
    return over


def _widen(refusal: Refusal, kept: Array, size: int) -> Refusal:
    """A refusal among the `kept` rows, as one among all rows."""
    rows = np.zeros(size, bool)
    rows[kept] = refusal.rows
    return Refusal(rows, refusal.reason, lambda row: refusal.detail(int(kept.searchsorted(row))))
