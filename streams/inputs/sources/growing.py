"""Opens sources for `--follow`, and keeps asking a server for more."""

import math
import os
import time
from collections.abc import Sequence

from streams.config import Config
from streams.core.samples.lines import Lines
from streams.core.sites.site import Site
from streams.errors import UserError
from streams.inputs.files import is_unsorted_dump
from streams.inputs.formats import Hints
from streams.inputs.prometheus.connection import is_url
from streams.inputs.sources import check_range, open_sources
from streams.inputs.sources.base import Bookmark, Growing, Source
from streams.inputs.sources.logs import GrowingFile, GrowingPipe, is_rotation
from streams.inputs.sources.server import ServerSource, nothing_usable, open_server

_POLL_SECONDS = 1.0, 15.0
"""The bounds on the time between two looks at a server, which is otherwise a quarter of a slot."""


class GrowingServer(Growing):
    """Asks a server for what is new, a few times in each slot."""

    def __init__(self, server: ServerSource) -> None:
        super().__init__(server.name)
        self.server, self.format, self.bookmark, self.sites = server, server.format, server.bookmark, server.sites
        self._period = min(max(server.site.settings.slot / 4, _POLL_SECONDS[0]), _POLL_SECONDS[1])
        self._due = -math.inf
        server.client.retry_seconds = 0

    def read(self) -> Lines | None:
        behind = self.server.reached < self.server.end and not self.problem
        return super().read() if behind or time.monotonic() >= self._due else None

    def _read(self) -> Lines | None:
        try:
            if self.server.reached >= self.server.end:
                self.server.extend()
            lines, self.time = self.server.read(), self.server.reached
            return lines
        finally:
            self._due = time.monotonic() + self._period

    def watermark(self, site: Site) -> float:
        """A server that has never had anything for its site does not hold up the files that feed it."""
        idle = not self.bookmark.lines and (self.problem or self.server.reached >= self.server.end)
        return math.inf if idle else self.server.watermark(site)

    def progress(self) -> float | None:
        return self.server.progress()


def open_growing(config: Config, names: Sequence[str], hints: Hints, bookmarks: list[Bookmark]) -> list[Source]:
    """Like `open_sources`, for sources that go on. Rotated and gzipped files are read once. Raises UserError."""
    urls = [name for name in dict.fromkeys(names) if is_url(name)]
    check_range(hints, urls)
    if hints.until is not None:
        raise UserError("--follow has no end, so it takes no --until")
    files = [name for name in dict.fromkeys(names) if not is_url(name)]
    whole = [name for name in files if _is_whole(name) or any(is_rotation(name, other) for other in files)]
    sources = open_sources(config, whole, Hints(hints.format, hints.site, hints.source), bookmarks)
    for name in (name for name in files if name not in whole):
        if name == "-" or (os.path.exists(name) and not os.path.isfile(name)):
            sources.append(GrowingPipe(config, name, hints))
        elif os.path.exists(name) or any(mark.name == name for mark in bookmarks):
            sources.append(GrowingFile(config, name, hints, bookmarks))
        else:
            raise UserError(f"{name}: No such file or directory")
    for url in urls:
        servers = open_server(config, url, hints, bookmarks)
        # A server that has served before is waited for. One that never has is more likely mistyped.
        if not any(server.bookmark.lines for server in servers):
            for server in servers:
                server.extend()
            if not any(server.wanted for server in servers):
                raise UserError(nothing_usable(servers))
        sources += map(GrowingServer, servers)
    return sources


def _is_whole(name: str) -> bool:
    if not os.path.isfile(name):
        return False
    with open(name, "rb") as file:
        return file.read(2) == b"\x1f\x8b" or is_unsorted_dump(name)
