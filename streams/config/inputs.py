"""The `[[input]]` sections of a config."""

import math
import re
import time

from msgspec import Struct

from streams.text.formats import CollectorName
from streams.text.times import parse_moment


class Input(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A further topic, written by a collector in its own format. `source` is the host that sent fping's probes."""

    topic: str
    format: CollectorName
    site: str
    source: str | None = None
    start: str = "earliest"
    """Where workers begin in a topic that they have never read: "earliest", "latest", a time, or a duration ago."""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", self.topic):
            raise ValueError(f"{self.topic[:60]!r} is not a Kafka topic: use letters, digits, '.', '_' and '-'")
        self.start_time(time.time())

    def start_time(self, now: float) -> float:
        """`start` as an epoch time: zero for the earliest record, infinity for the next one. Raises ValueError."""
        if (word := self.start.strip().lower()) in ("earliest", "latest"):
            return 0.0 if word == "earliest" else math.inf
        try:
            return parse_moment(self.start, now)
        except ValueError as error:
            raise ValueError(f'start: {error}, nor "earliest" or "latest"') from None
