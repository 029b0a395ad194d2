"""Turns what collectors write into samples.

The config reader and `--help` import this package, so it loads a collector's module only when asked for it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Literal, get_args

if TYPE_CHECKING:
    from streams.collectors.base import Collector
    from streams.collectors.settings import Input
    from streams.config import Config
    from streams.samples.reading import Format

__all__ = ["COLLECTORS", "CollectorName", "collector", "format_of"]

CollectorName = Literal["goflow2", "pmacct", "telegraf", "atlas", "fping"]
COLLECTORS: tuple[str, ...] = get_args(CollectorName)
"""Each is a module here that defines `COLLECTOR`."""


def collector(name: str) -> "type[Collector]":
    """The class that reads one collector's output."""
    found: type[Collector] = import_module(f"streams.collectors.{name}").COLLECTOR
    return found


def format_of(config: "Config", input: "Input") -> "Format":
    """The format of an `[[input]]` topic of a config that was loaded, and so checked."""
    format = collector(input.format)([config.sites[input.site]], config.timezone, input.source)
    format.share([config.sites[one.site] for one in config.inputs if one.topic == input.topic and one != input])
    return format
