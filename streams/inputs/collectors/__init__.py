"""Turns what collectors write into samples.

`--help` imports this package, so it loads a collector's module only when asked for it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, get_args

from streams.text.formats import CollectorName

if TYPE_CHECKING:
    from streams.config import Config
    from streams.config.inputs import Input
    from streams.core.samples.reading import Format
    from streams.inputs.collectors.base import Collector

__all__ = ["COLLECTORS", "collector", "format_of"]

COLLECTORS: tuple[str, ...] = get_args(CollectorName)
"""Each is a module that defines `COLLECTOR`. Of two that recognise a file equally well, the first reads it."""
_FOLDERS = {
    "flows": ("goflow2", "goflow2_protobuf", "pmacct"),
    "polls": ("gnmic", "sflow", "telegraf"),
    "probes": ("atlas", "fping", "ping"),
    "lorawan": ("chirpstack", "thingsstack"),
}
_MODULES = {name: f"{folder}.{name}" for folder, names in _FOLDERS.items() for name in names}


def collector(name: str) -> "type[Collector]":
    """The class that reads one collector's output."""
    found: type[Collector] = import_module(f"streams.inputs.collectors.{_MODULES.get(name, name)}").COLLECTOR
    return found


def format_of(config: "Config", input: "Input") -> "Format":
    """The format of an `[[input]]` topic of a config that was loaded, and so checked."""
    format = collector(input.format)([config.sites[input.site]], config.timezone, input.source)
    format.share([config.sites[one.site] for one in config.inputs if one.topic == input.topic and one != input])
    return format
