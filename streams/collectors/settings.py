"""The `[[input]]` sections of a config."""

from msgspec import Struct


class Input(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A further topic, written by a collector in its own format."""

    topic: str
    format: str
    site: str
