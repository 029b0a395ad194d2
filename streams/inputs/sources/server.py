"""A Prometheus server as a source of one site's samples."""

import math
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future

import numpy as np

from operators.words import some
from streams.config import Config, SiteConfig
from streams.core.samples.lines import Lines
from streams.core.sites.site import Site
from streams.errors import UserError
from streams.inputs.collectors.polls.vocabulary import Vocabulary, near_misses
from streams.inputs.collectors.prometheus import Prometheus
from streams.inputs.formats import Hints
from streams.inputs.prometheus import exporters
from streams.inputs.prometheus.client import Client, Selection
from streams.inputs.prometheus.connection import Refused
from streams.inputs.prometheus.page import Page
from streams.inputs.prometheus.plan import plan
from streams.inputs.prometheus.series import Series, joined, one_of
from streams.inputs.sources.base import Bookmark, Growing, Source
from streams.text.times import show_time

_SCRAPE_TIMEOUT_SECONDS = 10.0
_REPLAN_SECONDS = 6 * 3600.0
_CONTEXT_SECONDS = 1800.0
_POLL_SECONDS = 1.0, 15.0
"""The bounds on the time between two looks at a server, which is otherwise a quarter of a slot."""


class ServerSource(Source):
    """Reads pages from the bookmark, or else from `--since`, up to `end`.

    A sample bears the time at which its scrape began, and appears when that has ended. So `end` stays the site's
    `lateness` behind the server's clock, and whatever is before it is taken to be complete.
    """

    format: Prometheus

    def __init__(self, config: Config, client: Client, site: SiteConfig, hints: Hints, bookmark: Bookmark) -> None:
        """Asks the server nothing yet. Raises UserError."""
        super().__init__(client.name)
        try:
            self.format = Prometheus([site], config.timezone, hints.source)
        except ValueError as error:
            raise UserError(f"{client.name}: {error}") from None
        self.client, self.site, self.bookmark, self._hints = client, site, bookmark, hints
        self.sites = {site.name}
        self.end = self._start = self._planned_until = -math.inf
        self.latest = -math.inf
        """The time of the last raw sample that this run has read."""
        self.listed = self.wanted = 0
        """How many of the exporters' series the server holds, and how many of them are the site's."""
        self._selections: list[Selection] = []
        self._probe_jobs: set[str] = set()
        self._unwanted: list[Series] = []
        self._context: list[Series] | None = None
        self._ahead: Future[tuple[float, list[Series]]] | None = None
        """The next page, which the server works on while the sites take this one."""

    @property
    def reached(self) -> float:
        """The time up to which the server has been read."""
        return self._start if self.bookmark.reached is None else self.bookmark.reached

    @property
    def open_ended(self) -> bool:
        """Whether the samples go on beyond `end`, for all that is known, so that the last slots are not whole."""
        recent = self.end - 3 * self.site.settings.slot
        return self._hints.until is None and (self.latest > recent or self._start > recent)

    def extend(self) -> None:
        """Move `end` up to the present, or to `--until`. Raises UserError."""
        now, hints, slot = self.client.now(), self._hints, self.site.settings.slot
        end = now - max(self.site.lateness, min(slot, _SCRAPE_TIMEOUT_SECONDS))
        end = round(end if hints.until is None else min(end, hints.until), 3)
        if self._start == -math.inf:
            since = min(hints.until or now, now) - hints.history if hints.since is None else hints.since
            # A sample at `--since` itself belongs to the range.
            self._start = round(since - 0.001, 3) if self.bookmark.reached is None else self.bookmark.reached
            self.time = self._start
        if end > self._planned_until + _REPLAN_SECONDS:
            self._plan(end)
        self.end = end

    def read(self) -> Lines | None:
        if (start := self.reached) >= self.end:
            return None
        if self._context is None:
            earlier = [([*filter(exporters.needs_context, names)], where) for names, where in self._selections]
            self._context = [
                one
                for names, where in earlier
                for one in self.client.series(names, start - _CONTEXT_SECONDS, start, where)
            ]
        fetching, self._ahead = self._ahead or self._fetch(start), None
        reached, series = fetching.result()
        if reached < self.end:
            self._ahead = self._fetch(reached)
        self.latest = max([self.latest, *(one.times[-1] for one in series)])
        series = sorted(joined([*self._context, *series]), key=lambda one: (one.name, sorted(one.labels.items())))
        self._context = [_tail(one, reached) for one in series if exporters.needs_context(one.name)]
        self._context = [one for one in self._context if len(one.times)]
        page = Page.of(self.partition, [*series, *self._unwanted], start)
        self._unwanted = []
        self.bookmark.reached, self.bookmark.lines, self.time = reached, self.bookmark.lines + len(page), reached
        return page

    def watermark(self, site: Site) -> float:
        return self.reached + self.site.lateness if site.config.name == self.site.name else math.inf

    def progress(self) -> float | None:
        return (self.reached - self._start) / (self.end - self._start) if self.end > self._start else 1.0

    def _fetch(self, start: float) -> Future[tuple[float, list[Series]]]:
        """In a daemon thread, since an executor's would keep the process from ending while a server hangs."""
        future: Future[tuple[float, list[Series]]] = Future()

        def run(end: float, selections: list[Selection]) -> None:
            try:
                future.set_result(self.client.page(selections, start, end))
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=run, args=(self.end, self._selections), name="prometheus", daemon=True).start()
        return future

    def _plan(self, end: float) -> None:
        start = min(self.reached, end - self.site.settings.slot)
        known, kind = self.format.known, self.site.kind_name
        names = [*exporters.PINGS] if kind == "latency" else [*known.literal, *self.client.metrics(start, end)]
        names = [name for name in dict.fromkeys(names) if exporters.kind_of(name, known) == kind]
        try:
            listed = self.client.labels(names, start, end)
        except Refused:  # for the length of the range, as a rule
            listed = self.client.labels(names, max(start, end - 3600), end)
        series = [Series(labels.pop("__name__", ""), labels, np.empty(0), np.empty(0)) for labels in listed]
        # The other series of a probe, such as its count of replies, follow the one that is wanted.
        series = [one for one in series if one.name in names and exporters.leads(one.name)]
        wanted = [one for one in series if self.format.wants(one.name, one.labels)]
        self._unwanted = [one for one in series if not self.format.wants(one.name, one.labels)]
        wheres = plan([one.labels for one in wanted], [one.labels for one in self._unwanted])
        self._selections = [(names, where) for where in wheres]
        self._probe_jobs |= {one.labels.get("job", "") for one in wanted if one.name == exporters.ICMP_SECONDS}
        if jobs := self._probe_jobs - {""}:
            self._selections.append(([exporters.UP], one_of("job", jobs)))
        self.listed, self.wanted, self._planned_until = len(series), len(wanted), end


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


