"""One address that alerts are posted to. Only this module sees URLs and keys, and its errors never quote them."""

import asyncio
import os
import re
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from typing import Literal, get_args

import aiohttp
import msgspec
from yarl import URL

from streams import __version__
from streams.config.notify import Receiver
from streams.errors import UserError
from streams.outputs.notify import payloads
from streams.records import Alert

PAGERDUTY_URL = "https://events.pagerduty.com/v2/enqueue"
MAX_RETRY_AFTER_SECONDS = 3600.0
_INTERVAL_SECONDS = {"slack": 1.0, "pagerduty": 0.5}
_MISSED_RESENDS = 4
"""Alertmanager resolves an incident after this many periods without word, as it does for Prometheus."""
_BAD_CONTENT = (400, 413, 422)

Reason = Literal["timeout", "connection", "rate_limit", "status", "internal"]
REASONS: tuple[Reason, ...] = get_args(Reason)


@dataclass(frozen=True)
class Failure:
    """Why a request did not deliver, in words that are safe to log."""

    reason: Reason
    cause: str
    final: bool = False
    """The content was refused, so sending it again is of no use."""
    retry_after: float = 0.0


@dataclass(frozen=True)
class Destination:
    """A receiver, or one member of an Alertmanager cluster."""

    name: str
    receiver: Receiver
    url: URL = field(repr=False)
    key: str = field(repr=False)

    @property
    def interval(self) -> float:
        """The least time between two requests that the service allows."""
        return _INTERVAL_SECONDS.get(self.receiver.type, 0.0)

    def send(self, alerts: Sequence[Alert]) -> Failure | None:
        """Make one request, which blocks for at most the timeout. Only Alertmanager takes several alerts."""
        answer = self._request("POST", self.url, msgspec.json.encode(self._payload(alerts)))
        return answer if isinstance(answer, Failure) else None

    def get(self, route: str, **query: str) -> bytes | Failure:
        """The body of Alertmanager's answer on a route of its API v2, such as `silences`."""
        return self._request("GET", self.url.with_name(route, keep_query=True).update_query(query), None)

    def _request(self, method: str, url: URL, body: bytes | None) -> bytes | Failure:
        # The texts of these exceptions quote the address, so none of them is passed on.
        try:
            return asyncio.run(self._exchange(method, url, body))
        except TimeoutError:
            return Failure("timeout", f"no answer within {self.receiver.timeout:g}s")
        except aiohttp.ClientSSLError:
            return Failure("connection", "TLS failed; is its certificate valid, and trusted here?")
        except aiohttp.ClientConnectorDNSError:
            return Failure("connection", "its host name does not resolve")
        except (aiohttp.ClientError, OSError, ValueError) as error:
            number = getattr(error, "errno", None)
            return Failure("connection", os.strerror(number).lower() if number else type(error).__name__)

    def _payload(self, alerts: Sequence[Alert]) -> object:
        page = self.receiver.page_url
        if period := self.receiver.keep_alive:
            return payloads.alertmanager(alerts, time.time(), _MISSED_RESENDS * period, page)
        (alert,) = alerts
        if self.receiver.type == "pagerduty":
            return payloads.pagerduty(alert, self.key, page)
        return payloads.slack(alert, page) if self.receiver.type == "slack" else payloads.webhook(alert, page)

    async def _exchange(self, method: str, url: URL, body: bytes | None) -> bytes | Failure:
        headers = {"Content-Type": "application/json", "User-Agent": f"tomostream/{__version__}"}
        if self.key and self.receiver.type in ("alertmanager", "webhook"):
            headers["Authorization"] = f"Bearer {self.key}"
        timeout = aiohttp.ClientTimeout(total=self.receiver.timeout)
        async with (
            aiohttp.ClientSession(timeout=timeout, trust_env=True) as session,
            session.request(method, url, data=body, headers=headers, allow_redirects=False) as response,
        ):
            if 200 <= response.status < 300:
                return await response.read() if method == "GET" else b""
            word = (await response.content.read(64)).decode(errors="replace").strip()
        # Slack explains itself with a code such as no_service. Any other answer may echo the request.
        safe = re.fullmatch(r"[a-z]+(_[a-z]+)+", word) and word not in f"{self.url} {self.key}"
        return Failure(
            "rate_limit" if response.status == 429 else "status",
            f"HTTP {response.status}{f' {word}' if safe else ''}",
            final=response.status in _BAD_CONTENT,
            retry_after=retry_after(response.headers.get("Retry-After", ""), time.time()),
        )


def retry_after(header: str, now: float) -> float:
    """The seconds that a Retry-After header asks for, as a number or a date; 0 if it makes no sense."""
    seconds = 0.0
    with suppress(ValueError, OverflowError):
        number = re.fullmatch(r"\s*\d+(\.\d+)?\s*", header)
        seconds = float(header) if number else parsedate_to_datetime(header).timestamp() - now
    return min(max(seconds, 0.0), MAX_RETRY_AFTER_SECONDS)


def destinations(receivers: Sequence[Receiver], environment: Mapping[str, str] = os.environ) -> list[Destination]:
    """Look up the receivers' addresses and keys. Raises UserError if one is missing or malformed."""
    found = []
    for receiver in receivers:
        url_variable, key_variable = receiver.variable("url_env"), receiver.variable("key_env")
        text, key = (environment.get(variable, "").strip() for variable in (url_variable, key_variable))
        if receiver.type == "pagerduty" and not receiver.url_env:
            text = text or PAGERDUTY_URL
        where = f"receiver {receiver.label}: the environment variable"
        if not key and (receiver.key_env or receiver.type == "pagerduty"):
            raise UserError(f"{where} {key_variable} is not set; put its key there")
        if not re.fullmatch(r"[!-~]*", key):
            raise UserError(f"{where} {key_variable} must hold the key alone, with no spaces")
        members = text.replace(",", " ").split() if receiver.type == "alertmanager" else [text]
        if not any(members):
            raise UserError(f"{where} {url_variable} is not set; put its address there")
        for number, member in enumerate(members, 1):
            if not (url := _address(member)):
                raise UserError(f"{where} {url_variable} must hold an address that starts with http:// or https://")
            if key and url.user:
                raise UserError(f"{where} {key_variable} cannot be used with a user name in {url_variable}")
            if receiver.type == "alertmanager":
                path = url.path.rstrip("/").removesuffix("/api/v2/alerts")
                url = url.with_path(f"{path}/api/v2/alerts", keep_query=True)
            found.append(Destination(receiver.label + (f".{number}" if number > 1 else ""), receiver, url, key))
    return found


def _address(text: str) -> URL | None:
    with suppress(ValueError):
        url = URL(text)
        if url.scheme in ("http", "https") and url.host and not re.search(r"\s", text):
            return url
    return None
