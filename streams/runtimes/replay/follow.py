"""A replay that never ends: the whole product, with no broker."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from operators.batch import State
from streams.config import Config
from streams.core.checkpoint.format import pack_json, unpack_json
from streams.core.samples.reading import Note
from streams.core.sites.meter import Tally
from streams.core.sites.site import Site
from streams.core.summary import summary
from streams.inputs.formats import Hints
from streams.inputs.sources import open_sources
from streams.inputs.sources.base import Growing, Source
from streams.inputs.sources.server import GrowingServer
from streams.outputs.folder import Folder
from streams.outputs.metrics import Metrics
from streams.outputs.notify.folder import FolderNotifier
from streams.outputs.notify.outbox import MAX_HOLD_SECONDS, read_alert
from streams.outputs.web import Health, PageCache, serve
from streams.outputs.web.store.recording import open_recording
from streams.outputs.web.store.silences import watch_silences
from streams.records import Alert, Record
from streams.runtimes.replay.merge import Merge
from streams.runtimes.replay.outages import ServerOutages
from streams.runtimes.replay.progress import progress
from streams.runtimes.replay.retention import expired_maps, expired_rejects
from streams.runtimes.replay.run import Replay
from streams.text.times import show_time

TICK_SECONDS = 0.25
_MAX_IDLE_STEP_SECONDS = 3.0
"""A longer pause means that this process was busy or suspended, and says nothing of its sources."""
_STALL_SECONDS = 600.0
_EXPIRY_SECONDS = 60.0
_HOPELESS_REJECTS = 100
"""With so many and no sample, the config is wrong. A few may be only what a collector says as it starts."""


class Options(NamedTuple):
    """What the command line says of following."""

    listen: tuple[str, int]
    retention: float
    """Seconds of maps that are kept."""
    notify: bool
    """Whether the config must have receivers. Those that it has are always sent to."""


class Follow(Replay):
    """Reads its sources until each has caught up, moves the sites' time on by the clock, and does so again.

    Wall time cannot be replayed, so an alert is sent only once a checkpoint holds it. What is read before the first
    catching up is history: its incidents are recorded, and only those still firing are sent.
    """

    def __init__(self, config: Config, out: Path, options: Options, say: Callable[[str], object]) -> None:
        """Raises UserError if a receiver lacks its address or its key."""
        self._metrics = Metrics()
        super().__init__(config, out, self._note, _Exported(self._metrics))
        self._options, self._say = options, say
        self._notifier = FolderNotifier(config, out, self._metrics) if options.notify or config.receivers else None
        self._outages = ServerOutages()
        self._history_bytes: int | None = None
        """Of alerts.jsonl, when the sources first caught up."""
        self._unsent: list[Record] = []
        self._sent_at = self._stepped_at = self._idle_at = self._expiry_due = time.monotonic()
        self._caught_up = self._changed = False
        self._sources: list[Source] = []
        self._servers: list[GrowingServer] = []

    def follow(self, names: Sequence[str], hints: Hints, stopped: Callable[[], bool]) -> None:
        """Run until `stopped`, and end with a checkpoint. Raises UserError or OSError."""
        with Folder(self._out) as folder, ExitStack() as stack:
            resolved = self._resume(folder)
            self._sources = open_sources(self.config, names, hints, self._bookmarks, follow=True)
            self._servers = [source for source in self._sources if isinstance(source, GrowingServer)]
            folder.describe(self.config.sites.values())
            cache = stack.enter_context(open_recording(self._out, "live"))
            stack.enter_context(watch_silences(self.config.receivers, cache))
            url = stack.enter_context(serve(cache, self._options.listen, self._metrics, self._health))
            self._say(f"The page is at {url} and Ctrl-C stops. Catching up ...")
            if self._notifier:
                stack.callback(self._notifier.stop)
                if self._history_bytes is not None:
                    self._notifier.start(self._history_bytes)
            self._write(folder, resolved)
            while not stopped():
                self._round(folder, cache, stopped)
                self._expire(folder)
                time.sleep(TICK_SECONDS)
            self._checkpoint(folder)

    def _round(self, folder: Folder, cache: PageCache, stopped: Callable[[], bool]) -> None:
        before = {name: self.tally.by_label("samples", name).total() for name in self.sites}
        lines = self._lines()
        merge = Merge(self.config, self.sites, self._sources, self.tally, self._servers)
        with progress(self._sources, enabled=not self._caught_up) as show:
            while not merge.done:
                if stopped():
                    return
                self._write(folder, merge.step())
                self._stepped_at, self._changed = time.monotonic(), self._changed or self._lines() != lines
                show()
                if self._changed and self._stepped_at >= self._checkpoint_due:
                    self._checkpoint(folder)
                    if self._history_bytes is not None and self._stepped_at > self._sent_at + MAX_HOLD_SECONDS:
                        self._send(folder)
        idle, self._idle_at = min(time.monotonic() - self._idle_at, _MAX_IDLE_STEP_SECONDS), time.monotonic()
        for name, site in self.sites.items():
            heard = self.tally.by_label("samples", name).total() > before[name]
            self._write(folder, self._pass_time(site, 0.0 if heard else idle))
        self._write(folder, self._outages.update(self._servers, self.sites, time.time()))
        self._show(cache)
        if not self._caught_up and not any(server.problem for server in self._servers):
            self._go_live(folder)
        if self._history_bytes is not None:
            self._send(folder)

    def _pass_time(self, site: Site, idle: float) -> Iterator[Record]:
        """A server says how far its samples are complete. For files, time passes while nothing comes."""
        complete = min((server.watermark(site) for server in self._servers), default=math.inf)
        yield from site.advance(complete)
        if math.isfinite(complete) and math.isfinite(site.event_time.watermark):
            idle = complete - site.event_time.watermark
        if idle > 0:
            site.idle(idle, complete if math.isfinite(complete) else time.time())
            yield from site.advance(complete)

    def _go_live(self, folder: Folder) -> None:
        if self.tally.by_label("rejects").total() >= _HOPELESS_REJECTS:
            self._require_samples(folder, [])
        self._caught_up = True
        if self._history_bytes is None:
            self._history_bytes, self._unsent = (self._out / "alerts.jsonl").stat().st_size, []
            self._checkpoint(folder)
            if self._notifier:
                self._notifier.start(self._history_bytes)
        for line in summary(self.sites, self.tally):
            self._say(line)
        for alert in (one for site in self.sites.values() for one in site.model.firing if one.severity != "info"):
            self._tell(alert)
        receivers = ", ".join(receiver.label for receiver in self.config.receivers)
        self._say(f"Caught up. Alerts go to {receivers or 'the page alone, since the config has no [[notify]]'}.")

    def _send(self, folder: Folder) -> None:
        if self._unsent and self._changed:
            self._checkpoint(folder)
        records, self._unsent, self._sent_at = self._unsent, [], time.monotonic()
        if self._notifier:
            self._notifier.deliver(records)
        for alert in filter(None, (read_alert(record.data) for record in records)):
            self._tell(alert)

    def _tell(self, alert: Alert) -> None:
        state = alert.severity if alert.status == "firing" else alert.status
        line = f"{show_time(math.floor(alert.time))}  {state:8}  {alert.site}  {alert.summary}"
        self._say("".join(letter if letter.isprintable() else "?" for letter in line))

    def _expire(self, folder: Folder) -> None:
        if time.monotonic() < self._expiry_due:
            return
        self._expiry_due, retention = time.monotonic() + _EXPIRY_SECONDS, self._options.retention
        # A site whose clock is far ahead must not expire the others' maps.
        ends = [(site.next_index or 0) * site.config.settings.slot for site in self.sites.values()]
        if count := expired_maps(self._out / "maps.jsonl", min(max(ends), time.time()), retention):
            folder.cut("maps", count, self._save())
        if count := expired_rejects(self._out / "rejects.jsonl"):
            folder.cut("rejects", count, self._save())

    def _note(self, record: Record) -> None:
        self._changed = True
        if record.stream == "alerts":
            self._unsent.append(record)

    def _problems(self) -> dict[str, str]:
        return {one.name: one.problem for one in self._sources if isinstance(one, Growing) and one.problem}

    def _show(self, cache: PageCache) -> None:
        for site in self.sites.values():
            self._metrics.show(site)
        problems = self._problems()
        for source in self._sources:
            if problem := problems.get(source.name):
                cache.problems[f"source {source.name}"] = f"This may be out of date: {problem}."
            else:
                cache.problems.pop(f"source {source.name}", None)

    def _health(self) -> Health:
        if time.monotonic() > self._stepped_at + _STALL_SECONDS:
            return Health(False, False, "stalled")
        if self._problems():
            return Health(True, False, "a source cannot be read")
        return Health(True, self._caught_up, "following" if self._caught_up else "catching up")

    def _checkpoint(self, folder: Folder) -> None:
        super()._checkpoint(folder)
        self._changed = False

    def _save(self) -> State:
        return super()._save() | {"follow": pack_json([self._history_bytes, self._outages.save()])}

    def _load(self, state: State) -> list[Record]:
        if "follow" in state:
            self._history_bytes, outages = unpack_json(state["follow"])
            self._outages.load(outages)
        return super()._load(state)


class _Exported(Tally):
    """A tally that also feeds the metrics."""

    def __init__(self, metrics: Metrics) -> None:
        super().__init__()
        self._metrics = metrics

    def samples(self, site: str, kind: str, count: int) -> None:
        super().samples(site, kind, count)
        self._metrics.samples(site, kind, count)

    def notes(self, notes: Mapping[Note, int]) -> None:
        super().notes(notes)
        self._metrics.notes(notes)

    def slot(self, site: str, seconds: float) -> None:
        super().slot(site, seconds)
        self._metrics.slot(site, seconds)

    def record(self, record: Record) -> None:
        super().record(record)
        self._metrics.record(record)
