"""Reads a survey's CSV file as samples. A row holds either one reading, or a reading for each radio."""

import os
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import tzinfo
from typing import Any

from operators.radio.samples import NOT_HEARD, Rss
from operators.radio.settings import RadioSettings
from operators.words import either
from streams.config import Config
from streams.core.samples.lines import MAX_LINE_BYTES, Lines
from streams.core.samples.native import too_long
from streams.core.samples.reading import Fault, Note, Reading
from streams.inputs.site_choice import best_site
from streams.inputs.surveys.columns import MARKERS, Columns, fillers
from streams.inputs.surveys.tracks import Point, Tracks
from streams.text.encoding import decode
from streams.text.table import column_name, unguarded

MAX_MARKED_RADIOS = 64
"""In a file with more radios, nearly all cells say "not heard", and those are not worth a sample each."""
AXES = {"plain": ("x", "y"), "degrees": ("lon", "lat")}


class _Unplaced(ValueError):
    """A row whose position is unknown or cannot be right."""


class SurveyCsv:
    """Gives an `rss` sample, marked as `survey`, for each reading of a radio in the site's `nodes`."""

    name = "survey"

    def __init__(
        self,
        site: str,
        settings: RadioSettings,
        columns: Columns,
        head: Sequence[str],
        stamp: float,
        zone: tzinfo | None,
    ) -> None:
        """`head` is the file's first lines, and `stamp` the time of all rows if it has no column for that."""
        self._site, self._settings, self._columns = site, settings, columns
        self._listed = {column_name(name): name for name in settings.listed}
        self._tracks = Tracks(settings, zone) if settings.tracks and "time" in columns.roles else None
        self._given = {} if "time" in columns.roles else {"time": stamp}
        self._wide = {} if columns.long else self._radio_columns()
        used = [*self._wide] or [at for role in ("radio", "rss_dbm") for at in columns.roles.get(role, ())]
        self._least_cells = max(used, default=0) + 1
        rows = [cells for line in head[columns.layout.header_line :] if (cells := columns.cells(line))]
        named = (columns.radio(row) for row in rows if columns.long and len(row) >= self._least_cells)
        self.radios = {*self._wide.values(), *filter(None, map(self._radio, named))}
        """The site's radios that the head of the file names."""
        self._markers = {*MARKERS, *settings.not_heard, *fillers(strengths(columns, rows, self._wide))}
        self._keeps_markers = not self._given and len(self._wide) <= MAX_MARKED_RADIOS
        self._strays = [columns.layout.header[at] for at in columns.others if self._wide and at not in self._wide]

    def read(self, lines: Lines) -> Reading:
        layout, reading, indices = self._columns.layout, Reading(), []
        for index, (number, line) in enumerate(zip(lines.positions.tolist(), lines.split, strict=True)):
            if len(line) > MAX_LINE_BYTES:
                reading.faults.append(too_long(index))
            elif number == layout.header_line:
                reading.notes.update(Note(self._site, "other_column", cell[:200]) for cell in self._strays)
            elif number > layout.header_line and (cells := self._columns.cells(decode(line))):
                try:
                    samples = self._samples(cells, reading.notes)
                except ValueError as error:
                    reason = "missing_field" if str(error).endswith(" is missing") else "bad_value"
                    reason = "bad_position" if isinstance(error, _Unplaced) else reason
                    reading.faults.append(Fault(index, reason, str(error), self._site))
                else:
                    reading.samples += samples
                    indices += [index] * len(samples)
        reading.lines = indices
        return reading

    def _samples(self, cells: Sequence[str], notes: Counter[Note]) -> list[Rss]:
        """Raises ValueError with the column and the cause."""
        columns = self._columns
        point = columns.layout.convert(cells, Point, self._given)
        if len(cells) < self._least_cells:
            raise ValueError(f"{len(cells)} cells under {len(columns.layout.columns)} columns; the row is cut short")
        radios = self._wide
        if columns.long:
            if (radio := self._radio(name := columns.radio(cells))) is None:
                notes[Note(self._site, "other_radio", name[:200])] += 1
                return []
            radios = {columns.roles["rss_dbm"][0]: radio}
        place = self._place(point)
        heard = [(radio, dbm) for at, radio in radios.items() if (dbm := self._dbm(cells[at], radio)) is not None]
        if columns.long and not heard:
            notes[Note(self._site, "not_heard")] += 1
        if not self._keeps_markers and (unheard := sum(dbm == NOT_HEARD[0] for _, dbm in heard)):
            notes[Note(self._site, "not_heard")] += unheard
            heard = [(radio, dbm) for radio, dbm in heard if dbm != NOT_HEARD[0]]
        return [
            Rss(site=self._site, time=point.time, tx=radio, rx=point.rx, rss_dbm=dbm, survey=True, **place)
            for radio, dbm in heard
        ]

    def _place(self, point: Point) -> dict[str, Any]:
        """The fields of a sample that say where its receiver was."""
        settings, floor = self._settings, point.floor
        (east, north), (x, y) = settings.axes, (getattr(point, axis) for axis in settings.axes)
        if x is None and y is None and self._tracks:
            try:
                _, x, y, level = self._tracks.at(point.rx, point.time)
            except ValueError as error:
                raise _Unplaced(error) from None
            floor = level if floor is None else floor
        if x is None or y is None:
            raise ValueError(f"{east if x is None else north} is missing")
        if settings.area and (x or y) and settings.is_far(x, y):
            raise _Unplaced(
                f"{east} {x:.10g}, {north} {y:.10g} is far outside the area {[*settings.area]}; widen that,"
                " or check the file's unit and the order of its columns"
            )
        return {f"rx_{east}": x, f"rx_{north}": y, "rx_z": point.z, "rx_floor": floor}

    def _dbm(self, cell: str, radio: str) -> float | None:
        """None for an empty cell, and the first of `NOT_HEARD` for any marker."""
        try:
            dbm = self._columns.strength(cell)
        except ValueError as error:
            raise ValueError(f"{radio}: {error}") from None
        if dbm in self._markers:
            return NOT_HEARD[0]
        if dbm is not None and not -200 < dbm < 0:
            raise ValueError(f"{radio}: {cell} is not a strength in dBm, which lies between -200 and 0")
        return dbm

    def _radio(self, name: str) -> str | None:
        """The radio in `nodes` that has this name, in any case."""
        return name if name in self._settings.listed else self._listed.get(column_name(name))

    def _radio_columns(self) -> dict[int, str]:
        """With a single radio in `nodes`, a column such as `rss_dbm` is that one's too."""
        columns, nodes = self._columns, self._settings.nodes
        names = {at: unguarded(columns.layout.header[at]) for at in columns.others}
        radios = {at: radio for at, name in names.items() if (radio := self._radio(name) or self._radio(bare(name)))}
        return radios or {at: nodes[0].name for at in columns.roles.get("rss_dbm", ()) if len(nodes) == 1}


