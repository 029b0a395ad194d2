"""Which format a file is in."""

from dataclasses import dataclass

from streams.config import Config
from streams.errors import UserError
from streams.samples.native import Csv, Json
from streams.samples.reading import Format
from streams.text.encoding import decode
from streams.text.table import HEADER_WITHIN_LINES


@dataclass(frozen=True)
class Hints:
    """What the user said about files on the command line."""

    format: str | None = None
    site: str | None = None


def choose(config: Config, name: str, head: bytes, hints: Hints) -> Format:
    """The format of the file called `name`, whose first lines are `head`. Raises UserError if it is in doubt."""
    if hints.site is not None:
        config.site(hints.site)
    lines = [decode(line) for line in head.split(b"\n", 1000)[:1000]]
    objects = any(line.lstrip().startswith(("{", "[")) for line in lines[:HEADER_WITHIN_LINES])
    if hints.format == "json" or (hints.format is None and (objects or not head.strip())):
        return Json()
    try:
        return Csv(lines, hints.site)
    except ValueError as error:
        if hints.format is None and any(line.startswith("{") for line in lines):
            return Json()
        raise UserError(f"{name}: read as CSV, {error}") from None
