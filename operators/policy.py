"""Whether a change is worth waking someone: severity by size, duration and recurrence, for any kind of site.

An estimator says what differs from the usual. `Policy` groups the slots in which one subject differs into an
episode, and grades it. Nothing here feeds back into an estimator, and nothing is ever muted: at worst it is `info`.
"""

from collections import deque
from collections.abc import Collection
from dataclasses import astuple, dataclass

import numpy as np

from operators.base import Severity
from operators.batch import State

DAY = 86_400.0
LULL = 3
"""Slots without a change that end an episode, as they end an incident."""
LOOK_BACK = 15 * DAY
"""How long episodes are remembered: long enough to have seen a weekly job twice."""
KEPT = 2_000
"""The most episodes that are remembered."""
PRECEDENTS = 2
"""The earlier episodes that make one familiar. One is not enough: a fault that comes back must warn again."""
ALIKE = 1.5
"""An episode is like an earlier one while it is at most this many times as large, and as long."""
WEEKLY_SLACK = 4_500.0
"""The seconds by which a weekly episode may be off its time, which clock changes move by an hour."""
ANOTHER = 5.0
"""A change this many times the peak of an episode that has warned is another event."""


def hold_slots(slot: float) -> int:
    """The slots after which a state has lasted: two hours, but from 12 to 120 slots."""
    return round(min(120, max(12, 7_200 / slot)))


@dataclass(slots=True)
class Episode:
    """A stretch of slots in which one subject was changed in one direction."""

    start: float
    peak: float
    """The largest size, with its sign."""
    slots: int = 0
    """The slots in which it was changed."""
    large_slots: int = 0
    """Those of them in which the change was large enough to matter."""
    lull: int = 0
    warned: bool = False
    number: int = 0
    """How many episodes of its subject it follows without a pause."""


class Policy:
    """Grades changes. In each slot call `grade` once for every subject that is changed, and then `end_slot`.

    A change warns once it has mattered for `lasting` slots, or at once if it is `huge` times what matters, unless
    the subject has done as much before. It stays a warning until it ends.

    >>> policy = Policy(lasting=2)
    >>> policy.grade("A>B", time=0, size=3e8, matters=1e8)
    'info'
    >>> policy.end_slot()
    >>> policy.grade("A>B", time=60, size=3e8, matters=1e8)
    'warning'
    """

    def __init__(self, lasting: int = 3, huge: float = 10.0) -> None:
        self._lasting, self._huge = lasting, huge
        self.current: dict[str, Episode] = {}
        """The episodes that go on, by subject."""
        self._past: deque[tuple[str, Episode]] = deque(maxlen=KEPT)

    def grade(self, subject: str, time: float, size: float, matters: float, urgent: bool = False) -> Severity:
        """Note that `subject` is off by `size`, which has a sign, and return `info` or `warning`.

        `matters` is the least size, in the same unit, that is worth a warning if it lasts. An `urgent` change,
        such as one that uses up a link, warns however brief or familiar it is.
        """
        episode = self.current.setdefault(subject, Episode(time, size))
        episode.peak, episode.lull = max(episode.peak, size, key=abs), 0
        episode.slots += 1
        episode.large_slots += abs(size) >= matters
        serious = episode.large_slots >= self._lasting or abs(size) >= self._huge * matters
        episode.warned = episode.warned or urgent or (serious and not self.is_familiar(subject))
        return "warning" if episode.warned else "info"

    def incident(self, subject: str, time: float, size: float, matters: float) -> str:
        """The key for the finding about this change. Call it before `grade`, if at all.

        It is the subject, until the change is far larger than the episode that has warned, or goes the other way.
        That begins another episode under another key, so that an open warning cannot hide it.
        """
        if (now := self.current.get(subject)) is None:
            return subject
        other = abs(size) >= matters if size * now.peak < 0 else abs(size) >= ANOTHER * abs(now.peak)
        if now.warned and other and now.slots >= LULL:
            now.lull = LULL + 1
            self._past.append((subject, now))
            self.current[subject] = Episode(time, size, number=now.number + 1)
        return self.key(subject)

    def key(self, subject: str) -> str:
        """The key of the subject's current episode."""
        return f"{subject} #{number + 1}" if (number := self.current[subject].number) else subject

    def is_familiar(self, subject: str) -> bool:
        """Whether the subject has done as much, for as long, several times before, or at this time of the week."""
        now = self.current[subject]
        ages = [
            now.start - then.start
            for name, then in self._past
            if name == subject
            and now.start - then.start < LOOK_BACK
            and now.peak * then.peak > 0
            and abs(now.peak) <= ALIKE * abs(then.peak)
            and now.slots <= ALIKE * then.slots + 1
        ]
        return len(ages) >= PRECEDENTS or any(abs(age - 7 * DAY) <= WEEKLY_SLACK for age in ages)

    def remember(self, subject: str, start: float, peak: float, slots: int) -> None:
        """Count an episode that is known from elsewhere among the finished ones."""
        self._past.append((subject, Episode(start, peak, slots, lull=LULL + 1)))

    def end_slot(self, unobserved: Collection[str] = ()) -> None:
        """End the episodes that have not been graded for `LULL` slots. Those of `unobserved` subjects wait."""
        for subject, episode in sorted(self.current.items()):
            episode.lull = 0 if subject in unobserved else episode.lull
            episode.lull += 1
            if episode.lull > LULL:
                self._past.append((subject, self.current.pop(subject)))

    def save(self) -> State:
        """All that is needed to go on. Subjects are kept by name."""
        episodes = [*self._past, *sorted(self.current.items())]
        return {
            "subjects": np.array([subject for subject, _ in episodes], dtype=str),
            "episodes": np.array([astuple(episode) for _, episode in episodes], float).reshape(-1, 7),
        }

    def load(self, state: State) -> None:
        """The inverse of `save`."""
        for subject, row in zip(state["subjects"].tolist(), state["episodes"].tolist(), strict=True):
            start, peak, slots, large_slots, lull, warned, number = row
            episode = Episode(start, peak, int(slots), int(large_slots), int(lull), bool(warned), int(number))
            if episode.lull > LULL:
                self._past.append((subject, episode))
            else:
                self.current[subject] = episode
