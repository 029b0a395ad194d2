"""Keeps the latest status of each interface, and says which links are down, shut or up in a slot."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from operators.batch import Array, Batch, Floats, State, load_batches, save_batches
from operators.network import InterfaceList
from operators.schema import Refusal
from operators.state import UNCHANGED, Axes, Declared, value
from operators.traffic.measure.counters.bundles import is_bundle
from operators.traffic.measure.counters.poll_store import MAX_WAITING_POLLS
from operators.traffic.settings import TrafficSettings

REAL_TRAFFIC_BPS = 5_000.0
"""More than the hellos and keepalives that some ports go on counting while they are down."""


class Masks(NamedTuple):
    """By link; see `TrafficSlot`."""

    down: Array
    shut: Array
    up: Array


@dataclass(slots=True)
class _Port:
    """What is known of one interface. The times are those of the latest report of each flag."""

    up: bool | None = None
    up_time: float = -math.inf
    enabled: bool = True
    enabled_time: float = -math.inf
    down_since: float = math.inf

    @property
    def down(self) -> bool:
        return self.up is False or not self.enabled

    def report(self, time: float, up: float, enabled: float) -> None:
        """Take a sample's flags, which are NaN if it lacks them. A port that works has not been shut down."""
        if not math.isnan(up) and time >= self.up_time:
            self.up, self.up_time = bool(up), time
        if (up == 1 or not math.isnan(enabled)) and time >= self.enabled_time:
            self.enabled, self.enabled_time = enabled != 0, time
        self.down_since = min(self.down_since, time) if self.down else math.inf


class Statuses(Declared):
    """A status is never late, since it still holds: gNMI sends only changes, and may stamp one long ago."""

    _ends = value(dict[tuple[str, bool], dict[str, _Port]])
    """By link and whether it is the far end, and then by member. The empty name stands for the whole end."""

    def __init__(self, settings: TrafficSettings) -> None:
        super().__init__()
        self.settings = settings
        self._waiting: list[Batch] = []

    def add(self, batch: Batch) -> list[Refusal]:
        """Keep `status` samples until their slot closes."""
        full = np.arange(len(batch)) >= MAX_WAITING_POLLS - sum(map(len, self._waiting))
        self._waiting.append(batch.select(~full))
        if len(self._waiting) > 64:
            self._waiting = [Batch.join(self._waiting)]
        return [Refusal(full, "too_many_open", lambda _: "too many statuses wait in open slots")]

    def take(self, index: int, ends_bps: Floats) -> Masks | None:
        """The links' states at the end of a slot, given the rates at their two ends. None if no status is known."""
        start, end = index * self.settings.slot, (index + 1) * self.settings.slot
        if self._waiting:
            waiting = Batch.join(self._waiting)
            due = waiting["time"] <= end + 1e-6
            self._waiting = [] if due.all() else [waiting.select(~due)]
            self._apply(waiting.select(due))
        if not self._ends:
            return None
        down, shut, up = np.zeros((3, len(ends_bps)), bool)
        for (name, far), ports in self._ends.items():
            link = self.settings.link_index[name]
            up[link] |= any(port.up and not port.down for port in ports.values())
            if not ports or not all(port.down for port in ports.values()):
                continue
            # The rate of the slot after a cut still holds traffic from before it, unless polls fall on its bounds.
            settled = max(port.down_since for port in ports.values()) <= start - self.settings.slot
            if settled and ends_bps[link, int(far)] > REAL_TRAFFIC_BPS:
                # A status that is still being reported is only overruled, so that it is not believed anew each time.
                if all(max(port.up_time, port.enabled_time) < start - self.settings.slot for port in ports.values()):
                    ports.clear()
                continue
            down[link] = True
            shut[link] |= not any(port.enabled for port in ports.values()) or any(
                not port.enabled and is_bundle(member) for member, port in ports.items()
            )
        return Masks(down, shut, up & ~down)

    def save(self) -> State:
        return super().save() | save_batches(self._waiting)

    def load(self, state: State, axes: Axes = UNCHANGED) -> list[str]:
        waiting = load_batches({key: one for key, one in state.items() if key.startswith("status/")})
        self._waiting = [batch.select(~self.settings.unfit(batch)) for batch in waiting]
        dropped = super().load(state, axes)
        self._ends = {end: ports for end, ports in self._ends.items() if end[0] in self.settings.link_index}
        return dropped

    def _apply(self, batch: Batch) -> None:
        """In order of time. Of two reports for the same time, the one that says up is believed."""
        batch = batch.select(np.lexsort((batch["admin_up"], batch["up"], batch["time"])))
        links, interfaces = batch.names["link"], batch.names["interface"]
        members = [_member(label) for label in interfaces.labels]
        columns = links.codes, interfaces.codes, batch["far_end"], batch["time"], batch["up"], batch["admin_up"]
        for link, interface, far, time, up, enabled in zip(*(column.tolist() for column in columns), strict=True):
            ports = self._ends.setdefault((links.labels[link], far), {})
            if (member := members[interface]) not in ports:
                if not member or "" in ports:
                    ports.clear()  # the samples have begun, or ceased, to name the interface
                ports[member] = _Port()
            ports[member].report(time, up, enabled)


def _member(interface: str) -> str:
    """An interface's name, which outlasts a change of its ifIndex; failing that, the ifIndex."""
    return next(iter(InterfaceList.parse(interface).names), interface)
