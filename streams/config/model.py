"""A config that has been read and checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Any

import msgspec

import operators
from operators.base import Kind
from operators.schema import Doubt, Settings
from streams.config.inputs import Input
from streams.config.kafka import KafkaSettings
from streams.config.names import Naming
from streams.config.notify import Receiver
from streams.errors import UserError, suggestion


@dataclass(frozen=True)
class SiteConfig:
    """One site: its name, the name of its kind, and its settings with their tables read."""

    name: str
    kind_name: str
    settings: Settings
    header_doubts: tuple[Doubt, ...] = field(default=(), compare=False)
    """What the headers of its tables showed when they were read."""
    naming: Naming = field(default_factory=Naming, compare=False)
    """The config's `[names]`, for the collectors that feed it."""

    @property
    def kind(self) -> Kind:
        return operators.kind(self.kind_name)

    @property
    def lateness(self) -> float:
        """Seconds that a slot waits."""
        return self.settings.default_lateness() if self.settings.lateness is None else self.settings.lateness

    def doubts(self) -> list[Doubt]:
        """All that is doubtful in its tables."""
        return [*self.settings.doubts(), *self.header_doubts]

    def to_json(self) -> dict[str, Any]:
        """Plain JSON values that need no other file. They are for the page, which has no use for a million prefixes."""
        values = msgspec.structs.asdict(self.settings)
        settings = {k: "inf" if v == math.inf else msgspec.to_builtins(v) for k, v in values.items() if k != "prefixes"}
        return {"name": self.name, "kind": self.kind_name, "settings": settings}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "SiteConfig":
        """The inverse of `to_json`."""
        settings = msgspec.convert(saved["settings"], operators.kind(saved["kind"]).settings, strict=False)
        return cls(saved["name"], saved["kind"], settings)


@dataclass(frozen=True)
class Config:
    """Everything in one config file."""

    path: Path
    sites: Mapping[str, SiteConfig]
    kafka: KafkaSettings = field(default_factory=KafkaSettings)
    inputs: tuple[Input, ...] = ()
    receivers: tuple[Receiver, ...] = ()
    timezone: tzinfo | None = None
    """The zone of times that name none."""

    def site(self, name: str) -> SiteConfig:
        """A site that the user named. Raises UserError."""
        if name not in self.sites:
            raise UserError(f"{self.path} has no site {name!r}; {suggestion(name, self.sites)}")
        return self.sites[name]
