"""Requests to a Prometheus server. Credentials are known here, and no message or name that leaves has them."""

import base64
import os
import re
import ssl
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

import msgspec

from streams.errors import UserError
from streams.http_client import HttpClient, NoReply, Reply

VARIABLES = "TOMOSTREAM_PROMETHEUS_"
"""How the names of the environment variables begin."""
_MAX_GET_CHARACTERS = 2000
_LIMIT = re.compile(r"too many samples|exceed|limit|cannot select more than|larger than max", re.IGNORECASE)
"""How Prometheus, Thanos, Mimir and VictoriaMetrics word the refusal of a query for its size."""
_TIME_OUT = re.compile(r"timed out|timeout|deadline", re.IGNORECASE)
_NO_TENANT = re.compile(r"org.?id|tenant", re.IGNORECASE)
_EXACT_NAME = re.compile(r"(unsupported|exact|only|requir).*(__name__|metric name)|metric name", re.IGNORECASE)
_HEADER = re.compile(r"([\w-]+):\s*([ -~]*)", re.ASCII)
_PAGES = re.compile(r"/(api/v1(/.*)?|graph|query|vmui(/.*)?)$")


class Unavailable(UserError):
    """The server cannot answer in full at the moment; the same request may succeed later."""

    def __init__(self, message: str, retry_after: float = 0.0, answered: bool = True) -> None:
        """`answered` is false if nothing at its address replied at all."""
        super().__init__(message)
        self.retry_after, self.answered = retry_after, answered


class TimedOut(Unavailable):
    """The server, or a proxy before it, gave up. The query may be too large, or the server too busy."""


class Refused(UserError):
    """The server will not answer this request, although it may answer others."""


class TooLarge(Refused):
    """The query is past one of the server's limits; a shorter range may be within them."""


class NeedsExactName(Refused):
    """The server takes no pattern for the name of a metric."""


class _Answer(msgspec.Struct, rename="camel"):
    """The envelope of every reply of the API."""

    status: str
    data: msgspec.Raw = msgspec.Raw(b"null")
    error: str = ""
    warnings: list[str] | None = None
    is_partial: bool = False
    """Set by a cluster of VictoriaMetrics that has lost a node."""

    def gap(self) -> str:
        """Why the data may not be whole. Thanos and Prometheus only warn of a store that they could not read."""
        warnings = [warning for warning in self.warnings or () if not warning.startswith("PromQL ")]
        return warnings[0][:300] if warnings else "a storage node is away" * self.is_partial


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
        self._http = HttpClient(self.name, self._tls() if parts.scheme == "https" else None)

    def ask(self, endpoint: str, parameters: Sequence[tuple[str, str]], timeout: float) -> msgspec.Raw:
        """The whole data of one request of `/api/v1/ENDPOINT`. Raises Unavailable, Refused, or another UserError."""
        url, form = f"{self.name}/api/v1/{endpoint}", urlencode([*self._parameters, *parameters])
        # Some proxies let only GET through, and all limit its length.
        target, body = (f"{url}?{form}", None) if len(form) <= _MAX_GET_CHARACTERS else (url, form)
        try:
            reply = self._http.request(target, body, self._headers(), timeout)
        except NoReply as error:
            raise self._unreachable(error.cause) from None
        answer = None
        with suppress(msgspec.MsgspecError, UnicodeDecodeError, RecursionError):
            answer = msgspec.json.decode(reply.body, type=_Answer)
        if not (reply.status == 200 and answer and answer.status == "success"):
            raise self._refusal(reply, answer.error if answer else "")
        if (gap := answer.gap()) and ("partial_response", "true") not in self._parameters:
            remedy = "to do without the rest, add ?partial_response=true to its URL"
            raise Unavailable(f"{self.name} gave only a part of the data ({gap}); {remedy}")
        return answer.data

    def _headers(self) -> dict[str, str]:
        headers = {}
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
        for line in filter(None, map(str.strip, self._settings.get("HEADERS", "").splitlines())):
            if not (found := _HEADER.fullmatch(line)):
                raise UserError(f"{VARIABLES}HEADERS must hold one header on each line, written as Name: value")
            headers = {name: value for name, value in headers.items() if name.lower() != found[1].lower()}
            headers[found[1]] = found[2]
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
        return Unavailable(f"cannot reach Prometheus at {self.name} ({words.lower()})", answered=False)

    def _refusal(self, reply: Reply, error: str) -> UserError:
        """`error` is the cause that the reply's JSON gives. Mimir gives some as plain text."""
        status, headers, text = reply.status, reply.headers, error or reply.body[:300].decode(errors="replace")
        if status in (400, 401, 403) and _NO_TENANT.search(text[:100]) and not _LIMIT.search(text):
            if "TENANT" in self._settings:
                return UserError(f"{self.name} refused the tenant in {VARIABLES}TENANT (HTTP {status})")
            return UserError(f"{self.name} wants a tenant (HTTP {status}); set {VARIABLES}TENANT")
        if status in (401, 403):
            if "USERNAME" in self._settings:
                return UserError(f"{self.name} refused the user name and password (HTTP {status})")
            if self._settings.keys() & {"TOKEN", "TOKEN_FILE"}:
                return UserError(f"{self.name} refused the token (HTTP {status})")
            if "HEADERS" in self._settings:
                return UserError(f"{self.name} refused the request with {VARIABLES}HEADERS (HTTP {status})")
            remedy = f"set {VARIABLES}TOKEN, or {VARIABLES}USERNAME and _PASSWORD"
            return UserError(f"{self.name} wants credentials (HTTP {status}); {remedy}")
        if 300 <= status < 400:
            target = headers.get("Location", "").partition("?")[0].partition("/api/v1")[0][:200]
            return UserError(f"{self.name} redirects to {target}; if that is Prometheus, give that address")
        # VictoriaMetrics repeats the query before the cause, and a label in it may hold any word.
        cause = re.sub(r'"(?:[^"\\]|\\.){40,}"', '"..."', error)[:300]
        said = f"HTTP {status}{f': {cause}' if cause else ''}"
        if status in (504, 524) or (status != 429 and _TIME_OUT.search(cause)):
            return TimedOut(f"{self.name} cannot answer in time ({said})")
        if status in (400, 422, 501) and _EXACT_NAME.search(cause or text):
            return NeedsExactName(f"{self.name} refused a query ({said})")
        if status == 413 or (status != 429 and _LIMIT.search(cause)):
            return TooLarge(f"{self.name} gave up on a query ({said}); if it is too large, narrow it with --selector")
        if status in (408, 429) or status >= 500:
            wait = headers.get("Retry-After", "")
            return Unavailable(f"{self.name} cannot answer ({said})", float(wait) if wait.isdecimal() else 0.0)
        if error:
            return Refused(f"{self.name} refused a query ({said})")
        remedy = "try https://" if status == 400 and self.name.startswith("http:") else "check its port and path"
        return Refused(f"{self.name} does not answer /api/v1 as Prometheus does ({said}); {remedy}")
