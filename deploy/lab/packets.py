"""Sends real UDP packets between the hosts, from one thread."""

import ctypes
import os
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import permutations
from typing import NamedTuple

import numpy as np

from deploy.lab import network
from deploy.lab import topology as net
from deploy.lab.machine import URGENCY

USUAL_BPS = 80_000
"""Of the median flow."""
_PAYLOAD, _HEADERS = bytes(1200), 42
_TICK_SECONDS = 0.02
_PORTS = (443, 4500, 5004)
_SWING, _SWING_SECONDS = 0.1, 60.0
"""Each flow's rate wanders by about this share, and forgets in about this time."""
_CLONE_NEWNET = 0x40000000


class Stream(NamedTuple):
    """Packets from one router's host to another's. Without `to`, they go to several addresses and ports."""

    source: str
    target: str
    bps: float
    to: tuple[str, int] | None = None


class Sender(threading.Thread):
    """Sends the usual traffic between all hosts, and whatever is in `extra`, until the lab ends."""

    def __init__(self, seed: int) -> None:
        super().__init__(daemon=True)
        self._random = np.random.default_rng(seed)
        sizes = USUAL_BPS * self._random.lognormal(0, 0.4, len(net.ROUTERS) ** 2)
        self._usual = [Stream(a, b, bps) for (a, b), bps in zip(permutations(net.ROUTERS, 2), sizes, strict=False)]
        self.extra: tuple[Stream, ...] = ()
        self._sockets = {}
        for router in net.ROUTERS:
            # A thread that enters a namespace stays there, so each gets its own.
            with ThreadPoolExecutor(1) as pool:
                self._sockets[router] = pool.submit(_open_sockets, router).result()

    def run(self) -> None:
        with suppress(PermissionError):
            os.nice(URGENCY)  # on Linux, of this thread alone
        random, swings, before = self._random, np.zeros(len(self._usual)), time.monotonic()
        while True:
            time.sleep(_TICK_SECONDS)
            seconds, before = (now := time.monotonic()) - before, now
            pull = min(1.0, seconds / _SWING_SECONDS)
            swings += -pull * swings + _SWING * np.sqrt(2 * pull) * random.normal(size=len(swings))
            streams = [*self._usual, *self.extra]
            bps = np.array([stream.bps for stream in streams])
            bps[: len(swings)] *= np.exp(swings)
            counts = random.poisson(bps * seconds / 8 / (len(_PAYLOAD) + _HEADERS))
            for place in random.permutation(np.repeat(np.arange(len(streams)), counts)):
                self._send(streams[place])

    def _send(self, stream: Stream) -> None:
        # Each pair of hosts has a few conversations, so that there are not as many flow records as packets.
        turn = int(self._random.integers(len(_PORTS)))
        place = (net.ROUTERS.index(stream.source) * len(_PORTS) + turn) % len(net.CUSTOMERS)
        with suppress(OSError):
            destination = stream.to or (net.customer(stream.target, net.CUSTOMERS[place]), _PORTS[turn])
            self._sockets[stream.source][turn].sendto(_PAYLOAD, destination)


def _open_sockets(router: str) -> list[socket.socket]:
    """Sockets in a host's namespace: one to send from for each of `_PORTS`, then one on each that nobody reads."""
    with open(f"/run/netns/{network.host(router)}") as namespace:
        if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), f"cannot enter the namespace of {router}'s host")
    addresses = [(net.customer(router, last), 0) for last in net.CUSTOMERS[: len(_PORTS)]]
    sockets = []
    for address in [*addresses, *(("", port) for port in _PORTS)]:
        sockets.append(socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK))
        sockets[-1].bind(address)
    return sockets
