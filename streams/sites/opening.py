"""Where a site's time begins. The first sender to be heard may be the one whose clock is wrong, so several vote."""

from statistics import median_low

from operators.batch import Batch, Floats, Names, State, load_batches, nest, part, save_batches
from streams.checkpoint.format import pack_json, unpack_json
from streams.samples.lines import Lane
from streams.samples.route import Parcel

QUORUM = 5
"""Senders that settle the vote, and samples of each that count in it."""
MAX_WAITING = 100_000


class Opening:
    """Keeps a new site's samples until enough senders have been heard, or until the first slot could be due."""

    def __init__(self, wait: float) -> None:
        self._wait = wait
        self._firsts: dict[str, list[float]] = {}
        self._count = 0
        self._batches: dict[Lane, list[Batch]] = {}
        self.idle = 0.0
        """Seconds since the last sample."""

    def add(self, parcel: Parcel, times: Floats, senders: Names) -> bool:
        """Take a parcel, with its samples' times and senders in order of arrival. True once the vote is settled."""
        self._batches.setdefault(parcel.lane, []).extend(parcel.batches)
        self.idle = 0.0
        for time, code in zip(times.tolist(), senders.codes.tolist(), strict=True):
            own = self._firsts.setdefault(senders.labels[code], [])
            if len(own) < QUORUM:
                own.append(time)
            self._count += 1
            lasted = self._count >= QUORUM and time - min(own) > self._wait
            if lasted or len(self._firsts) >= QUORUM or self._count >= MAX_WAITING:
                return True
        return False

    @property
    def senders(self) -> int:
        return len(self._firsts)

    @property
    def start(self) -> float:
        """The senders' median. Of two, the earlier: a clock that is ahead does more harm."""
        return median_low(median_low(own) for own in self._firsts.values())

    def lanes(self) -> dict[Lane, list[Batch]]:
        """What is waiting: for each lane, a batch for each kind."""
        return {lane: load_batches(save_batches(batches)) for lane, batches in self._batches.items()}

    def save(self) -> State:
        state = {"vote": pack_json([self._firsts, self._count, self.idle, list(map(list, self._batches))])}
        for number, batches in enumerate(self._batches.values()):
            state |= nest(f"waiting/{number}", save_batches(batches))
        return state

    def load(self, state: State) -> None:
        self._firsts, self._count, self.idle, lanes = unpack_json(state["vote"])
        self._batches = {Lane(*lane): load_batches(part(f"waiting/{n}", state)) for n, lane in enumerate(lanes)}
