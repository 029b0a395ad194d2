"""Radio surveys as CSV: a row for each point, with its position and a column for what was heard of each radio."""

import os
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product

from operators.radio.samples import NOT_HEARD, Coordinate, Floor, Latitude, Longitude, Rss
from operators.radio.settings import RadioSettings
from operators.schema import Name, Row, Time
from operators.words import either
from streams.config import Config
from streams.core.samples.lines import MAX_LINE_BYTES, Lines
from streams.core.samples.native import too_long
from streams.core.samples.reading import Fault, Note, Reading
from streams.inputs.site_choice import best_site
from streams.text.encoding import decode
from streams.text.numbers import parse_number
from streams.text.table import MISSING, Layout, column_name, unguarded

SURVEYOR = "survey"
"""The receiver's name in a file that has no column `rx`."""
MAX_MARKED_RADIOS = 64
"""In a file with more radios, nearly all cells say "not heard", and those are not worth a sample each."""
_POSITIONS = {"plain": [("x", "y")], "degrees": [("lon", "lat"), ("lng", "lat"), ("longitude", "latitude")]}
_ALIASES = {"latitude": "lat", "longitude": "lon", "lng": "lon", "timestamp": "time", "device": "rx"}


class _Point(Row, frozen=True, kw_only=True):
    time: Time
    rx: Name = SURVEYOR
    x: Coordinate | None = None
    y: Coordinate | None = None
    lat: Latitude | None = None
    lon: Longitude | None = None
    z: Coordinate | None = None
    floor: Floor | None = None


class SurveyCsv:
    """Gives an `rss` sample, marked as `survey`, for each cell under a radio of the site's `nodes`."""

    name = "survey"

    def __init__(self, site: str, settings: RadioSettings, layout: Layout, head: Sequence[str], stamp: float) -> None:
        """`head` is the file's first lines, and `stamp` the time of all rows if it has no column `time`."""
        self._site, self._axes, self._layout = site, settings.axes, layout
        self.radios = _radio_columns(layout, settings)
        """The radio of each column that has one."""
        self._given = {} if "time" in layout.columns else {"time": stamp}
        self._markers = {*NOT_HEARD, 0, *self._filler(head[layout.header_line :])}
        self._keeps_markers = not self._given and len(self.radios) <= MAX_MARKED_RADIOS
        known = {"", *_Point.__struct_fields__}
        self._strays = [
            cell for at, cell in enumerate(layout.header) if at not in self.radios and layout.columns[at] not in known
        ]

    def read(self, lines: Lines) -> Reading:
        layout, reading, indices = self._layout, Reading(), []
        for index, (number, line) in enumerate(zip(lines.positions.tolist(), lines.split, strict=True)):
            if len(line) > MAX_LINE_BYTES:
                reading.faults.append(too_long(index))
            elif number == layout.header_line:
                reading.notes.update(Note(self._site, "other_column", cell[:200]) for cell in self._strays)
            elif number > layout.header_line and layout.is_data(cells := layout.split(decode(line))):
                try:
                    samples = self._samples(cells, reading.notes)
                except ValueError as error:
                    reason = "missing_field" if str(error).endswith(" is missing") else "bad_value"
                    reading.faults.append(Fault(index, reason, str(error), self._site))
                else:
                    reading.samples += samples
                    indices += [index] * len(samples)
        reading.lines = indices
        return reading

    def _samples(self, cells: Sequence[str], notes: Counter[Note]) -> list[Rss]:
        """Raises ValueError with the column and the cause."""
        point = self._layout.convert(cells, _Point, self._given)
        if len(cells) <= max(self.radios):
            raise ValueError(f"{len(cells)} cells under {len(self._layout.columns)} columns; the row is cut short")
        place = {f"rx_{field}": getattr(point, field) for field in (*self._axes, "z", "floor")}
        for axis in self._axes:
            if getattr(point, axis) is None:
                raise ValueError(f"{axis} is missing")
        heard = [(radio, dbm) for at, radio in self.radios.items() if (dbm := self._dbm(cells[at], radio)) is not None]
        if not self._keeps_markers and (unheard := sum(dbm == NOT_HEARD[0] for _, dbm in heard)):
            notes[Note(self._site, "not_heard")] += unheard
            heard = [(radio, dbm) for radio, dbm in heard if dbm != NOT_HEARD[0]]
        return [
            Rss(site=self._site, time=point.time, tx=radio, rx=point.rx, rss_dbm=dbm, survey=True, **place)
            for radio, dbm in heard
        ]

    def _dbm(self, cell: str, radio: str) -> float | None:
        """None for an empty cell, and the first of `NOT_HEARD` for any marker."""
        if cell == "100":  # nearly all the cells of a large public survey
            return NOT_HEARD[0]
        if cell.lower() in MISSING or cell.lower() == "nan":
            return None
        try:
            dbm = float(parse_number(cell, self._layout.decimal_mark))
        except ValueError as error:
            raise ValueError(f"{radio}: {error}") from None
        if dbm in self._markers:
            return NOT_HEARD[0]
        if not -200 < dbm < 0:
            raise ValueError(f"{radio}: {cell} is not a strength in dBm, which lies between -200 and 0")
        return dbm

    def _filler(self, rows: Sequence[str]) -> list[float]:
        """The file's own marker, such as -110, if it has one: its lowest value, when far too many cells hold it."""
        cells = Counter(row[at] for row in map(self._layout.split, rows) for at in self.radios if at < len(row))
        values: Counter[float] = Counter()
        for cell, count in cells.items():
            with suppress(ValueError):
                values[float(parse_number(cell, self._layout.decimal_mark))] += count
        lowest, second, *_ = *sorted(value for value in values if -200 < value < 0), 0, 0
        return [lowest] if lowest <= -100 and values[lowest] >= 20 + 10 * values[second] else []


