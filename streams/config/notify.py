"""The `[[notify]]` sections of a config."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import Annotated, Literal

from msgspec import Meta, Struct, structs

from operators.base import SEVERITIES
from operators.schema import Seconds
from streams.errors import suggestion
from streams.records import Alert

ALERT_KINDS = (
    "traffic_anomaly",
    "link_saturated",
    "lossy_link",
    "low_headroom",
    "latency_anomaly",
    "slow_link",
    "obstruction",
    "emitter",
    "coverage_loss",
    "coefficient_change",
    "doubt",
    "silence",
    "site_failure",
)

Choice = Annotated[tuple[str, ...], Meta(min_length=1)] | str | None
"""One name or several; by default, all."""


class Receiver(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where some alerts go. Its address and key are in the environment: see docs/alerting.md."""

    type: Literal["alertmanager", "webhook", "slack", "pagerduty"]
    name: str = ""
    sites: Choice = None
    kinds: Choice = None
    severities: Choice = None
    url_env: str | None = None
    key_env: str | None = None
    timeout: Seconds = 10.0
    max_age: Seconds = 900.0
    """An incident that ended longer ago than this is not sent."""
    resend: Seconds | None = None
    """How often Alertmanager is told that an incident is still firing."""
    page_url: str | None = None
    """Where people reach the page. By default the config's own `page_url`."""
    public_address: str | None = None
    """Where people reach Alertmanager's own page, for the links that make a silence."""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}", self.label):
            raise ValueError("name must be 1 to 40 letters, digits, hyphens and underscores")
        for key in ("url_env", "key_env"):
            # Capitals only, so that a secret pasted here is refused now and not quoted later as an unset variable.
            if not re.fullmatch(r"(?![0-9A-Z]{32}$)[A-Z_][A-Z0-9_]*", self.variable(key)):
                raise ValueError(f"{key} must be the name of an environment variable, in capitals, and not its value")
        for fault in (
            *_unknown("kind", self.kinds, ALERT_KINDS),
            *_unknown("severity", self.severities, SEVERITIES),
        ):
            raise ValueError(fault)
        if self.page_url is not None:
            _check_page_url(self.page_url)
        if self.public_address is not None and self.type != "alertmanager":
            raise ValueError("public_address is for Alertmanager only")
        if self.public_address is not None:
            _check_page_url(self.public_address, "public_address", "https://alertmanager.example.com/")
        if not 0.1 <= self.timeout <= 60:
            raise ValueError("timeout must be between 100ms and 1m")
        if self.max_age < 1:
            raise ValueError("max_age must be at least 1s")
        if self.resend is not None and self.type != "alertmanager":
            raise ValueError("resend is for Alertmanager only")
        if self.resend is not None and not 0.1 <= self.resend <= 3600:
            raise ValueError("resend must be between 100ms and 1h")
        if self.key_env is not None and self.type == "slack":
            raise ValueError("Slack takes no key_env: its address is the secret")

    @property
    def label(self) -> str:
        """What logs, metrics and the saved progress call this receiver."""
        return self.name or self.type

    @property
    def keep_alive(self) -> float | None:
        """Seconds between repeats of a firing incident, for a receiver that would otherwise let it expire."""
        return (self.resend or 60.0) if self.type == "alertmanager" else None

    def variable(self, key: Literal["url_env", "key_env"]) -> str:
        """The environment variable that holds the address, or the key."""
        default = f"TOMOSTREAM_{self.label}_{key.removesuffix('_env')}".upper().replace("-", "_")
        return (self.url_env if key == "url_env" else self.key_env) or default

    def serves(self, site: str) -> bool:
        """Whether any alerts of a site come here."""
        return self.sites is None or site in _names(self.sites)

    def wants(self, alert: Alert) -> bool:
        """Whether the alert passes the filters. Receivers that interrupt people get `info` only if they ask."""
        severities = self.severities or (SEVERITIES[1:] if self.type in ("slack", "pagerduty") else None)
        choices = (self.sites, alert.site), (self.kinds, alert.kind), (severities, alert.severity)
        return all(choice is None or value in _names(choice) for choice, value in choices)


def receiver_faults(receivers: Sequence[Receiver], sites: Collection[str]) -> Iterator[tuple[int, str]]:
    """What is wrong between the sections of a config: a section's number, from 1, and the cause."""
    taken = set()
    for number, receiver in enumerate(receivers, 1):
        yield from ((number, fault) for fault in _unknown("site", receiver.sites, sites))
        if (name := receiver.label.lower().replace("-", "_")) in taken:
            yield number, f"there is another receiver called {receiver.label!r}; give each its own name"
        taken.add(name)


def with_page_url(receivers: Sequence[Receiver], page_url: object) -> tuple[Receiver, ...]:
    """Give the config's `page_url` to the receivers that have none of their own. Raises ValueError."""
    if page_url is not None:
        _check_page_url(page_url)
    return tuple(structs.replace(one, page_url=one.page_url or page_url) for one in receivers)


def _check_page_url(url: object, key: str = "page_url", example: str = "https://noc.example.com/tomostream/") -> None:
    # It is sent to every receiver, so it may hold no password, and the message does not repeat it.
    if not (isinstance(url, str) and re.fullmatch(r"https?://[^\s/@#<>|]+(/[^\s#<>|]*)?", url) and len(url) <= 500):
        raise ValueError(f'{key} must be an address such as "{example}", with no login or #')


def _names(choice: Choice) -> tuple[str, ...]:
    return (choice,) if isinstance(choice, str) else choice or ()


def _unknown(what: str, choice: Choice, known: Collection[str]) -> list[str]:
    return [f"there is no {what} {name!r}; {suggestion(name, known)}" for name in _names(choice) if name not in known]
