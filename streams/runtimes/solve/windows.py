"""Holds a site's closed slots back, solves them a window at a time, and then lets them through the usual model."""

import math
import sys
from collections import Counter
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

from operators.base import Finding, Operator, Slot, Table
from operators.batch import Batch, State
from operators.hindsight import Hindsight, solvers
from streams.config import SiteConfig
from streams.core.sites.model import Model
from streams.errors import UserError
from streams.records import Record
from streams.text.times import show_time

LEAST_WINDOW = 8
MAX_VALUES = 20_000_000
"""Numbers and names in the samples of a window whose length the user did not give."""
MARGIN = 8
"""Windows overlap by one part in this many. Slots near a window's end take their result from the next window."""


class Overlay(Operator[Slot]):
    """The streaming operator, with the answer from hindsight in place of its own wherever there is one."""

    def __init__(self, stream: Operator[Any]) -> None:
        self._stream, self.symptoms = stream, stream.symptoms
        self.answer: Hindsight | None = None
        self.place = 0
        """Of the next slot in the answer."""

    def update(self, slot: Slot) -> list[Finding]:
        findings = self._stream.update(slot)
        self.ready = self._stream.ready or self.answer is not None
        if self.answer and self.answer.findings:
            return self.answer.findings(self.place)
        return findings if self._stream.ready else []

    def observes(self, finding: Finding) -> bool:
        return self._stream.observes(finding)

    def maps(self) -> dict[str, Table]:
        return self._stream.maps() | (self.answer.maps(self.place) if self.answer else {})

    def slow_maps(self) -> dict[str, Table]:
        return self._stream.slow_maps()

    def save(self) -> State:
        return self._stream.save()

    def load(self, state: State) -> list[str]:
        return self._stream.load(state)


class WindowedModel(Model):
    """A model whose outputs lag by up to a window, until `flush`. It cannot be saved before that."""

    def __init__(self, config: SiteConfig, method: str, window: int | None) -> None:
        self._overlay = Overlay(config.kind.operator(config.settings))
        super().__init__(config, self._overlay)
        self.method = method
        self._window = window or max(solvers(config.kind_name).window(config.settings, method), LEAST_WINDOW)
        self._room = math.inf if window else MAX_VALUES
        self.outcomes: Counter[str] = Counter()
        """How many windows were `solved`, `certified`, `not certified` and `not converged`."""
        self.unconverged: list[str] = []
        """The times of the windows that did not converge."""
        self._slots: list[tuple[int, Slot]] = []
        self._waiting = 0

    def update(self, index: int, slot: Slot, last: bool = False) -> Iterator[Record]:
        margin = self._window // MARGIN
        # With a slot still to come, this is not the last window, and `flush` will have something to end on.
        if self._waiting == self._window - (margin if self.updates else 0):
            yield from self._answer(keep=margin)
        self._slots.append((index, slot))
        del self._slots[: -self._window]
        self._waiting += 1
        if not self.updates:
            self._room -= sum(_values(batch) for batch in slot.samples.values())
            if self._room <= 0:
                self._window = max(self._waiting, LEAST_WINDOW)

    def flush(self) -> Iterator[Record]:
        """Answer for the slots that still wait. The window reaches back as far as any other."""
        if self._waiting:
            yield from self._answer(keep=0, last=True)

    def _answer(self, keep: int, last: bool = False) -> Iterator[Record]:
        self._overlay.answer = self._solve([slot for _, slot in self._slots])
        held = len(self._slots)
        for place in range(held - self._waiting, held - keep):
            self._overlay.place = place
            yield from super().update(*self._slots[place], last=last and place == held - 1)
        self._waiting, self._overlay.answer = keep, None

    def _solve(self, slots: list[Slot]) -> Hindsight | None:
        if all(slot.empty for slot in slots):
            return None
        config, span = self._config, f"{show_time(slots[0].time)} to {show_time(slots[-1].time)}"
        quiet = not sys.stderr.isatty()
        with tqdm(desc=f"{config.name}, {span}", unit=" iterations", delay=1, leave=False, disable=quiet) as bar:
            try:
                answer = solvers(config.kind_name).solve(config.settings, slots, self.method, lambda _: bar.update())
            except ValueError as error:
                raise UserError(f"{config.name}, {span}, method {self.method}: {error}") from None
        if answer.converged:
            self.outcomes[{None: "solved", True: "certified", False: "not certified"}[answer.certified]] += 1
        else:
            self.outcomes["not converged"] += 1
            self.unconverged.append(span)
        return answer


def _values(batch: Batch) -> int:
    return sum(column.size for column in batch.numbers.values()) + len(batch) * len(batch.names)