def open_server(config: Config, url: str, hints: Hints, bookmarks: list[Bookmark]) -> list[ServerSource]:
    """A source for each site that a Prometheus can feed. New ones get a place in `bookmarks`. Raises UserError."""
    client = Client(url, hints.selector)
    if hints.since is not None and hints.until is not None and hints.since >= hints.until:
        raise UserError(f"--since ({_shown(hints.since)}) must come before --until ({_shown(hints.until)})")
    sites = [site for site in config.sites.values() if site.kind_name in exporters.LOOKED_FOR]
    if not (sites := sites if hints.site is None else [config.site(hints.site)]):
        raise UserError(f"{client.name}: Prometheus feeds a traffic or latency site, and the config has none")
    sources = []
    for site in sites:
        if not (mark := next((m for m in bookmarks if (m.name, m.site) == (client.name, site.name)), None)):
            bookmarks.append(mark := Bookmark(client.name, site=site.name))
        sources.append(ServerSource(config, client, site, hints, mark))
    return sources


def nothing_usable(sources: Sequence[ServerSource]) -> str:
    """What was looked for on one server, in vain."""
    first, client = sources[0], sources[0].client
    span = f"from {_shown(first._start + 0.001)} to {_shown(max(one.end for one in sources))}"
    scope = f"{span}{f' that match {{{client.selector}}}' if client.selector else ''}"
    if (listed := sum(one.listed for one in sources)) and not any(one.wanted for one in sources):
        sites = " or ".join(one.site.name for one in sources)
        return f"{client.name} has {listed:,} series {scope}, but none is of {sites}; `tomostream check` says why"
    kinds = dict.fromkeys(one.site.kind_name for one in sources)
    looked_for = ", ".join(exporters.LOOKED_FOR[kind] for kind in kinds)
    advice = "For older ones, give an earlier --since"
    if "traffic" in kinds:
        advice += unread_counters(client, first.format.known, first._start, first.end)
    return f"{client.name} has no samples {scope}; looked for {looked_for}. {advice}"


def unread_counters(client: Client, known: Vocabulary, start: float, end: float) -> str:
    """A further sentence about the server's metrics that look like interfaces' counters, if it has any."""
    settings = near_misses(name for name in client.metrics(start, end) if not known.meaning(name))
    return f". To read other counters that it has, set under [names] in the config: {some(settings, 6)}" * bool(
        settings
    )


def _shown(time: float) -> str:
    return show_time(round(time))


def _tail(series: Series, reached: float) -> Series:
    recent, last = series.between(reached - _CONTEXT_SECONDS, reached), slice(-exporters.SMOKEPING_CONTEXT, None)
    return Series(series.name, series.labels, recent.times[last], recent.values[last])
