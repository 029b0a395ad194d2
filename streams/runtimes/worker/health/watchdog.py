"""Ends a worker that is alive but gets nothing done, so that its supervisor can start another."""

import faulthandler
import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from streams.outputs.web import Health
from streams.text.times import show_duration

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.25
_NOTICE_SECONDS = 5.0
"""How long `/healthz` fails before the process ends."""


class Watchdog:
    """Counts its own ticks and not the wall clock, so that time spent frozen or suspended is no stall.

    Progress is a `beat`, or a change in `work()`, which is called from another thread.
    """

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self.work: Callable[[], int] = lambda: 0
        self.stuck: Callable[[], str] = lambda: ""
        """Names what does not move, for the message."""
        self._silent = 0.0
        self.waiting_for: str | None = "Kafka"
        """Why the worker is not ready."""

    def beat(self) -> None:
        """Report that every partition is moving, or that the broker is down and none could."""
        self._silent = 0.0

    def health(self) -> Health:
        if self._silent > self._timeout:
            where = f" in {stuck}" if (stuck := self.stuck()) else ""
            return Health(False, False, f"stalled: no progress for {show_duration(self._timeout)}{where}")
        return (
            Health(True, False, f"waiting for {waiting}") if (waiting := self.waiting_for) else Health(True, True, "ok")
        )

    @contextmanager
    def watching(self) -> Iterator[None]:
        done = threading.Event()
        threading.Thread(target=self._watch, args=[done], name="watchdog", daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def _watch(self, done: threading.Event) -> None:
        work = self.work()
        while not done.wait(_TICK_SECONDS):
            before, work = work, self.work()
            self._silent = self._silent + _TICK_SECONDS if work == before else 0.0
            if self._silent > self._timeout + _NOTICE_SECONDS:
                log.error("%s (kafka.stall_timeout); exiting. The threads were at:", self.health().detail)
                faulthandler.dump_traceback()
                os._exit(1)
