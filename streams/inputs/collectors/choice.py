"""Which collector wrote a file, and which sites it is for."""

from collections import Counter
from collections.abc import Sequence

import msgspec

from streams.config import Config, SiteConfig
from streams.core.samples.lines import Lines, Partition
from streams.inputs.collectors import COLLECTORS, collector
from streams.inputs.collectors.base import UNREADABLE, Collector
from streams.inputs.site_choice import best_site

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
    chosen: list[SiteConfig] = []
    unfit: dict[str, int] = {}
    described = f"this is {name} output, which"
    for kind in build.kinds:
        sites = [site for site in candidates if site.kind_name == kind]
        scores = {site.name: int(len(sites) == 1 or fits(site)) for site in sites}
        if any(scores.values()):
            chosen.append(config.sites[best_site(scores, described)])
        else:
            unfit |= scores
    if unfit and not any(map(fits, chosen)):
        best_site(unfit, described)  # they are all tied, so this raises
    return build(chosen, config.timezone, source)


def _is_native(line: str) -> bool:
    try:
        return bool(msgspec.json.decode(line, type=_Native))
    except UNREADABLE:
        return False
