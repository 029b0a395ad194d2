"""Posts an outbox's pending alerts to one destination, within its rate limit, and retries until they arrive."""

import logging
import random
import threading
import time
from collections.abc import Callable
from typing import Any

from streams.outputs.metrics import Metrics
from streams.outputs.notify.destination import REASONS, Destination, Failure
from streams.outputs.notify.outbox import OUTCOMES, Outbox, Outcome

log = logging.getLogger(__name__)

MAX_BACKOFF_SECONDS = 60.0
_FIRST_BACKOFF_SECONDS = 0.5
_IDLE_SECONDS = 0.1
_FROZEN_SECONDS = 8.0
_KEEP_ALIVE_BATCH = 500
_TRIES_IN_A_ROW = 3
"""After so many failures another incident gets a turn, in case the trouble is with this one."""


class Sender:
    """Serves one destination from a thread of its own, so that a slow one delays no other."""

    def __init__(self, destination: Destination, metrics: Metrics, now: Callable[[], float] = time.time) -> None:
        self.destination, self._metrics, self._now = destination, metrics, now
        self.failure: Failure | None = None
        """Of the latest request."""
        self.failures = 0
        """In a row."""
        self.paused = True
        """While true, firing incidents are kept alive and nothing else is sent."""
        self._outbox: Outbox[Any] | None = None
        self._keep_alive_due = 0.0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"notify {destination.name}", daemon=True)
        # A counter that starts at its first increment hides that one from Prometheus's increase().
        for outcome in OUTCOMES:
            metrics.notifications.labels(destination.name, outcome)
        for reason in REASONS:
            metrics.notify_failures.labels(destination.name, reason)
        metrics.notify_pending.labels(destination.name).set_function(lambda: len(self._outbox or ()))
        metrics.notify_paused.labels(destination.name).set_function(lambda: self.paused)

    def serve(self, outbox: Outbox[Any]) -> None:
        """Send from this outbox. It must have read all alerts so far, or an ended incident could go out as firing."""
        self._outbox, self._keep_alive_due, self.paused = outbox, 0.0, False

    def count(self, outcome: Outcome | None) -> None:
        if outcome:
            self._metrics.notifications.labels(self.destination.name, outcome).inc()

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Returns when the request under way, if any, has ended."""
        self._stop.set()
        self._thread.join(self.destination.receiver.timeout + 1)

    def step(self) -> float:
        """Send what is due, and give the seconds to wait before the next step."""
        if (outbox := self._outbox) is None:
            return _IDLE_SECONDS
        period = self.destination.receiver.keep_alive
        if period and self._now() >= self._keep_alive_due:
            firing = list(map(outbox.retold, outbox.firing()))
            for start in range(0, len(firing), _KEEP_ALIVE_BATCH):
                failure = self.destination.send(firing[start : start + _KEEP_ALIVE_BATCH])
                wait = self._note(failure)
                if failure and not failure.final:
                    return wait
            self._keep_alive_due = self._now() + period
        if self.paused or not (entry := outbox.next(self._now())):
            return _IDLE_SECONDS
        failure = self.destination.send([outbox.retold(entry.alert)])
        wait = self._note(failure)
        if not failure:
            outbox.settle(entry, "delivered")
        elif failure.final:
            log.error("%s refused alert %s (%s); it is dropped", self.destination.name, entry.alert.id, failure.cause)
            outbox.settle(entry, "refused")
        elif self.failures % _TRIES_IN_A_ROW == 0:
            outbox.postpone(entry)
        return wait

    def _note(self, failure: Failure | None) -> float:
        """Account for a request, and give the seconds until the next."""
        name, self.failure = self.destination.name, failure
        if failure:
            self._metrics.notify_failures.labels(name, failure.reason).inc()
        if not failure or failure.final:
            if self.failures:
                log.warning("%s answers again", name)
            self.failures = 0
            return self.destination.interval
        self.failures += 1
        longest = min(MAX_BACKOFF_SECONDS, self.destination.receiver.keep_alive or MAX_BACKOFF_SECONDS)
        backoff = min(_FIRST_BACKOFF_SECONDS * 2 ** min(self.failures - 1, 20), longest) * random.uniform(0.8, 1)
        wait = max(backoff, failure.retry_after, self.destination.interval)
        if self.failures.bit_count() == 1:
            log.warning("cannot notify %s: %s; try %d follows in %.1fs", name, failure.cause, self.failures + 1, wait)
        return wait

    def _sleep(self, seconds: float) -> bool:
        """Whether to go on."""
        start = time.monotonic()
        if not self._stop.wait(seconds) and time.monotonic() - start > seconds + _FROZEN_SECONDS:
            # The process was frozen. Let the reader learn what has ended meanwhile, or who has taken over.
            self._stop.wait(_FROZEN_SECONDS)
        return not self._stop.is_set()

    def _run(self) -> None:
        wait = 0.0
        while self._sleep(wait):
            try:
                wait = self.step()
            except Exception as error:
                # Only the type: a library's message may quote the address.
                wait = self._note(Failure("internal", f"internal error ({type(error).__name__})"))
