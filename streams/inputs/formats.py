"""Which format a file is in."""

import re
from dataclasses import dataclass

from streams.config import Config
from streams.core.samples.native import Json
from streams.core.samples.reading import Format
from streams.errors import UserError
from streams.inputs.collectors import COLLECTORS
from streams.inputs.collectors.choice import for_file, recognise
from streams.inputs.collectors.probes.ping import Ping
from streams.inputs.csv_choice import csv_format
from streams.inputs.surveys.reader import survey_format
from streams.inputs.unread import binary, known_but_unread
from streams.text.encoding import decode
from streams.text.table import HEADER_WITHIN_LINES

_JSON = re.compile(r"\s*(\{|\[\s*(\{|$))")


@dataclass(frozen=True)
class Hints:
    """What the user said about sources on the command line."""

    format: str | None = None
    site: str | None = None
    source: str | None = None
    since: float | None = None
    """With `until` and `selector`, the part of a Prometheus that is read."""
    until: float | None = None
    selector: str = ""
    history: float = 7 * 86_400.0
    """The seconds that are read from a Prometheus without `since`."""


def choose(config: Config, name: str, head: bytes, hints: Hints) -> Format:
    """The format of the file called `name`, whose first lines are `head`. Raises UserError if it is ambiguous."""
    if hints.site is not None:
        config.site(hints.site)
    if what := known_but_unread(head):
        raise UserError(f"{name}: this is {what}")
    lines = [decode(line) for line in head.split(b"\n", 1000)[:1000]]
    format, not_csv = hints.format, ""
    objects = any(_JSON.match(line) for line in lines[:HEADER_WITHIN_LINES])
    if format == "csv" or (format is None and not objects):
        try:
            return survey_format(config, name, lines, hints.site) or csv_format(config, lines, hints.site)
        except ValueError as error:
            not_csv = str(error)
    format = format or recognise(lines)
    if format is None and not objects and (what := binary(head)):
        raise UserError(f"{name}: this is {what}")
    if format is None and hints.source is not None and not objects:
        format = "fping"  # whose first lines on a pipe can be anything that it has to complain of
    if format is not None and format in COLLECTORS:
        try:
            collector = for_file(config, format, head, hints.site, hints.source)
        except ValueError as error:
            raise UserError(f"{name}: {error}") from None
        if isinstance(collector, Ping):
            collector.begin(lines)
        return collector
    if format != "csv" and (not not_csv or not head.strip() or any(line.startswith("{") for line in lines)):
        return Json()
    raise UserError(f"{name}: read as CSV, {not_csv}")
