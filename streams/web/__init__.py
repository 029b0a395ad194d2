"""The page, its read-only JSON API, and the routes for Prometheus and supervisors."""

from streams.web.board import Board
from streams.web.routes import Health
from streams.web.server import serve
from streams.web.topics import follow

__all__ = ["Board", "Health", "follow", "serve"]
