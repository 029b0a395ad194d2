"""The names of the collectors' formats, for `[[input]]` and `--format`."""

from typing import Literal

CollectorName = Literal["goflow2", "pmacct", "telegraf", "atlas", "fping", "ping", "prometheus"]
