"""Loads a config, and checks that the collectors can work with its tables and `[[input]]` sections."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from datetime import tzinfo
from pathlib import Path

from operators.network import NetworkSettings
from operators.radio.settings import RadioSettings
from streams.config import Config, SiteConfig, load
from streams.config.inputs import Input
from streams.config.kafka import KafkaSettings
from streams.errors import UserError, suggestion
from streams.inputs.collectors import collector
from streams.inputs.collectors.tables.directory import Directory
from streams.inputs.surveys.tracks import Tracks
from streams.records import STREAMS

log = logging.getLogger(__name__)


def load_config(path: Path | str) -> Config:
    """Raises UserError with the file, the section and the cause of the first fault."""
    config = load(path)
    for where, cause in _faults(config.sites, config.inputs, config.kafka, config.timezone):
        raise UserError(f"{config.path}: {where}: {cause}")
    for site in config.sites.values():
        if isinstance(site.settings, RadioSettings):
            _check_files(config, site.name, site.settings)
    return config


def _check_files(config: Config, name: str, settings: RadioSettings) -> None:
    """A track must be readable. A plan is only drawn, and perhaps on another machine, so its lack stops nothing."""
    try:
        Tracks(settings, config.timezone)
    except ValueError as error:
        raise UserError(f"{config.path}: radio.{name}.tracks: {error}") from None
    for plan in settings.plans:
        if not Path(plan.image).is_file():
            log.warning("%s: there is no file %s, so the page will show its maps without that plan", name, plan.image)


def _faults(
    sites: Mapping[str, SiteConfig], inputs: Sequence[Input], kafka: KafkaSettings, zone: tzinfo | None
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
        elif cause := _input_fault(
            sites, one, [other for other in inputs[: number - 1] if other.topic == one.topic], zone
        ):
            yield f"input {number}", cause


def _input_fault(
    sites: Mapping[str, SiteConfig], one: Input, same_topic: Sequence[Input], zone: tzinfo | None
) -> str | None:
    if one.site not in sites:
        return f"there is no site {one.site!r}; {suggestion(one.site, sites)}"
    for other in same_topic:
        if other.format != one.format:
            return f"another input reads {one.topic} as {other.format}"
        if other.site == one.site:
            return f"another input reads {one.topic} for {one.site} too"
    try:
        collector(one.format)([sites[one.site]], zone, one.source)
    except ValueError as error:
        return str(error)
    return None
