"""Blocking HTTP requests to one server, over connections that are kept open."""

import ssl
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

import urllib3

from streams import __version__
from streams.errors import UserError


class Reply(NamedTuple):
    """A reply of any status, with its body unpacked."""

    status: int
    headers: Mapping[str, str]
    body: bytes


class NoReply(Exception):
    """No whole reply came. `cause` is the error of the socket or of TLS, if there was one."""

    def __init__(self, cause: BaseException) -> None:
        self.cause = cause


class HttpClient:
    """Honours `https_proxy` and `no_proxy`. It follows no redirect, which would hand credentials to another host."""

    def __init__(self, url: str, tls: ssl.SSLContext | None) -> None:
        """Any thread may use it. Raises UserError if the proxy's address is malformed."""
        parts = urlsplit(url)
        proxy = None if proxy_bypass(parts.netloc) else getproxies().get(parts.scheme)
        self._pool = urllib3.PoolManager(ssl_context=tls, maxsize=4) if not proxy else _through(proxy, tls)

    def request(self, url: str, form: str | None, headers: Mapping[str, str], timeout: float) -> Reply:
        """A POST of the `form`, or without one a GET. Raises NoReply."""
        own = {"Accept-Encoding": "gzip", "User-Agent": f"tomostream/{__version__}"}
        own |= {} if form is None else {"Content-Type": "application/x-www-form-urlencoded"}
        try:
            reply = self._pool.request(
                "GET" if form is None else "POST",
                url,
                body=form,
                headers={**own, **headers},
                timeout=timeout,
                retries=False,
                redirect=False,
            )
        except (urllib3.exceptions.HTTPError, OSError, ValueError) as error:
            raise NoReply(_root(error)) from None
        return Reply(reply.status, reply.headers, reply.data)


def _through(proxy: str, tls: ssl.SSLContext | None) -> urllib3.PoolManager:
    try:
        parts = urllib3.util.parse_url(proxy if "://" in proxy else f"http://{proxy}")
        login = urllib3.make_headers(proxy_basic_auth=unquote(parts.auth)) if parts.auth else None
        return urllib3.ProxyManager(parts._replace(auth=None).url, proxy_headers=login, ssl_context=tls, maxsize=4)
    except ValueError:
        raise UserError(
            "the proxy's address is malformed; write http_proxy or https_proxy as http://HOST:PORT"
        ) from None


def _root(error: BaseException) -> BaseException:
    """The error that urllib3 wrapped."""
    inner = error.__cause__ or next((one for one in error.args if isinstance(one, BaseException)), None)
    return error if inner is None or isinstance(error, OSError) else _root(inner)
