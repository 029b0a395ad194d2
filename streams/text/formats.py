"""The names of the collectors' formats, for `[[input]]` and `--format`."""

from typing import Literal

CollectorName = Literal[
    "goflow2",
    "goflow2_protobuf",
    "sflow",
    "pmacct",
    "gnmic",
    "telegraf",
    "atlas",
    "fping",
    "ping",
    "prometheus",
    "chirpstack",
    "thingsstack",
]
