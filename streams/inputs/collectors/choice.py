"""Which collector wrote a file, and which sites it is for."""

from collections import Counter
from collections.abc import Sequence

import msgspec

from streams.config import Config, SiteConfig
from streams.core.samples.lines import Lines, Partition
from streams.inputs.collectors import COLLECTORS, collector
from streams.inputs.collectors.base import UNREADABLE, Collector

_LINES, _CHARACTERS = 50, 100_000
"""How much of a file it is recognised by."""


class _Native(msgspec.Struct):
    kind: str


def recognise(lines: Sequence[str]) -> str | None:
    """The collector that most of these lines are from, if any is."""
    filled = [line for line in lines if line.strip()][:_LINES]
    if 2 * sum(map(_is_native, filled)) >= len(filled):
        return None
    heads = [line[:_CHARACTERS].strip() for line in filled]
    votes = Counter(name for name in COLLECTORS for line in heads if collector(name).recognises(line))
    return max(votes, key=votes.__getitem__, default=None)


def for_file(config: Config, name: str, head: bytes, site: str | None, source: str | None) -> Collector:
    """A collector's format for the named site, or else for the only one that fits `head`. Raises ValueError."""
    build = collector(name)
    source = source if build.takes_source else None
    if site is not None:
        return build([config.sites[site]], config.timezone, source)

    def fits(site: SiteConfig) -> bool:
        try:
            return bool(build([site], config.timezone, source).read(Lines.numbered(Partition(""), head)).usable)
        except ValueError:
            return False

    candidates = [site for site in config.sites.values() if site.kind_name in build.kinds]
    if not candidates:
        raise ValueError(f"{name} feeds a {' or '.join(build.kinds)} site, and the config has none")
    chosen, doubtful = [], []
    for kind in build.kinds:
        sites = [site for site in candidates if site.kind_name == kind]
        fitting = sites if len(sites) < 2 else list(filter(fits, sites))
        if len(fitting) > 1:
            raise _doubt(name, fitting)
        chosen += fitting
        doubtful += [] if fitting else sites
    if doubtful and not any(map(fits, chosen)):
        raise _doubt(name, doubtful)
    return build(chosen, config.timezone, source)


def _is_native(line: str) -> bool:
    try:
        return bool(msgspec.json.decode(line, type=_Native))
    except UNREADABLE:
        return False


def _doubt(name: str, sites: Sequence[SiteConfig]) -> ValueError:
    names = " or ".join(site.name for site in sites[:10]) + " ..." * (len(sites) > 10)
    return ValueError(f"this is {name} output, which could be for {names}; choose with --site")