def survey_format(config: Config, name: str, head: Sequence[str], site: str | None) -> SurveyCsv | None:
    """The format of the file called `name` if it begins as a survey does, or else None.

    It is for `site` if one is named, or else for the radio site that has the most of its radios. Raises ValueError
    if that is ambiguous, or if the file has positions and no radio of any site.
    """
    stamp = os.path.getmtime(name) if os.path.isfile(name) else time.time()
    sites = config.sites.values() if site is None else [config.sites[site]]
    radio_sites = {one.name: one.settings for one in sites if isinstance(one.settings, RadioSettings)}
    layouts = {coordinates: _layout(head, coordinates) for coordinates in _POSITIONS if radio_sites}
    surveys = {
        one: SurveyCsv(one, settings, layout, head, int(stamp))
        for one, settings in radio_sites.items()
        if (layout := layouts[settings.coordinates])
    }
    if not surveys:
        for (one, settings), (coordinates, layout) in product(radio_sites.items(), layouts.items()):
            if layout and _radio_columns(layout, settings):
                raise ValueError(f'it is a survey with positions that need coordinates = "{coordinates}" for {one}')
        return None
    scores = {name: len(survey.radios) for name, survey in surveys.items()}
    if not any(scores.values()):
        if any(one.kind_name == "regression" for one in config.sites.values()) and site is None:
            return None
        raise ValueError(f"it is a survey, but no column is named after a radio in the nodes of {either([*scores])}")
    return surveys[best_site(scores, "it is a survey, which")]


def _layout(head: Sequence[str], coordinates: str) -> Layout | None:
    """The layout with its columns' usual names, if the header has a position in these coordinates."""
    for required in _POSITIONS[coordinates]:
        try:
            layout = Layout.find(head, required, ())
        except ValueError:
            continue
        if "kind" in layout.columns:
            return None
        columns = tuple(
            one if _ALIASES.get(one) in layout.columns else _ALIASES.get(one, one) for one in layout.columns
        )
        for column in _Point.__struct_fields__:
            if columns.count(column) > 1:
                raise ValueError(f"line {layout.header_line}: the column {column} appears twice")
        return replace(layout, columns=columns)
    return None


def _radio_columns(layout: Layout, settings: RadioSettings) -> dict[int, str]:
    """A column is a radio's by its name, in any case. With a single radio in `nodes`, `rss_dbm` is that one's too."""
    loosely = {column_name(name): name for name in settings.listed}
    if len(settings.nodes) == 1:
        loosely.setdefault("rss_dbm", settings.nodes[0].name)
    return {
        at: unguarded(cell) if unguarded(cell) in settings.listed else loosely[column]
        for at, (cell, column) in enumerate(zip(layout.header, layout.columns, strict=True))
        if column not in _Point.__struct_fields__ and (unguarded(cell) in settings.listed or column in loosely)
    }
