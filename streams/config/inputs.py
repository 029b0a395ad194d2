"""The `[[input]]` sections of a config."""

import re

from msgspec import Struct

from streams.config.formats import CollectorName


class Input(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A further topic, written by a collector in its own format. `source` is the host that sent fping's probes."""

    topic: str
    format: CollectorName
    site: str
    source: str | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", self.topic):
            raise ValueError(f"{self.topic[:60]!r} is not a Kafka topic: use letters, digits, '.', '_' and '-'")
