"""Feeds the destinations from a replay, and keeps in its folder what each has been told."""

import time
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from types import TracebackType
from typing import Self

from streams.config import Config, SiteConfig
from streams.errors import UserError
from streams.outputs.metrics import Metrics
from streams.outputs.notify.destination import Destination, destinations
from streams.outputs.notify.outbox import Outbox, Outcome, read_alert
from streams.outputs.notify.sender import Sender
from streams.records import Alert, Record

GIVE_UP_AFTER_FAILURES = 4
"""Once the input has ended. Until then, a destination is tried for as long as it takes."""


class FolderNotifier:
    """Enter it before the replay runs, and make `watch` the replay's watcher. Leaving it waits for the deliveries.

    A replay that never ends calls `start`, `deliver` and `stop` instead.
    """

    def __init__(self, config: Config, out: Path, metrics: Metrics | None = None) -> None:
        if not config.receivers:
            raise UserError(f"{config.path} has no [[notify]] section, so there is nobody to notify")
        metrics, self._alerts = metrics or Metrics(), out / "alerts.jsonl"
        self._feeds = [_Feed(one, config.sites, metrics, out / "notified") for one in destinations(config.receivers)]
        self._started = False

    def __enter__(self) -> Self:
        self.start()
        return self

    def start(self, history_bytes: int = 0) -> None:
        """Begin to send what is owed of the folder's alerts, but no incident that ended within `history_bytes`."""
        written = self._alerts.stat().st_mtime if self._alerts.exists() else 0.0
        data = self._alerts.read_bytes() if written else b""
        history, later = (
            [alert for alert in map(read_alert, some.splitlines()) if alert]
            for some in (data[:history_bytes], data[history_bytes:])
        )
        past = {alert.incident for alert in history if alert.status == "resolved"}
        for feed in self._feeds:
            feed.start([*history, *later], written, past)
        self._started = True

    def deliver(self, records: Sequence[Record]) -> None:
        """Take the alerts up to the present, so that no firing need be held back in case its end follows."""
        for feed in self._feeds:
            feed.sender.paused = bool(records)
        for record in records:
            self.watch(record)
        for feed in self._feeds:
            feed.outbox.release()
            feed.sender.paused = False

    def stop(self) -> None:
        """What is still owed is sent after the next `start`."""
        for feed in self._feeds if self._started else ():
            feed.sender.stop()

    def watch(self, record: Record) -> None:
        if record.stream == "alerts" and (alert := read_alert(record.data)):
            for feed in self._feeds:
                feed.add(alert, time.time())

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        try:
            if kind is None:
                for feed in self._feeds:
                    feed.outbox.release()
                while any(feed.busy for feed in self._feeds):
                    time.sleep(0.05)
        finally:
            self.stop()

    def summary(self) -> Iterator[str]:
        """A line for each destination."""
        for feed in self._feeds:
            line = f"Notified {feed.name} of {feed.outcomes['delivered']} alerts"
            stale = feed.outcomes["stale"]
            yield f"{line}; left out {stale} of incidents that ended more than max_age ago." if stale else f"{line}."

    def check(self) -> None:
        """Raises UserError if something was not delivered."""
        for feed in self._feeds:
            if owed := len(feed.outbox):
                cause = f" ({feed.sender.failure.cause})" if feed.sender.failure else ""
                raise UserError(f"{feed.name} is still owed {owed} alerts{cause}; run this again to send them")
            if refused := feed.outcomes["refused"]:
                raise UserError(f"{feed.name} refused {refused} alerts")


class _Feed:
    """One destination. Its journal lists the ids that are settled, one on a line."""

    def __init__(self, to: Destination, sites: Mapping[str, SiteConfig], metrics: Metrics, folder: Path) -> None:
        self.name, self._journal = to.name, folder / to.name
        self.sender = Sender(to, metrics)
        self.outbox: Outbox[str] = Outbox(to.receiver, sites, self._settled)
        self.outcomes: Counter[Outcome] = Counter()
        self._done: set[str] = set()

    @property
    def busy(self) -> bool:
        return len(self.outbox) > 0 and self.sender.failures < GIVE_UP_AFTER_FAILURES

    def start(self, earlier: list[Alert], written: float, past: Collection[str]) -> None:
        inherited = self._journal.exists()
        self._done = {line.decode(errors="replace") for line in _lines(self._journal)}
        self._journal.parent.mkdir(parents=True, exist_ok=True)
        self._journal.touch()
        for alert in earlier:
            if alert.incident not in past or f"{alert.incident}/firing" in self._done:
                self.add(alert, written, inherited)
        self.sender.serve(self.outbox)
        self.sender.start()

    def add(self, alert: Alert, written: float, inherited: bool = False) -> None:
        if alert.id in self._done:
            self.outbox.recall(alert)
        else:
            self.outbox.add(alert, alert.id, written, time.time(), inherited)

    def _settled(self, id: str, outcome: Outcome | None) -> None:
        self.sender.count(outcome)
        if outcome and outcome != "repeat":
            self.outcomes[outcome] += 1
            with self._journal.open("a") as journal:
                print(id, file=journal)


def _lines(path: Path) -> list[bytes]:
    return path.read_bytes().splitlines() if path.exists() else []
