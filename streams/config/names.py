"""The `[names]` section of a config: what a collector calls an interface's counters, its router and its port."""

from msgspec import Struct

from operators.schema import Name


class Naming(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One way to name a poll. Each setting lists names, best first. The built-in ways have the same form."""

    received: tuple[Name, ...] = ()
    sent: tuple[Name, ...] = ()
    """The metrics or fields that hold 64-bit counters of octets."""
    received_32: tuple[Name, ...] = ()
    sent_32: tuple[Name, ...] = ()
    up: tuple[Name, ...] = ()
    admin_up: tuple[Name, ...] = ()
    """Those that hold the operational and the administrative status."""
    router: tuple[Name, ...] = ()
    port: tuple[Name, ...] = ()
    """The labels or tags that name the router and the interface."""
