"""A config in a few lines, so that its author can see that it was read as meant."""

from collections.abc import Iterator

import msgspec

from operators.network import NetworkSettings
from operators.words import count
from streams.config import Config, SiteConfig
from streams.inputs.collectors.tables.directory import Directory
from streams.text.shapes import fields
from streams.text.times import show_duration
from streams.tools.check.report import doubtful_section

_ROW_NOUNS = {"routing": "routing row", "devices": "device row", "prefixes": "prefix row"}
_MAX_VALUE_CHARACTERS = 60


def overview(config: Config) -> Iterator[str]:
    """The sites, the topics of collectors, the receivers, and what is doubtful in the tables."""
    yield f"{config.path} is valid."
    for site in config.sites.values():
        timing = (
            f"slots of {show_duration(site.settings.slot)} that wait {show_duration(site.lateness)} for late samples"
        )
        yield f"  {site.name}: {site.kind_name}, {timing}"
        if contents := ", ".join(_contents(site)):
            yield f"    {contents}"
    for one in config.inputs:
        yield f"  Topic {one.topic}: {one.format} for {one.site}"
    if config.receivers:
        yield f"  Alerts go to {', '.join(receiver.label for receiver in config.receivers)}"
    yield from doubtful_section("", {name: site.doubts() for name, site in config.sites.items()})


def _contents(site: SiteConfig) -> Iterator[str]:
    """The sizes of a site's tables, and the other settings that are not at their defaults."""
    settings, told = site.settings, {"slot", "lateness"}
    if isinstance(settings, NetworkSettings):
        told.add("nodes")
        yield count(len(Directory(site.name, settings).nodes), "node")
    defaults = {field.name: field.default for field in msgspec.structs.fields(settings)}
    others = []
    for field in fields(type(settings)):
        value = getattr(settings, field.name)
        if field.name in told or value == defaults[field.name]:
            continue
        if field.struct() and isinstance(value, tuple):
            yield count(len(value), _ROW_NOUNS.get(field.name, field.name.removesuffix("s")))
        elif field.title == "duration":
            others.append(f"{field.name} = {show_duration(value)}")
        else:
            text = msgspec.json.format(msgspec.json.encode(value), indent=0).decode()
            long = isinstance(value, tuple) and len(text) > _MAX_VALUE_CHARACTERS
            others.append(f"{len(value):,} {field.name}" if long else f"{field.name} = {text}")
    yield from others
