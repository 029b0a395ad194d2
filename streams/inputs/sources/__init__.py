"""Opens what the user named on the command line: files, pipes and Prometheus servers."""

import logging
from collections.abc import Sequence

from streams.config import Config
from streams.errors import UserError
from streams.inputs.formats import Hints
from streams.inputs.prometheus.connection import is_url
from streams.inputs.sources.base import Bookmark, Source
from streams.inputs.sources.file import FileSource, same_content
from streams.inputs.sources.growing import may_grow, open_growing
from streams.inputs.sources.server import GrowingServer, ServerSource, nothing_usable, open_server

__all__ = ["Bookmark", "Source", "open_sources"]

log = logging.getLogger(__name__)

MAX_OPEN_FILES = 64
"""Beyond so many, files are closed until their time comes."""


def open_sources(
    config: Config, names: Sequence[str], hints: Hints, bookmarks: list[Bookmark], follow: bool = False
) -> list[Source]:
    """A source for each file that is not a copy of another, and for each site that a server has series for.

    With `follow` they are `Growing`, except for rotated and gzipped files and dumps, which are read once. New sources
    get a place in `bookmarks`. Raises UserError.
    """
    urls = [name for name in dict.fromkeys(names) if is_url(name)]
    files = [name for name in dict.fromkeys(names) if not is_url(name)]
    check_range(hints, urls)
    if follow and hints.until is not None:
        raise UserError("--follow has no end, so it takes no --until")
    growing = [name for name in files if follow and may_grow(name, files)]
    sources: list[Source] = [*_open_files(config, [name for name in files if name not in growing], hints, bookmarks)]
    sources += [open_growing(config, name, hints, bookmarks) for name in growing]
    for url in urls:
        servers = open_server(config, url, hints, bookmarks)
        sources += _followed(servers) if follow else _useful(servers)
    return sources


def check_range(hints: Hints, urls: Sequence[str]) -> None:
    """Raises UserError for options that would be ignored."""
    if not urls and (hints.since is not None or hints.until is not None or hints.selector):
        raise UserError("--since, --until and --selector apply to the URL of a Prometheus; files are read whole")


def _useful(sources: list[ServerSource]) -> list[ServerSource]:
    """If no site knows any of the server's series, they are all kept, so that `check` can say what the tables lack."""
    for source in sources:
        source.extend()
    useful = [one for one in sources if one.wanted or one.bookmark.lines] or [one for one in sources if one.listed]
    if not useful:
        raise UserError(nothing_usable(sources))
    return useful


def _followed(sources: list[ServerSource]) -> list[GrowingServer]:
    """A server that has served before is waited for. One that never has is more likely mistyped."""
    if not any(source.bookmark.lines for source in sources):
        for source in sources:
            source.extend()
        if not any(source.wanted for source in sources):
            raise UserError(nothing_usable(sources))
    return [GrowingServer(source) for source in sources]


def _open_files(config: Config, names: Sequence[str], hints: Hints, bookmarks: list[Bookmark]) -> list[FileSource]:
    sources: list[FileSource] = []
    known, alike = list(bookmarks), dict[tuple[int, int], list[FileSource]]()
    for name in names:
        source = FileSource(config, name, hints, known)
        twins = alike.setdefault(source.fingerprint, [])
        if twin := next((other for other in twins if same_content(name, other.name)), None):
            log.warning("%s is a copy of %s, and is left out", name, twin.name)
            continue
        twins.append(source)
        if source.bookmark.lines:
            known.remove(source.bookmark)
        else:
            bookmarks.append(source.bookmark)
        if len(sources) >= MAX_OPEN_FILES:
            source.rest()
        sources.append(source)
    return sources
