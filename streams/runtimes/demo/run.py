"""The three things that `tomostream demo` can do with the simulator."""

import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import msgspec

from streams.config import Config, load
from streams.core.samples.lines import Lines, Partition
from streams.core.samples.native import Json
from streams.core.samples.route import route
from streams.core.sites.site import Site
from streams.errors import UserError
from streams.outputs.metrics import Metrics
from streams.records import Alert, Record
from streams.runtimes.demo.scene import HISTORY_SLOTS, SLOT
from streams.runtimes.demo.simulator import Minute, Simulator
from streams.text.times import show_time

_RECORDING_STARTS = 1_767_225_600  # 2026-01-01T00:00:00Z
_RECORDING_MINUTES = 120
_COLOURS = {"injected": 36, "FIRING": 31, "resolved": 32}


def write(simulator: Simulator, folder: Path, minutes: int | None) -> None:
    """Save the config and a recording."""
    for name, text in simulator.files().items():
        if (path := folder / name).exists() and path.read_bytes() != text.encode():
            raise UserError(f"{path} exists and is not the demo's; choose another folder")
    if (samples := folder / "samples.jsonl").exists() and not (folder / "sites.toml").exists():
        raise UserError(f"{samples} exists and is not the demo's; choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    config = simulator.write_config(folder)
    with open(samples, "wb") as file:
        for minute in _limited(simulator.minutes(_RECORDING_STARTS), minutes or _RECORDING_MINUTES):
            file.write(minute.samples)
            _announce(minute)
    print(f"Wrote {folder}. Next: tomostream replay {config} {samples} --out {folder / 'out'}")


def emit(simulator: Simulator, minutes: int | None) -> None:
    """Print the history at once, and then each sample when the wall clock reaches its time."""
    for minute in _limited(simulator.minutes(time.time() - (HISTORY_SLOTS + 1) * SLOT), minutes):
        for injection in minute.injections:
            print(f"injected in {injection.site}: {injection.words}", file=sys.stderr)
        for line in minute.samples.splitlines(keepends=True):
            if (wait := msgspec.json.decode(line)["time"] - time.time()) > 0:
                sys.stdout.buffer.flush()
                time.sleep(wait)
            sys.stdout.buffer.write(line)


def live(simulator: Simulator, listen: tuple[str, int], speed: float, minutes: int | None) -> None:
    """Run the pipeline, print what is injected and the warnings that follow, and serve the page."""
    from streams.outputs.web import PageCache, serve

    with tempfile.TemporaryDirectory() as folder:
        config = load(simulator.write_config(Path(folder)))
    now = time.time() - HISTORY_SLOTS * SLOT
    metrics, cache = Metrics(lambda: now), PageCache(config.sites, source="simulation")
    pipeline = Pipeline(config, metrics)
    with serve(cache, listen, metrics) as url:
        print(f"Simulating {', '.join(f'{site.name} ({site.kind_name})' for site in config.sites.values())}.")
        print(f"The page is at {url} and Ctrl-C stops. Times are simulated, in UTC, at {speed:g}x.")
        print("An alert bears the time of its slot, and comes once that slot has waited for late samples.")
        print(f"Warming up on {HISTORY_SLOTS * SLOT // 3600} hours of quiet history ...", flush=True)
        for minute in _limited(simulator.minutes(now), minutes):
            began, now = time.monotonic(), minute.start + SLOT
            _announce(minute)
            for record in pipeline.feed(minute.samples):
                metrics.record(record)
                if record.stream != "rejects":
                    cache.feed(record.stream, record.data)
                if record.stream == "alerts":
                    alert = msgspec.json.decode(record.data, type=Alert)
                    if alert.severity != "info":
                        what = "FIRING" if alert.status == "firing" else "resolved"
                        _say(alert.time, what, alert.site, alert.summary)
            if minute.number > HISTORY_SLOTS + 2:
                time.sleep(max(0.0, began + SLOT / speed - time.monotonic()))


class Pipeline:
    """Takes the simulator's lines as a replay takes a file's."""

    def __init__(self, config: Config, metrics: Metrics) -> None:
        self._config, self._metrics, self._format = config, metrics, Json()
        self._sites = {name: Site(site, metrics) for name, site in config.sites.items()}
        self._next_line = 1

    def feed(self, samples: bytes) -> Iterator[Record]:
        lines = Lines.numbered(Partition("simulator"), samples.removesuffix(b"\n"), self._next_line)
        self._next_line += len(lines)
        routed = route(self._config, lines, self._format)
        yield from routed.rejects
        for site_batch in routed.site_batches:
            site = self._sites[site_batch.site]
            yield from site.accept(site_batch)
            yield from site.advance()
            self._metrics.show(site)


def _limited(minutes: Iterator[Minute], limit: int | None) -> Iterator[Minute]:
    return islice(minutes, None if limit is None else HISTORY_SLOTS + limit)


def _announce(minute: Minute) -> None:
    for injection in minute.injections:
        _say(minute.start, "injected", injection.site, injection.words)


def _say(when: float, what: str, site: str, words: str) -> None:
    label = f"\x1b[{_COLOURS[what]}m{what:8}\x1b[0m" if sys.stdout.isatty() else f"{what:8}"
    print(f"{show_time(when)[11:16]}  {label}  {site:7}  {words}", flush=True)
