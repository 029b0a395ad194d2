"""The fetches of one partition that wait for their stage."""

import asyncio
from collections import deque

from streams.runtimes.worker.fetch import Fetch

MAX_FETCHES = 2
"""With so many waiting or in hand, the consumer pauses the partition after its next fetch. The others go on."""


class Inbox:
    """Takes a fetch only if it continues the partition, so repeated and dropped fetches do no harm."""

    def __init__(self, offset: int) -> None:
        self.offset = offset
        """Where the next fetch must begin."""
        self.lock = asyncio.Lock()
        """Held by the partition's task for each step that must not be cut short."""
        self._fetches: deque[Fetch] = deque()
        self._arrived = asyncio.Event()

    def __len__(self) -> int:
        return len(self._fetches)

    def put(self, fetch: Fetch) -> bool:
        """False if records before the fetch are missing. It never waits."""
        if fetch.start <= self.offset < fetch.end:
            self.offset = fetch.end
            self._fetches.append(fetch)
            self._arrived.set()
        return fetch.start <= self.offset

    async def first(self) -> Fetch:
        """Wait for a fetch. It stays in the inbox until `done`."""
        while not self._fetches:
            self._arrived.clear()
            await self._arrived.wait()
        return self._fetches[0]

    def done(self) -> None:
        self._fetches.popleft()
