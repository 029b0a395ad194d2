"""Requests to a Prometheus server. Credentials are known here, and no message or name that leaves has them."""

import base64
import gzip
import http.client
import os
import re
import ssl
import urllib.error
import urllib.request
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

import msgspec

from streams import __version__
from streams.errors import UserError

VARIABLES = "TOMOSTREAM_PROMETHEUS_"
"""How the names of the environment variables begin."""
_MAX_GET_CHARACTERS = 2000
_LIMIT = re.compile(r"too many samples|timed out|exceed|limit|cannot select more than", re.IGNORECASE)
"""How Prometheus, Thanos, Mimir and VictoriaMetrics word the refusal of a query for its size."""
_PAGES = re.compile(r"/(api/v1(/.*)?|graph|query)$")


class Unavailable(UserError):
    """The server cannot answer at the moment; the same request may succeed later."""

    def __init__(self, message: str, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class TooLarge(UserError):
    """The query is past one of the server's limits; a shorter range may be within them."""


class Answer(msgspec.Struct):
    """The envelope of every reply of the API."""

    status: str
    data: msgspec.Raw = msgspec.Raw(b"null")
    error: str = ""
    warnings: list[str] | None = None


def is_url(name: str) -> bool:
    """Whether a source on the command line is a server's address, rather than a file."""
    return name.lower().startswith(("http://", "https://"))


class Connection:
    """Raises UserError if the address or the credentials are malformed."""

    def __init__(self, url: str, environment: Mapping[str, str] = os.environ) -> None:
        try:
            parts = urlsplit(url)
            valid = bool(parts.hostname) and parts.port != 0 and not re.search(r"[\x00-\x20]", url)
        except ValueError:
            valid = False
        if not valid:
            raise UserError("the address of Prometheus is malformed; write it as http://HOST:9090")
        path = parts.path.rstrip("/")
        self.name = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{_PAGES.sub('', path)}"
        """The address without credentials, and without the page that it was copied from."""
        self._parameters = [] if _PAGES.search(path) else parse_qsl(parts.query)
        self._settings = {
            name.removeprefix(VARIABLES): value
            for name, value in environment.items()
            if name.startswith(VARIABLES) and value
        }
        if parts.username:
            self._settings |= {"USERNAME": unquote(parts.username), "PASSWORD": unquote(parts.password or "")}
        handlers = [urllib.request.HTTPSHandler(context=self._tls())] if parts.scheme == "https" else []
        self._opener = urllib.request.build_opener(_NoRedirect, *handlers)

    def ask(self, endpoint: str, parameters: Sequence[tuple[str, str]], timeout: float) -> Answer:
        """Make one request of `/api/v1/ENDPOINT`. Raises Unavailable, TooLarge, or another UserError."""
        url, form = f"{self.name}/api/v1/{endpoint}", urlencode([*self._parameters, *parameters])
        # Some proxies let only GET through, and all limit its length.
        target, body = (f"{url}?{form}", None) if len(form) <= _MAX_GET_CHARACTERS else (url, form.encode())
        request = urllib.request.Request(target, body, self._headers())
        try:
            try:
                response = self._opener.open(request, timeout=timeout)
            except urllib.error.HTTPError as refusal:
                response = refusal
            with response:
                content = response.read()
            if response.headers.get("Content-Encoding") == "gzip":
                content = gzip.decompress(content)
        except (OSError, EOFError, ValueError, zlib.error, http.client.HTTPException) as error:
            raise self._unreachable(getattr(error, "reason", error)) from None
        answer = None
        with suppress(msgspec.MsgspecError, UnicodeDecodeError, RecursionError):
            answer = msgspec.json.decode(content, type=Answer)
        if response.status == 200 and answer and answer.status == "success":
            return answer
        raise self._refusal(response.status, response.headers, answer.error[:300] if answer else "")

    def _headers(self) -> dict[str, str]:
        headers = {"Accept-Encoding": "gzip", "User-Agent": f"tomostream/{__version__}"}
        token = self._settings.get("TOKEN", "").strip()
        if path := self._settings.get("TOKEN_FILE"):
            try:
                token = Path(path).read_text(errors="replace").strip()  # for each request, since tokens are rotated
            except OSError as error:
                raise UserError(f"{VARIABLES}TOKEN_FILE: cannot read {path}: {error.strerror}") from None
        if not re.fullmatch(r"[!-~]*", token):
            raise UserError(f"{VARIABLES}TOKEN{'_FILE' * bool(path)} must hold the token alone, with no spaces")
        if user := self._settings.get("USERNAME"):
            pair = f"{user}:{self._settings.get('PASSWORD', '')}"
            headers["Authorization"] = f"Basic {base64.b64encode(os.fsencode(pair)).decode()}"
        elif token:
            headers["Authorization"] = f"Bearer {token}"
        if tenant := self._settings.get("TENANT"):
            headers["X-Scope-OrgID"] = tenant.strip()
        return headers

    def _tls(self) -> ssl.SSLContext:
        variable = "CA_FILE"
        try:
            context = ssl.create_default_context(cafile=self._settings.get(variable))
            if certificate := self._settings.get(variable := "CERT_FILE"):
                context.load_cert_chain(certificate, self._settings.get("KEY_FILE"), password="")
        except OSError as error:
            cause = "it is not in PEM form, or lacks its key" if isinstance(error, ssl.SSLError) else error.strerror
            raise UserError(f"{VARIABLES}{variable}: cannot use {self._settings[variable]}: {cause}") from None
        return context

    def _unreachable(self, cause: object) -> UserError:
        if isinstance(cause, ssl.SSLCertVerificationError):
            remedy = f"name the certificate of its authority in {VARIABLES}CA_FILE"
            return UserError(f"{self.name}: its certificate is not trusted ({cause.verify_message}); {remedy}")
        code = str(getattr(cause, "reason", cause))
        if "CERTIFICATE" in code:
            return UserError(f"{self.name} wants a client certificate; set {VARIABLES}CERT_FILE and _KEY_FILE")
        if code in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
            return UserError(f"{self.name} does not speak TLS; try http://")
        words = getattr(cause, "strerror", None) or ("timed out" if isinstance(cause, TimeoutError) else "broken reply")
        return Unavailable(f"cannot reach Prometheus at {self.name} ({words.lower()})")

    def _refusal(self, status: int, headers: http.client.HTTPMessage, error: str) -> UserError:
        if status in (401, 403):
            if "USERNAME" in self._settings:
                return UserError(f"{self.name} refused the user name and password (HTTP {status})")
            if self._settings.keys() & {"TOKEN", "TOKEN_FILE"}:
                return UserError(f"{self.name} refused the token (HTTP {status})")
            remedy = f"set {VARIABLES}TOKEN, or {VARIABLES}USERNAME and _PASSWORD"
            return UserError(f"{self.name} wants credentials (HTTP {status}); {remedy}")
        if 300 <= status < 400:
            target = headers.get("Location", "").partition("?")[0].partition("/api/v1")[0][:200]
            return UserError(f"{self.name} redirects to {target}; if that is Prometheus, give that address")
        said = f"HTTP {status}{f': {error}' if error else ''}"
        if status in (413, 504) or (status != 429 and _LIMIT.search(error)):
            return TooLarge(f"{self.name} gave up on a query ({said}); if it is too large, narrow it with --selector")
        if status in (408, 429) or status >= 500:
            wait = headers.get("Retry-After", "")
            return Unavailable(f"{self.name} cannot answer ({said})", float(wait) if wait.isdecimal() else 0.0)
        if error:
            return UserError(f"{self.name} refused a query ({said})")
        remedy = "try https://" if status == 400 and self.name.startswith("http:") else "check its port and path"
        return UserError(f"{self.name} does not answer /api/v1 as Prometheus does ({said}); {remedy}")


class _NoRedirect(urllib.request.HTTPRedirectHandler):
    """Following a redirect would hand the credentials to whichever host it names."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None