def bare(header: str) -> str:
    """The header of a radio's column without its unit."""
    return header[:-5].rstrip() if header.lower().endswith(("(dbm)", "[dbm]")) else header


def strengths(columns: Columns, rows: Iterable[Sequence[str]], chosen: Iterable[int]) -> Counter[float]:
    """How often each number stands in the chosen columns."""
    values: Counter[float] = Counter()
    for cell, count in Counter(row[at] for row in rows for at in chosen if at < len(row)).items():
        with suppress(ValueError):
            if (value := columns.strength(cell)) is not None:
                values[value] += count
    return values


def survey_format(config: Config, name: str, head: Sequence[str], site: str | None) -> SurveyCsv | None:
    """The format of the file called `name` if it begins as a survey does, or else None.

    It is for `site` if one is named, or else for the radio site that has the most of its radios. Raises ValueError
    if that is ambiguous, or if the file has positions and no radio of any site.
    """
    stamp = int(os.path.getmtime(name) if os.path.isfile(name) else time.time())
    sites = config.sites.values() if site is None else [config.sites[site]]
    radio_sites = {one.name: one.settings for one in sites if isinstance(one.settings, RadioSettings)}

    def survey(one: str, needed: Sequence[str]) -> SurveyCsv | None:
        columns = _columns(head, needed, radio_sites[one])
        return SurveyCsv(one, radio_sites[one], columns, head, stamp, config.timezone) if columns else None

    surveys = {one: found for one, settings in radio_sites.items() if (found := survey(one, settings.axes))}
    for one in () if surveys else radio_sites:
        for coordinates, axes in AXES.items():
            if (found := survey(one, axes)) and found.radios:
                raise ValueError(f'it is a survey with positions that need coordinates = "{coordinates}" for {one}')
        if (found := survey(one, ["time"])) and found.radios and not _holds_links(head):
            if radio_sites[one].tracks:
                surveys[one] = found
            elif len(sites) == len(radio_sites):
                raise ValueError(f"it is a survey with no positions; add their columns, or give {one} tracks")
    if not surveys:
        return None
    scores = {name: len(survey.radios) for name, survey in surveys.items()}
    if not any(scores.values()):
        if any(one.kind_name == "regression" for one in config.sites.values()) and site is None:
            return None
        if len(surveys) == 1 and radio_sites[only := next(iter(surveys))].columns.radio:
            return surveys[only]  # whose listed radios may come later in the file
        raise ValueError(
            f"it is a survey, but no column is named after a radio in the nodes of {either([*scores])}, nor does a"
            " row name one; tomostream discover can write a site for it"
        )
    return surveys[best_site(scores, "it is a survey, which")]


def _columns(head: Sequence[str], needed: Sequence[str], settings: RadioSettings) -> Columns | None:
    """The setting `columns` holds for a file that has them all. Another file of the site has the usual names."""
    with suppress(ValueError):
        if columns := Columns.find(head, needed, settings.columns.named()):
            return columns
    return Columns.find(head, needed, {})


def _holds_links(head: Sequence[str]) -> bool:
    """Whether it is a plain CSV of samples, whose rows name both ends."""
    columns = Columns.find(head, ["time"], {})
    return bool(columns and columns.long and "rx" in columns.roles and columns.header("radio").lower() == "tx")
