"""Delivers alerts to the tools that page people."""

from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streams.config import Config
    from streams.outputs.metrics import Metrics

__all__ = ["deliver"]


def deliver(config: "Config", metrics: "Metrics") -> AbstractContextManager[None]:
    """Deliver from the alerts topic while the block runs, in threads that wait for the broker if they must.

    Entering it raises UserError if the environment lacks an address or a key.
    """
    if not config.receivers:
        return nullcontext()
    # Imported late, so that `notify` and `replay --notify` do not load the Kafka client.
    from streams.outputs.notify.topic import following

    return following(config, metrics)
