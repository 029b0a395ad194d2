"""Delivers alerts to the tools that page people."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streams.config import Config
    from streams.metrics import Metrics

__all__ = ["deliver"]


@contextmanager
def deliver(config: "Config", metrics: "Metrics") -> Iterator[None]:
    """Deliver from the alerts topic while the block runs, in threads that wait for the broker if they must.

    Raises UserError at once if the environment lacks an address or a key.
    """
    with ExitStack() as stack:
        if config.receivers:
            # Imported late, because reading any config imports this package.
            from streams.notify.courier import Courier
            from streams.notify.destination import destinations
            from streams.notify.topic import Follower

            followers = [Follower(config, Courier(one, metrics)) for one in destinations(config.receivers)]
            for follower in followers:
                follower.start()
                stack.callback(follower.join)
            for follower in followers:
                stack.callback(follower.stop)
        yield
