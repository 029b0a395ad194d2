"""Where a site's time begins. The first sender to be heard may be the one whose clock is wrong, so several vote."""

from collections.abc import Callable
from itertools import chain, pairwise
from statistics import median_low

from operators.batch import Batch, Floats, Names, State, join_by_kind, load_batches, nest, part, save_batches
from streams.core.checkpoint.format import pack_json, unpack_json
from streams.core.samples.lines import Partition
from streams.core.samples.route import SiteBatch

QUORUM = 5
"""Senders that settle the vote, and samples of each that count in it."""
MAX_WAITING = 1_000_000
_LATECOMERS = 1_000
"""Samples that count from a partition that first speaks after the quorum."""


class StartVote:
    """Keeps a new site's samples until enough senders have been heard, or until the first slot could be due."""

    def __init__(self, wait: float) -> None:
        self._wait = wait
        self._firsts: dict[str, list[float]] = {}
        self._count, self._quorate = 0, False
        self._batches: dict[Partition, list[Batch]] = {}
        self.idle = 0.0
        """Seconds since the last sample."""

    def add(self, site_batch: SiteBatch, times: Floats, senders: Names) -> None:
        """Take a site batch, with its samples' times and senders in order of arrival."""
        early = not self._quorate
        voters = slice(None if early else _LATECOMERS * (site_batch.partition not in self._batches))
        for row, (time, code) in enumerate(zip(times[voters].tolist(), senders.codes[voters].tolist(), strict=True)):
            own = self._firsts.setdefault(senders.labels[code], [])
            if len(own) < QUORUM:
                own.append(time)
            lasted = self._count + row + 1 >= QUORUM and time - min(own) > self._wait
            if early and (lasted or len(self._firsts) >= QUORUM):
                self._quorate = True
                break
        self._batches.setdefault(site_batch.partition, []).extend(site_batch.batches)
        self._count, self.idle = self._count + len(times), 0.0

    def settled(self, every_partition_read: bool) -> bool:
        """Whether the vote can end. It waits for unread partitions, which may hold the majority of the senders."""
        return (self._quorate and every_partition_read) or self._count >= MAX_WAITING

    @property
    def step(self) -> float:
        """The usual time from one sample to the next."""
        return median_low([b - a for a, b in pairwise(sorted(chain(*self._firsts.values())))] or [0.0])

    @property
    def senders(self) -> int:
        return len(self._firsts)

    @property
    def start(self) -> float:
        """The senders' median. Of two, the earlier: a clock that is ahead does more harm."""
        return median_low(median_low(own) for own in self._firsts.values())

    def partitions(self) -> dict[Partition, list[Batch]]:
        """What is waiting: for each partition, a batch for each kind."""
        joined = {partition: join_by_kind(batches) for partition, batches in self._batches.items()}
        return {partition: [own[kind] for kind in sorted(own)] for partition, own in joined.items()}

    def save(self) -> State:
        state = {
            "vote": pack_json([self._firsts, self._count, self._quorate, self.idle, list(map(list, self._batches))])
        }
        for number, batches in enumerate(self._batches.values()):
            state |= nest(f"waiting/{number}", save_batches(batches))
        return state

    def load(self, state: State, fit: Callable[[list[Batch]], list[Batch]]) -> None:
        """Take over a saved state, with the samples that `fit` keeps."""
        self._firsts, self._count, self._quorate, self.idle, partitions = unpack_json(state["vote"])
        self._batches = {
            Partition(*partition): fit(load_batches(part(f"waiting/{n}", state)))
            for n, partition in enumerate(partitions)
        }
