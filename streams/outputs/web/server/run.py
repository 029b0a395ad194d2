"""Runs the HTTP server beside the pipeline."""

import asyncio
import errno
import logging
import os
import socket
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from ipaddress import ip_address

from aiohttp import web
from aiohttp.http import HttpProcessingError

from streams.errors import UserError
from streams.outputs.metrics import Metrics
from streams.outputs.web.server.guard import TOKEN_VARIABLE, Guard
from streams.outputs.web.server.routes import Health, application
from streams.outputs.web.store.cache import PageCache

log = logging.getLogger(__name__)
# A client that does not speak HTTP gets its 400, and is no reason for a traceback in the log.
log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))


@contextmanager
def serve(
    cache: PageCache,
    listen: tuple[str, int],
    metrics: Metrics | None = None,
    health: Callable[[], Health] | None = None,
) -> Iterator[str]:
    """Serve from other threads, and yield the URL, which has no final slash. `health` must not block.

    Raises UserError if the address cannot be used.
    """
    with _bind(*listen) as listener, ThreadPoolExecutor(1, "page-query") as executor:
        host, port = listener.getsockname()[:2]
        address, token = ip_address(host), os.environ.get(TOKEN_VARIABLE, "").strip()
        if not (address.is_loopback or token):
            log.warning(
                "anyone who can reach %s can read the page and the API; set %s to require a token",
                _join(host, port),
                TOKEN_VARIABLE,
            )
        app = application(cache, Guard(token, address.is_loopback, listen[0]), executor, metrics, health)
        runner = web.AppRunner(app, access_log=None, logger=log, shutdown_timeout=0.5, handler_cancellation=True)

        async def start() -> None:
            await runner.setup()
            await web.SockSite(runner, listener).start()

        with _event_loop() as loop:
            asyncio.run_coroutine_threadsafe(start(), loop).result()
            try:
                local = "::1" if address.version == 6 else "127.0.0.1"
                yield f"http://{_join(local if address.is_unspecified else host, port)}"
            finally:
                asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()


@contextmanager
def _event_loop() -> Iterator[asyncio.AbstractEventLoop]:
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="page", daemon=True)
    thread.start()
    try:
        yield loop
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def _bind(host: str, port: int) -> socket.socket:
    try:
        family, _, _, _, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        return socket.create_server(address, family=family)
    except (socket.gaierror, UnicodeError):
        cause = "no such host"
    except OSError as error:
        cause = "the port is in use" if error.errno == errno.EADDRINUSE else os.strerror(error.errno or 0).lower()
    raise UserError(f"cannot listen on {_join(host, port)}: {cause}; choose another with --listen (port 0 picks one)")


def _join(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
