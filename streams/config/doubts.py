"""What the header of a site's tables shows to be doubtful: a column that is ignored, or weights that are missing."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise

from operators.catalogue import doubt
from operators.network import Link, NetworkSettings
from operators.schema import Doubt, Settings
from streams.text.shapes import fields
from streams.text.table import MISSING, Sheet

_MEANT_FOR = {
    "weight": r"(igp_|ospf_|isis_)?(cost|metric)",
    "capacity_bps": r"(capacity|bandwidth|speed|bw)(_\w+)?|[kmg]bps",
    "source_interface": r"(source|src|local|from|a)_(if\w*|int\w*|port)|interface|ifname|ifindex|port",
    "target_interface": r"(target|dst|remote|to|b|z)_(if\w*|int\w*|port)",
    "interface": r"if_?(name|index|descr)|port",
    "sampling": r"(sampl\w+_)?rate",
    "floor": r"level|storey",
}
"""By column, what people call it instead."""
_LABEL = re.compile(r"(\w+_)?(id|no|nr|number|row|asn?|vlan|year|date|serial|rack|room|ticket|notes?|comments?)")
_NUMBER = re.compile(r"[-+]?[\d.,' ]*\d(e[-+]?\d+)?")
_ROWS = 100
"""How many show whether a column holds numbers."""


def header_doubts(settings: Settings, sheets: Mapping[str, Sheet]) -> Iterator[Doubt]:
    """`sheets` are the tables as they were read, by the setting that names each."""
    for field in fields(type(settings)):
        if field.name in sheets and (row := field.struct()):
            yield from _ignored_columns(field.name, sheets[field.name], [column.name for column in fields(row)])
    unweighted = "links" in sheets and "routing" not in sheets and not _cells(sheets["links"], "weight")
    if unweighted and isinstance(settings, NetworkSettings) and (pair := _tie(settings.links)):
        yield doubt("no_weights", "links", source=pair[0], target=pair[1])


def unweighted_link(links: Sheet | None) -> str | None:
    """A link whose weight is blank among weights other than the default of 1, so that it would draw the routes."""
    if links is None or "weight" not in links.layout.columns:
        return None
    rows = [dict(zip(links.layout.columns, cells, strict=False)) for cells in links.cells]
    blank = [row for row in rows if row.get("weight", "").lower() in MISSING]
    given = {row.get("weight", "").lower() for row in rows} - MISSING - {"1", "1.0"}
    return f"{blank[0]['source']}>{blank[0]['target']}" if blank and given else None


def _ignored_columns(table: str, sheet: Sheet, known: list[str]) -> Iterator[Doubt]:
    """Remarks and labels are expected in a table. Measurements, and other names for its columns, are not."""
    for column in dict.fromkeys(sheet.layout.columns):
        if column in known or not column or not (cells := _cells(sheet, column)):
            continue
        absent = (name for name in known if name not in sheet.layout.columns)
        meant = next((name for name in absent if re.fullmatch(_MEANT_FOR.get(name, ""), column)), None)
        if meant or (all(map(_NUMBER.fullmatch, cells)) and not _LABEL.fullmatch(column)):
            key, shown = "ignored_column/misnamed" if meant else "ignored_column", column[:60]
            yield doubt(key, f"{table}.{shown}", table=table, column=shown, meant=meant, known=", ".join(known))


def _cells(sheet: Sheet, column: str) -> list[str]:
    """The first cells of a column that are not empty."""
    if column not in sheet.layout.columns:
        return []
    at = sheet.layout.columns.index(column)
    return [row[at].lower() for row in sheet.cells[:_ROWS] if len(row) > at and row[at].lower() not in MISSING]


def _tie(links: tuple[Link, ...]) -> tuple[str, str] | None:
    """Two nodes that paths of fewest hops join through different nodes."""
    neighbours = defaultdict(set)
    for link in links:
        neighbours[link.source].add(link.target)
    for source in sorted(neighbours):
        seen, frontier = {source}, [source]
        while frontier:
            reached = sorted(node for at in frontier for node in neighbours.get(at, set()) - seen)
            if twice := [a for a, b in pairwise(reached) if a == b]:
                return source, twice[0]
            seen.update(frontier := reached)
    return None
