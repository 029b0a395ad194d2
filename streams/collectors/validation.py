"""The checks of a config's collector settings that need more than one section or table."""

from collections.abc import Iterator, Mapping, Sequence

from operators.network import NetworkSettings
from streams.collectors import collector
from streams.collectors.directory import Directory
from streams.collectors.settings import Input
from streams.config.model import SiteConfig
from streams.errors import suggestion


def collector_faults(sites: Mapping[str, SiteConfig], inputs: Sequence[Input]) -> Iterator[tuple[str, str]]:
    """The section and the cause of each fault."""
    for site in sites.values():
        if isinstance(site.settings, NetworkSettings):
            try:
                Directory(site.name, site.settings)
            except ValueError as error:
                yield f"{site.kind_name}.{site.name}", str(error)
    topics: set[str] = set()
    for number, one in enumerate(inputs, 1):
        if one.site not in sites:
            yield f"input {number}", f"there is no site {one.site!r}; {suggestion(one.site, sites)}"
        elif one.topic in topics:
            yield f"input {number}", f"another input reads {one.topic} too; give each site a topic of its own"
        else:
            try:
                collector(one.format)([sites[one.site]], None, one.source)
            except ValueError as error:
                yield f"input {number}", str(error)
        topics.add(one.topic)
