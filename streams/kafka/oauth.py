"""Tokens for SASL OAUTHBEARER: from a file, or by the client credentials grant of RFC 6749. No message holds one."""

import asyncio
import base64
import math
import re
import ssl
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from urllib.parse import quote, urlencode, urlsplit

import msgspec
from aiokafka.abc import AbstractTokenProvider as AsyncProvider
from kafka.net.sasl.oauth import AbstractTokenProvider as BlockingProvider

from streams.errors import UserError
from streams.http_client import HttpClient, NoReply
from streams.kafka.errors import Unreachable

_TIMEOUT_SECONDS = 10.0
_USUAL_LIFETIME_SECONDS = 120.0
"""Assumed of a token whose server does not say."""
_TOKEN = re.compile(r"[!-~]+")


class _Answer(msgspec.Struct):
    access_token: str = ""
    expires_in: float = _USUAL_LIFETIME_SECONDS
    error: str = ""


class Tokens:
    """A source of tokens, which any thread may use."""

    last = ""

    def get(self) -> str:
        """A token that should be valid. It may block. Raises Unreachable or another UserError."""
        raise NotImplementedError

    def get_or_last(self) -> str:
        """For the clients, which only retry what the broker refuses. `probe` reports the cause."""
        with suppress(UserError):
            self.last = self.get()
        return self.last


class FileTokens(Tokens):
    """Reads the file for each connection, so that another program can renew it."""

    def __init__(self, path: str) -> None:
        self._path = path

    def get(self) -> str:
        try:
            token = Path(self._path).read_text(encoding="utf-8-sig", errors="replace").strip()
        except OSError as error:
            raise UserError(f"kafka.oauth_token_file: {self._path}: {error.strerror}") from None
        if not _TOKEN.fullmatch(token):
            raise UserError(f"kafka.oauth_token_file: {self._path}: it must hold one token and nothing else")
        return token


class GrantedTokens(Tokens):
    """Renews its token halfway through its life, and keeps using it until the end while the server is down."""

    def __init__(self, url: str, scope: str | None, client: str, secret: str, ca_file: str | None) -> None:
        login = base64.b64encode(f"{quote(client, safe='')}:{quote(secret, safe='')}".encode()).decode()
        self._form = urlencode({"grant_type": "client_credentials"} | ({"scope": scope} if scope else {}))
        self._url, self._headers = url, {"Authorization": f"Basic {login}"}
        context = ssl.create_default_context()
        if ca_file:
            context.load_verify_locations(ca_file)
        self._http = HttpClient(url, context)
        self._lock = threading.Lock()
        self._token, self._renew_at, self._expires_at = "", -math.inf, -math.inf

    def get(self) -> str:
        with self._lock:
            if (now := time.time()) >= self._renew_at:
                try:
                    answer = self._ask()
                except Unreachable:
                    if now >= self._expires_at:
                        raise
                    self._renew_at = min(time.time() + _TIMEOUT_SECONDS, self._expires_at)
                else:
                    self._token = answer.access_token
                    self._renew_at, self._expires_at = now + answer.expires_in / 2, now + answer.expires_in
            return self._token

    def _ask(self) -> _Answer:
        server = f"the token server {urlsplit(self._url).netloc.rpartition('@')[2]} (kafka.oauth_url)"
        try:
            status, _, body = self._http.request(self._url, self._form, self._headers, _TIMEOUT_SECONDS)
        except NoReply as error:
            cause = error.cause
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise UserError(f"{server} is not trusted ({cause.verify_message}); check kafka.ca_file") from None
            raise Unreachable(f"cannot reach {server}: {getattr(cause, 'strerror', None) or 'no answer'}") from None
        if status >= 500 or status == 429:
            raise Unreachable(f"{server} answers with status {status}")
        answer = _Answer()
        with suppress(ValueError, msgspec.DecodeError):
            answer = msgspec.json.decode(body, type=_Answer, strict=False)
        if status == 200 and _TOKEN.fullmatch(answer.access_token):
            return answer
        code = f", {answer.error}" if re.fullmatch(r"[a-z_]{1,40}", answer.error) else ""
        raise UserError(f"{server} gave no token (status {status}{code}); check the client's ID, secret and scope")


granted_tokens = cache(GrantedTokens)
"""All clients of a process share one token."""


class AiokafkaTokens(AsyncProvider):  # type: ignore[misc]
    """`Tokens` as aiokafka takes them."""

    def __init__(self, tokens: Tokens, extensions: dict[str, str]) -> None:
        self._tokens, self._extensions = tokens, extensions

    async def token(self) -> str:
        return await asyncio.to_thread(self._tokens.get_or_last)

    def extensions(self) -> dict[str, str]:
        return self._extensions


class KafkaPythonTokens(BlockingProvider):  # type: ignore[misc]
    """`Tokens` as kafka-python takes them."""

    def __init__(self, tokens: Tokens, extensions: dict[str, str]) -> None:
        self._tokens, self._extensions = tokens, extensions

    def token(self) -> str:
        return self._tokens.get_or_last()

    def extensions(self) -> dict[str, str]:
        return self._extensions
