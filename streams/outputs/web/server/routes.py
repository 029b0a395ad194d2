"""The HTTP routes."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST

from streams.errors import suggestion
from streams.outputs.metrics import Metrics
from streams.outputs.web.api import general as api
from streams.outputs.web.api import lookups, radio
from streams.outputs.web.api.history import history
from streams.outputs.web.api.query import ApiError, Query
from streams.outputs.web.api.whatif import whatif
from streams.outputs.web.server.guard import Guard
from streams.outputs.web.store.cache import PageCache

API: dict[str, tuple[Callable[[PageCache, Query], Any], tuple[str, ...]]] = {
    "sites": (api.sites, ()),
    "incidents": (api.incidents, ("site", "status", "severity", "from", "to", "limit")),
    "map": (api.whole_map, ("site", "map", "time")),
    "history": (history, ("site", "map", "row", "column", "from", "to", "limit", "points")),
    "layout": (lookups.layout, ("site",)),
    "routing": (lookups.routing, ("site", "flow", "link")),
    "whatif": (whatif, ("site", "fail", "time")),
    "latency": (lookups.latency, ("site", "source", "target", "time")),
    **radio.ROUTES,
}
"""Each route under `/api/v1/`, with the parameters that it takes."""

_PAGE = Path(__file__).parents[1] / "page"
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_OPEN = ("/healthz", "/readyz")
_LOADING_PATIENCE_SECONDS = 5
_HEADERS = {
    # Plotly writes its own styles, and draws heat maps as data URLs.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


class Health(NamedTuple):
    """What `/healthz` (`alive`) and `/readyz` (`ready`) answer. `detail` is their body, which anyone can read."""

    alive: bool
    ready: bool
    detail: str


def application(
    cache: PageCache, guard: Guard, executor: Executor, metrics: Metrics | None, health: Callable[[], Health] | None
) -> web.Application:
    """API answers are worked out on `executor`, so that no query holds up a health check or a scrape."""

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            if request.path not in _OPEN:
                guard.check(request.headers.get("Host", ""), request.headers.get("Authorization", ""))
            return await handler(request)
        except ApiError as error:
            challenge = {"WWW-Authenticate": 'Basic realm="tomostream", charset="UTF-8"'} if error.status == 401 else {}
            return web.json_response({"error": str(error)}, status=error.status, headers=challenge)

    async def answer(request: web.Request) -> web.Response:
        if (name := request.match_info["name"]) not in API:
            raise ApiError(404, f"there is no route {name!r}; {suggestion(name, API)}")
        route, parameters = API[name]
        query = Query(request.query.items(), parameters)
        while cache.look() < _LOADING_PATIENCE_SECONDS and cache.loading and not cache.problems:
            await asyncio.sleep(0.05)
        return await asyncio.get_running_loop().run_in_executor(executor, _respond, partial(route, cache, query))

    async def supervise(request: web.Request) -> web.Response:
        now = health() if health else Health(True, True, "ok")
        well = now.alive and (now.ready or request.path == "/healthz")
        return web.Response(text=f"{now.detail}\n", status=200 if well else 503)

    async def scrape(request: web.Request) -> web.Response:
        if metrics is None:
            raise ApiError(404, "this command has no metrics")
        return web.Response(body=metrics.text(), headers={"Content-Type": CONTENT_TYPE_LATEST})

    app = web.Application(middlewares=[guarded])
    app.on_response_prepare.append(_add_headers)
    app.add_routes([web.get("/api/v1/{name:.*}", answer), web.get("/metrics", scrape)])
    app.add_routes(web.get(path, supervise) for path in _OPEN)
    app.add_routes(web.get(url, partial(_send_file, path)) for url, path in _files().items())
    return app


def _respond(route: Callable[[], Any]) -> web.Response:
    began = time.thread_time()
    try:
        body = msgspec.json.encode(route())
    except (msgspec.DecodeError, UnicodeDecodeError, IndexError) as error:
        raise ApiError(500, f"a map record is damaged: {error}") from None
    timing = {"Server-Timing": f"cpu;dur={1000 * (time.thread_time() - began):.1f}"}
    return web.Response(body=body, content_type="application/json", headers=timing)


def _files() -> dict[str, Path]:
    """By URL. No other file is ever served."""
    files = {f"/page/{path.relative_to(_PAGE).as_posix()}": path for path in _PAGE.rglob("*") if path.suffix in _TYPES}
    files["/"] = _PAGE / "index.html"
    if (plotly := find_spec("plotly")) and plotly.origin:
        files["/page/plotly.min.js"] = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    return files


async def _send_file(path: Path, request: web.Request) -> web.FileResponse:
    return web.FileResponse(path, headers={"Content-Type": f"{_TYPES[path.suffix]}; charset=utf-8"})


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
