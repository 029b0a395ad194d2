"""The mathematics: arrays in, arrays out. No I/O, no clock, and no import of `streams`."""

from importlib import import_module

from operators.base import Kind

KINDS = ("traffic", "latency", "radio", "regression")
"""The registered kinds of site. Each is a folder here, whose `kind` module defines `KIND`."""


def kind(name: str) -> Kind:
    """A registered kind, imported on first use so that a command pays only for what its config names."""
    found: Kind = import_module(f"operators.{name}.kind").KIND
    return found
