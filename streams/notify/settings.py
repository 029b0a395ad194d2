"""The `[[notify]]` sections of a config."""

from msgspec import Struct


class Receiver(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where some alerts go."""

    type: str
