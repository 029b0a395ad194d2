"""Decides who may ask: the token, and the defence of a loopback server against DNS rebinding."""

import base64
import hmac
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit

from streams.outputs.web.api.query import ApiError

TOKEN_VARIABLE = "TOMOSTREAM_TOKEN"


class Guard:
    """With a token, every request must carry it. Without one, a loopback server answers only to local names."""

    def __init__(self, token: str, loopback: bool, host: str) -> None:
        self._token, self._loopback, self._host = token.encode(errors="surrogateescape"), loopback, host.lower()

    def check(self, host: str, authorization: str) -> None:
        """Raises ApiError unless a request with these headers may go on."""
        if self._token:
            if not hmac.compare_digest(_secret(authorization), self._token):
                raise ApiError(401, f"give the value of {TOKEN_VARIABLE} as a bearer token, or as the password")
        elif self._loopback and not self._is_local(host):
            raise ApiError(403, f"use localhost or an address; to serve other names, set {TOKEN_VARIABLE}")

    def _is_local(self, header: str) -> bool:
        """Whether no outside site can own the name. A page elsewhere can point its own name at loopback."""
        try:
            name = (urlsplit(f"//{header}").hostname or "").rstrip(".")
            if name not in ("", "localhost", self._host) and not name.endswith(".localhost"):
                ip_address(name)
        except ValueError:
            return False
        return True


def _secret(authorization: str) -> bytes:
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return value.strip().encode(errors="surrogateescape")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(value).partition(b":")[2]
    return b""
