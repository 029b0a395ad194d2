"""Loads a config, and checks that the collectors can work with its tables and `[[input]]` sections."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from operators.network import NetworkSettings
from streams.config import Config, SiteConfig, load
from streams.config.inputs import Input
from streams.config.kafka import KafkaSettings
from streams.errors import UserError, suggestion
from streams.inputs.collectors import collector
from streams.inputs.collectors.tables.directory import Directory
from streams.records import STREAMS


def load_config(path: Path | str) -> Config:
    """Raises UserError with the file, the section and the cause of the first fault."""
    config = load(path)
    for where, cause in _faults(config.sites, config.inputs, config.kafka):
        raise UserError(f"{config.path}: {where}: {cause}")
    return config


def _faults(
    sites: Mapping[str, SiteConfig], inputs: Sequence[Input], kafka: KafkaSettings
) -> Iterator[tuple[str, str]]:
    """The section and the cause of each fault."""
    for site in sites.values():
        if isinstance(site.settings, NetworkSettings):
            try:
                Directory(site.name, site.settings)
            except ValueError as error:
                yield f"{site.kind_name}.{site.name}", str(error)
    for number, one in enumerate(inputs, 1):
        if one.topic in map(kafka.topic, ("samples", "log", "checkpoints", *STREAMS)):
            yield f"input {number}", f"{one.topic} is one of tomostream's own topics"
        elif cause := _input_fault(sites, one, [other for other in inputs[: number - 1] if other.topic == one.topic]):
            yield f"input {number}", cause


def _input_fault(sites: Mapping[str, SiteConfig], one: Input, same_topic: Sequence[Input]) -> str | None:
    if one.site not in sites:
        return f"there is no site {one.site!r}; {suggestion(one.site, sites)}"
    for other in same_topic:
        if other.format != one.format:
            return f"another input reads {one.topic} as {other.format}"
        if other.site == one.site:
            return f"another input reads {one.topic} for {one.site} too"
    try:
        collector(one.format)([sites[one.site]], None, one.source)
    except ValueError as error:
        return str(error)
    return None
