"""The failure that is worth waiting out."""

from streams.errors import UserError


class Unreachable(UserError):
    """No broker answers, or no token can be had. Unlike a wrong password or certificate, this may pass."""
