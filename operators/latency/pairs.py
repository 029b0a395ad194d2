"""What is usual for each probed pair, and whether it is slow or losing probes now.

A pair's number is `source * nodes + target`. Round trips are kept as logarithms, so every threshold is a ratio.
"""

import math
from dataclasses import dataclass

import numpy as np

from operators.batch import Array, Floats, State
from operators.latency.runs import MAX_GAIN, RUN, end, expire, load_records, save_records, weigh
from operators.latency.settings import LatencySettings

PAIR = np.dtype(
    [
        ("recent", "f4", 3),  # the latest slots' medians, newest first
        ("usual", "f4"),
        ("jitter", "f4"),  # the mean distance from usual
        ("answered", "i4"),  # slots, counted up to MAX_COUNT
        ("probed", "i4"),
        ("lower", "i1"),  # slots in a row far below usual
        ("raised", "?"),
        ("delay", RUN),
        ("loss", RUN),
    ]
)
SHORTEST_MS = 1e-6
WARM_SLOTS = 10
MAX_COUNT = 1_000_000
MAX_HOLD_SLOTS = 1_000
LOWER_SLOTS = 10
"""A fall becomes usual sooner than a rise does, since nobody is told of it."""
STALE_MEMORIES = 10


@dataclass(frozen=True)
class Probed:
    """One slot's probes, by pair. `rtt_ms` is the lower median of the answers, or NaN."""

    pairs: Array
    sent: Array
    lost: Array
    rtt_ms: Floats

    @classmethod
    def of(cls, pair: Array, rtt_ms: Floats) -> "Probed":
        """Group single probes."""
        order = np.lexsort([rtt_ms, pair])
        pairs, first, sent = np.unique(pair[order], return_index=True, return_counts=True)
        lost = np.add.reduceat(np.isnan(rtt_ms[order]).astype(np.int64), first)
        return cls(pairs, sent, lost, rtt_ms[order][first + np.maximum(sent - lost - 1, 0) // 2])


class Pairs:
    """A robust level and jitter for each pair. Both stand still while the pair is off, until that has lasted."""

    def __init__(self, settings: LatencySettings) -> None:
        self.nodes = len(settings.node_names)
        self.records = np.zeros(self.nodes**2, PAIR)
        self.hold = min(settings.memory_slots, MAX_HOLD_SLOTS)
        self._memory, self._threshold = settings.memory_slots, settings.threshold
        self._least_rise = math.log1p(settings.min_rise / 4)

    def update(self, now: int, probed: Probed) -> None:
        """Take a slot's probes."""
        # For records, `take` and `put` copy bytes, where indexing goes field by field.
        records = self.records.take(probed.pairs)
        self._track_loss(records, now, probed)
        self.records.put(probed.pairs, records)
        answered = probed.lost < probed.sent
        records = records.compress(answered)
        self._track_delay(records, now, np.log(np.maximum(probed.rtt_ms[answered], SHORTEST_MS)))
        self.records.put(probed.pairs[answered], records)
        for symptom in ("delay", "loss"):
            expire(self.records[symptom], now - STALE_MEMORIES * self.hold)

    def excuse(self, symptom: str, pairs: Array, since: int) -> None:
        """These pairs are explained by a cause that began in slot `since`: they wait, and become usual together."""
        runs = self.records[symptom]
        pairs = pairs[~runs["told"][pairs]]
        runs["firing"][pairs] = False
        runs["evidence"][pairs] = np.minimum(runs["evidence"][pairs], MAX_GAIN)
        runs["since"][pairs] = np.minimum(runs["since"][pairs], since)

    def levels(self, now: int) -> tuple[Floats, Floats, Floats]:
        """Matrices of the current and the steady RTT in ms, NaN if never answered, and of the trust in them.

        The current one is the median of three slots. The steady one is the usual one, unless that is far from it.
        Trust is 1 within `memory` of the last answer, and then fades.
        """
        current, steady = np.full((2, self.nodes**2), np.nan)
        trust = np.zeros(self.nodes**2)
        known = self.records["answered"].nonzero()[0]
        level, usual = median(self.records["recent"][known]), self.records["usual"][known]
        current[known] = level
        steady[known] = np.where(abs(level - usual) > self._threshold * self.records["jitter"][known], level, usual)
        age = now - self.records["delay"]["last"][known]
        trust[known] = np.exp(-np.maximum(age / self._memory - 1, 0) / STALE_MEMORIES)
        shape = (self.nodes, self.nodes)
        return np.exp(current).reshape(shape), np.exp(steady).reshape(shape), trust.reshape(shape)

    def fresh(self, now: int) -> Array:
        """Which pairs have answered within `memory`."""
        fresh: Array = (self.records["answered"] > 0) & (now - self.records["delay"]["last"] <= self._memory)
        return fresh

    def save(self) -> State:
        """The records of the pairs that were ever probed."""
        pairs = self.records["probed"].nonzero()[0]
        return {"numbers": pairs, **save_records(self.records.take(pairs))}

    def load(self, state: State, places: Array) -> None:
        """Take over saved records. `places` is each saved node's number now, or -1."""
        source, target = places[state["numbers"] // len(places)], places[state["numbers"] % len(places)]
        kept = (source >= 0) & (target >= 0)
        self.records[(source * self.nodes + target)[kept]] = load_records(PAIR, len(kept), state)[kept]

    def _track_loss(self, records: Array, now: int, probed: Probed) -> None:
        """Unlike delay, loss that has alerted does not become usual by lasting: a host that stays down is down."""
        weigh(records["loss"], probed.lost, probed.sent, now, records["probed"] >= WARM_SLOTS, self.nodes**2)
        records["probed"] = np.minimum(records["probed"] + 1, MAX_COUNT)

    def _track_delay(self, records: Array, now: int, value: Floats) -> None:
        runs, count, jitter = records["delay"], records["answered"].copy(), records["jitter"]
        recent = np.column_stack([value, records["recent"][:, :2]])
        records["recent"] = recent = np.where(count[:, np.newaxis] == 0, value[:, np.newaxis], recent)
        records["answered"] = np.minimum(count + 1, MAX_COUNT)
        distance = value - records["usual"]
        far = (count >= WARM_SLOTS) & (abs(distance) > np.maximum(self._threshold * jitter, self._least_rise))
        raised, lowered = far & (distance > 0), far & (distance < 0)
        still_off = (raised & records["raised"]) | (lowered & (records["lower"] > 0))
        records["raised"], records["lower"] = raised, lowered * (records["lower"] + 1)

        # A third of the memory, so that the usual level follows a daily cycle.
        rate = np.maximum(np.minimum(3 * (now - runs["last"]) / self._memory, 0.25), 1 / np.maximum(count - 2, 1))
        rate *= ~still_off & (count >= 3)
        reach = np.maximum(3 * jitter, self._least_rise)
        records["usual"] += rate * np.clip(distance, -reach, reach)
        jitter += rate * (np.minimum(abs(distance), reach) - jitter)

        weigh(runs, raised.astype(int), np.ones(len(runs)), now, raised, self.nodes**2)
        settled = (count < 3) | (records["lower"] >= LOWER_SLOTS) | (raised & self._lasting(runs, now))
        if settled.any():
            records["usual"][settled] = median(recent[settled])
            records["raised"][settled] = records["lower"][settled] = 0
            end(runs, settled)

    def _lasting(self, runs: Array, now: int) -> Array:
        lasting: Array = (now - runs["since"] >= max(self.hold, WARM_SLOTS)) & (runs["hits"] > 3)
        return lasting


def median(recent: Array) -> Floats:
    """The median of each row of three."""
    first, second, third = recent.T
    return np.asarray(np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), third)), float)
