"""The TOML config and the tables that it names."""

from streams.config.model import Config, SiteConfig
from streams.config.reader import load

__all__ = ["Config", "SiteConfig", "load"]
