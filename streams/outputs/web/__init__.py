"""The page, its read-only JSON API, and the routes for Prometheus and supervisors."""

from streams.outputs.web.cache import PageCache
from streams.outputs.web.routes import Health
from streams.outputs.web.server import serve
from streams.outputs.web.topics import follow

__all__ = ["Health", "PageCache", "follow", "serve"]
