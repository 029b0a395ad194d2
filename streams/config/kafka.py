"""The `[kafka]` section of a config."""

import os
import re
from typing import Annotated, Literal

from msgspec import Meta, Struct

from operators.schema import Seconds
from streams.errors import UserError

BOOTSTRAP_VARIABLE = "TOMOSTREAM_KAFKA_BOOTSTRAP"

_File = Annotated[str, Meta(title="path")]
_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?", re.ASCII)
_TOKEN_URL = re.compile(
    r"(https://(\[[0-9A-Fa-f:.]+\]|\w[\w-]{0,62}(\.[\w-]{1,63})*)|http://(localhost|127\.0\.0\.1|\[::1\]))"
    r"(:\d{1,5})?(/[!-~]*)?",
    re.ASCII,
)


class KafkaSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where the broker is, how to reach it, and what the topics are called. Secrets are in the environment."""

    bootstrap: str = "127.0.0.1:9092"
    prefix: str = "tomostream"
    partitions: Annotated[int, Meta(ge=1, le=1000)] = 4
    replication: Annotated[int, Meta(ge=1, le=100)] | None = None
    """By default, the broker's own."""
    retention: Seconds = 7 * 86_400.0
    checkpoint_every: Seconds = 10.0
    session_timeout: Seconds = 10.0
    """How long the group waits for a worker that has gone quiet."""
    stall_timeout: Seconds = 300.0
    """How long a worker may get nothing done while the broker is up."""
    tls: bool = False
    ca_file: _File | None = None
    cert_file: _File | None = None
    key_file: _File | None = None
    sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None = None
    oauth_url: str | None = None
    """The token endpoint."""
    oauth_scope: str | None = None
    oauth_token_file: _File | None = None
    oauth_extensions: str | None = None
    """SASL extensions as librdkafka writes them: "name=value,name=value"."""

    def __post_init__(self) -> None:
        _addresses(self.bootstrap, "bootstrap")
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", self.prefix):
            raise ValueError("prefix may hold only letters, digits, '.', '_' and '-', as Kafka's topic names do")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("ca_file and cert_file need tls = true")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        self._check_oauth()
        if self.retention < 60:
            raise ValueError("retention must be at least 1m")
        if not 0.1 <= self.checkpoint_every <= self.retention / 4:
            raise ValueError("checkpoint_every must be between 100ms and a quarter of retention")
        if not 1 <= self.session_timeout <= 1800:
            raise ValueError("session_timeout must be between 1s and 30m")
        if self.stall_timeout < self.session_timeout:
            raise ValueError("stall_timeout must be at least session_timeout")

    def _check_oauth(self) -> None:
        if self.sasl != "OAUTHBEARER":
            if self.oauth_url or self.oauth_scope or self.oauth_token_file or self.oauth_extensions:
                raise ValueError('the oauth settings need sasl = "OAUTHBEARER"')
        elif bool(self.oauth_url) == bool(self.oauth_token_file):
            raise ValueError("OAUTHBEARER needs either oauth_url or oauth_token_file")
        if self.oauth_scope and not self.oauth_url:
            raise ValueError("oauth_scope needs oauth_url")
        if self.oauth_url and not _TOKEN_URL.fullmatch(self.oauth_url):
            raise ValueError("oauth_url must be an https:// address, or http:// on this machine, with no password")
        if not all(
            re.fullmatch("[A-Za-z]+", name) and re.fullmatch("[ -~]+", v) for name, v in self.extensions.items()
        ):
            raise ValueError('oauth_extensions must be "name=value", or several with commas between them')

    @property
    def extensions(self) -> dict[str, str]:
        pairs = (pair.partition("=") for pair in self.oauth_extensions.split(",")) if self.oauth_extensions else ()
        return {name.strip(): value.strip() for name, _, value in pairs}

    def topic(self, name: str) -> str:
        """The full name of a topic, such as "maps"."""
        return f"{self.prefix}.{name}"

    @property
    def addresses(self) -> list[str]:
        """The bootstrap brokers as HOST:PORT. The environment overrides the config. Raises UserError."""
        try:
            return _addresses(os.environ.get(BOOTSTRAP_VARIABLE) or self.bootstrap, BOOTSTRAP_VARIABLE)
        except ValueError as error:
            raise UserError(str(error)) from None


def _addresses(text: str, where: str) -> list[str]:
    found = []
    for address in text.split(","):
        # The text is not repeated in the message: a URL can hold a password.
        if not (match := _ADDRESS.fullmatch(address.strip())) or not 0 < int(match[2] or 9092) < 65_536:
            raise ValueError(f"{where} must be HOST:PORT, or several with commas between them, and no scheme")
        found.append(f"{match[1]}:{match[2] or 9092}")
    return found
