"""What each column of a survey's file holds, whatever its tool calls it."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from operators.radio.samples import NOT_HEARD
from streams.errors import suggestion
from streams.text.numbers import parse_number
from streams.text.table import HEADER_WITHIN_LINES, MISSING, Layout, column_name, unguarded

_NAMES = {
    "time": "time timestamp firstseen devicetime datetime timeutc utc second seconds",
    "lat": "lat latitude currentlatitude gpslat gpslatitude",
    "lon": "lon lng longitude long currentlongitude gpslon gpslongitude",
    "x": "x posx easting ecoord",
    "y": "y posy northing ncoord",
    "z": "z",
    "floor": "floor floorid",
    "rx": "rx device",
    "radio": "radio tx bssid mac rawcellid eci nci node+cellid cellid ap gateway beacon pci ssid",
    "rss_dbm": "rssdbm rsrp rssi rss level signal signaldbm signalstrength dbm",
}
"""For each role, the headers that have it, best first, in lower case and without spaces, dashes or a unit."""
_PREFERRED = {"level": "rssi"}
"""G-NetTrack writes both. Its `Level` is the serving cell's signal, and its RSSI all that the phone receives."""
ROLES = tuple(_NAMES)
_UNIT = re.compile(r"\s*[(\[].*[)\]]$|[\s_](m|ft|cm|deg|degrees|s|ms|dbm)$", re.IGNORECASE)
_STAMP = re.compile(r"(\d{4})\.(\d\d)\.(\d\d)_(\d\d)\.(\d\d)\.(\d\d)")
_UNAVAILABLE = {*MISSING, "nan", "2147483647"}
"""The number is what Android reports for a value that it does not have."""
MARKERS = (*NOT_HEARD, 0.0)


@dataclass(frozen=True)
class Columns:
    """The header of a survey. In `layout`, the columns of a place, a time or a receiver have their roles' names."""

    layout: Layout
    roles: Mapping[str, tuple[int, ...]]
    """The columns of each role that the file has. Only `radio` can take several, which together make its name."""

    @classmethod
    def find(cls, head: Sequence[str], needed: Sequence[str], named: Mapping[str, str]) -> "Columns | None":
        """The first header that has the `needed` roles, or None. `named` gives the headers of some roles.

        Raises ValueError if the header lacks a column that is `named`, or has a role twice.
        """
        for number, line in enumerate(head[:HEADER_WITHIN_LINES]):
            cells = [cell.strip(' "\r\ufeff') for cell in re.split(r"[,;\t|]", line)]
            roles = _roles(cells, named)
            if not all(role in roles for role in needed):
                continue
            try:
                required = [column_name(cells[roles[role][0]]) for role in needed]
                layout = Layout.find([""] * number + [*head[number:]], required, ())
            except ValueError:
                continue
            return None if "kind" in layout.columns else cls._of(layout, named)
        return None

    @classmethod
    def _of(cls, layout: Layout, named: Mapping[str, str]) -> "Columns":
        roles = _roles(layout.header, named)
        for role, header in named.items():
            if role not in roles:
                hint = suggestion(header, layout.header)
                raise ValueError(f"line {layout.header_line}: there is no column {header!r} for the {role}; {hint}")
        columns = [f"_{column}" if column in ROLES else column for column in layout.columns]
        for role, (at, *_) in roles.items():
            if layout.columns.count(layout.columns[at]) > 1:
                raise ValueError(f"line {layout.header_line}: the column {layout.header[at]} appears twice")
            columns[at] = role
        return cls(replace(layout, columns=tuple(columns)), roles)

    @property
    def long(self) -> bool:
        """Whether a row holds one reading and names its radio. Otherwise each radio has a column."""
        return "radio" in self.roles and "rss_dbm" in self.roles

    @property
    def others(self) -> list[int]:
        """The columns that have a header, and are neither a place nor a time nor a receiver."""
        taken = {at for role, own in self.roles.items() if role not in ("radio", "rss_dbm") for at in own}
        return [at for at, cell in enumerate(self.layout.header) if cell and at not in taken]

    def header(self, role: str) -> str:
        """As the file has it, and as the setting `columns` takes it."""
        return "+".join(self.layout.header[at] for at in self.roles[role])

    def cells(self, line: str) -> list[str] | None:
        """The cells of a line, with its time in a usual form; None unless it is a row of data."""
        return self.tidied(cells) if self.layout.is_data(cells := self.layout.split(line)) else None

    def tidied(self, cells: list[str]) -> list[str]:
        """Cells with G-NetTrack's time, such as 2019.11.28_14.53.29, in a usual form."""
        for at in self.roles.get("time", ()):
            if at < len(cells) and (stamp := _STAMP.fullmatch(cells[at])):
                cells[at] = "{}-{}-{}T{}:{}:{}".format(*stamp.groups())
        return cells

    def radio(self, cells: Sequence[str]) -> str:
        """The radio of a row in a `long` file; empty if it names none."""
        parts = [unguarded(cells[at]) for at in self.roles["radio"]]
        return "" if any(part.lower() in _UNAVAILABLE for part in parts) else "-".join(parts)

    def strength(self, cell: str) -> float | None:
        """The number in a cell, which may be a marker; None for an empty one. Raises ValueError."""
        if cell == "100":  # nearly all the cells of a large public survey
            return 100.0
        if cell.lower() in _UNAVAILABLE:
            return None
        return float(parse_number(re.sub(r"(?i)\s*dbm$", "", cell), self.layout.decimal_mark))


def fillers(values: Counter[float]) -> list[float]:
    """A file's own markers for "not heard", such as -110: weak values that far too many cells hold.

    That is its lowest value, or among readings that have decimals, any whole number.
    """
    heard = sorted(value for value in values if -200 < value < 0)
    decimals = 2 * sum(not value.is_integer() for value in heard) > len(heard)

    def spikes() -> Iterator[float]:
        for at, value in enumerate(heard):
            if value <= -100 and (at == 0 or (decimals and value.is_integer())):
                beside = [values[other] for other in heard[max(at - 1, 0) : at + 2] if other != value]
                if values[value] >= 20 + 10 * max(beside, default=0):
                    yield value

    return list(spikes())


def _roles(header: Sequence[str], named: Mapping[str, str]) -> dict[str, tuple[int, ...]]:
    exact = {column_name(cell): at for at, cell in reversed([*enumerate(header)])}
    loose = {re.sub(r"[\W_]", "", _UNIT.sub("", cell).lower()): at for at, cell in reversed([*enumerate(header)])}
    for better, worse in _PREFERRED.items():
        if better in loose and "cellid" in loose:
            loose.pop(worse, None)
    roles = {}
    for role, given in named.items():
        parts = [column_name(given)] if column_name(given) in exact else [*map(column_name, given.split("+"))]
        if all(part in exact for part in parts):
            roles[role] = tuple(exact[part] for part in parts)
    for role, names in _NAMES.items():
        free = loose.keys() - {name for name, at in loose.items() if any(at in own for own in roles.values())}
        if role not in named and (name := next((one for one in names.split() if {*one.split("+")} <= free), None)):
            roles[role] = tuple(loose[part] for part in name.split("+"))
    return roles
