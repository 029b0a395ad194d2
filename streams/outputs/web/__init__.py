"""The page, its read-only JSON API, and the routes for Prometheus and supervisors."""

from streams.outputs.web.server.routes import Health
from streams.outputs.web.server.run import serve
from streams.outputs.web.store.cache import PageCache
from streams.outputs.web.store.topics import follow

__all__ = ["Health", "PageCache", "follow", "serve"]
