"""What a runtime needs of a file, a pipe or a server."""

import logging
import math
from abc import ABC, abstractmethod

import msgspec

from streams.core.samples.lines import Lines, Partition
from streams.core.samples.reading import Format
from streams.core.sites.site import Site
from streams.errors import UserError

log = logging.getLogger(__name__)


class Bookmark(msgspec.Struct, omit_defaults=True):
    """How much of a source was read. A file is known by its content, so it may be moved, gzipped or appended to."""

    name: str
    head_bytes: int = 0
    head_checksum: int = 0
    bytes: int = 0
    """Of the lines read, without the last one's newline, which may not have been written yet."""
    checksum: int = 0
    lines: int = 0
    site: str = ""
    """For a server, which is read for each site apart."""
    reached: float | None = None
    """The time up to which the server was read."""


class Source(ABC):
    """Gives the lines that no earlier run has read."""

    format: Format
    """Of the lines that `read` gave last."""
    bookmark: Bookmark

    def __init__(self, name: str) -> None:
        self.name, self.partition = name, Partition(name)
        self.time = -math.inf
        """The typical time of the latest lines. Whoever decodes them keeps this and `sites` up to date."""
        self.sites: set[str] = set()
        """The sites that they were for."""

    @abstractmethod
    def read(self) -> Lines | None:
        """The next lines, or None if there are no more for now. The bookmark moves past them. Raises UserError."""

    def watermark(self, site: Site) -> float:
        """The event time that this source has reached for a site, whose slots beyond it must wait."""
        own = site.event_time.partition_time(self.partition) if site.config.name in self.sites else None
        return self.time if own is None else own

    def progress(self) -> float | None:
        """The share that has been read, if that is known."""
        return None


class Growing(Source):
    """A source whose `read` gives None when it has caught up, and more lines later.

    It outlasts trouble: `read` does not raise, but sets `problem`, and tries again when it is next called.
    """

    problem: str | None = None

    def read(self) -> Lines | None:
        try:
            lines = self._read()
        except UserError as error:
            if str(error) != self.problem:
                log.warning("%s; trying again", error)
            self.problem = str(error)
            return None
        if self.problem:
            log.warning("%s can be read again", self.name)
        self.problem = None
        return lines

    @abstractmethod
    def _read(self) -> Lines | None: ...
