"""The `[kafka]` section of a config."""

from typing import Annotated

from msgspec import Meta, Struct


class KafkaSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where the broker is, and what the topics are called."""

    bootstrap: str = "127.0.0.1:9092"
    prefix: str = "tomostream"
    partitions: Annotated[int, Meta(ge=1)] = 4
