"""The mathematics: arrays in, arrays out. No I/O, no clock, and no import of `streams`."""

from importlib import import_module

from operators.base import Kind
from operators.schema import Sample

KINDS = ("traffic", "latency", "radio", "regression")
"""The registered kinds of site. Each is a folder here, whose `kind` module defines `KIND`."""


def kind(name: str) -> Kind:
    """A registered kind, imported on first use so that a command pays only for what its config names."""
    found: Kind = import_module(f"operators.{name}.kind").KIND
    return found


def samples(name: str) -> tuple[type[Sample], ...]:
    """The types of sample that a kind takes: those that its `samples` module defines or imports."""
    module = import_module(f"operators.{name}.samples")
    return tuple(one for one in vars(module).values() if isinstance(one, type) and Sample in one.__bases__)
