"""All that the page knows: the sites' settings, their maps and their incidents."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

import msgspec

from streams.config import SiteConfig
from streams.config.notify import Receiver
from streams.outputs.web.store.frames import head_of
from streams.outputs.web.store.history import History
from streams.outputs.web.store.incidents import IncidentLog, Silence
from streams.records import Alert, Stream

Origin = Literal["live", "simulation", "recording"]

WATCH_SECONDS = 300
"""After the last API request, the time until the cache counts as unwatched."""
_ALERT = msgspec.json.Decoder(Alert)


class PageCache:
    """Takes the pipeline's outputs from any thread, and keeps a bounded history for `serve` to show.

    Only the times of a `live` source are compared with the wall clock. Give `source="simulation"` for time that
    runs at its own pace.
    """

    def __init__(self, sites: Mapping[str, SiteConfig], source: Origin = "live", folder: Path | None = None) -> None:
        self.sites, self.source = sites, source
        self.started = time.time()
        self.store = History(self.map_seconds, folder)
        self.incidents = IncidentLog()
        self.receivers: Sequence[Receiver] = ()
        """The Alertmanagers."""
        self.silenced: dict[str, Silence] = {}
        """By incident."""
        self.arrivals: dict[str, float] = {}
        """The wall time at which each site's latest map record came."""
        self.problems: dict[str, str] = {}
        """For each stream that cannot be read, a sentence that the page shows."""
        self.loading: set[str] = set()
        """The streams whose history is still being read. A request waits a little for them."""
        self.summarising = False
        """Whether long charts may still lack their start. No request waits for that."""
        self._first_look = self._last_look = -math.inf

    def feed(self, stream: Stream, data: bytes) -> None:
        """Take one record. A map's table is not parsed; rejects, other sites and damaged records are ignored."""
        if stream == "maps":
            if (head := head_of(data)) and head.site in self.sites:
                self.store.add(head, data)
                self.arrivals[head.site] = time.time()
        elif stream == "alerts":
            with suppress(ValueError, RecursionError):
                if (alert := _ALERT.decode(data)).site in self.sites:
                    self.incidents.add(alert)

    def map_seconds(self, site: str) -> float:
        """The time between two maps of a site."""
        return self.sites[site].settings.slot * self.sites[site].settings.emit_every

    @property
    def watched(self) -> bool:
        """Whether there was an API request within `WATCH_SECONDS`."""
        return time.monotonic() < self._last_look + WATCH_SECONDS

    def look(self) -> float:
        """Record an API request, and give the seconds since the first of the present run of requests."""
        now = time.monotonic()
        if not self.watched:
            self._first_look = now
        self._last_look = now
        return now - self._first_look
