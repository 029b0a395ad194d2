"""Delivers alerts to the tools that page people."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streams.config import Config
    from streams.metrics import Metrics

__all__ = ["deliver"]


@contextmanager
def deliver(config: "Config", metrics: "Metrics") -> Iterator[None]:
    """Deliver from the alerts topic, in threads of its own, while the block runs."""
    if config.receivers:
        raise NotImplementedError("delivery from Kafka")
    yield
