"""Works out a radio site from the files of a survey: its radios, its area, its slot and what the columns hold."""

import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC
from itertools import pairwise
from pathlib import Path

import numpy as np

from operators.batch import Floats
from operators.radio.frame import are_near
from operators.radio.settings import Radio
from operators.schema import MAX_NAME_LENGTH
from operators.words import count
from streams.errors import UserError
from streams.inputs.surveys.columns import MARKERS, Columns, fillers
from streams.inputs.surveys.reader import AXES, bare, strengths
from streams.inputs.surveys.tracks import Fix, Point, epoch, fix_at, is_gpx, read_track
from streams.text.encoding import decode, pieces, read_text
from streams.text.table import read_table, unguarded
from streams.text.times import show_duration, show_time
from streams.tools.discover.draft import Draft, slot_for
from streams.tools.discover.report import Report, listed

RADIOS = "radios.csv"
LEAST_READINGS, MAX_RADIOS = 3, 1_000
"""A drive through a town hears thousands of access points once or twice, which is too little to map them."""
MAPS = 100
"""About how many times a replay of the survey writes its maps."""
MAX_SLOT, MAX_LATE_SLOTS = 60, 10_000
MARGIN = 0.03
LONE_RADIO = "radio"
NO_SURVEY = "has no header with x and y, with lat and lon, or with a time and strengths in dBm"


@dataclass
class _Walk:
    """What the rows of one file hold."""

    name: str
    columns: Columns
    places: list[tuple[float, float]] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    readings: Counter[str] = field(default_factory=Counter)
    markers: list[float] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    zoneless: bool = False


def is_survey(name: str) -> bool:
    """Whether a source is a file of a survey, or a track. A pipe is neither, since it cannot be read twice."""
    if not os.path.isfile(name):
        return False
    text = decode(next(pieces(name), b""))
    try:
        columns = _columns(text.split("\n", 1000)[:1000], None)
    except ValueError:
        return True
    if columns and not _axes(columns):
        return bool(_radio_columns(columns, _rows(columns, text.split("\n", 1000)[:1000])))
    return is_gpx(text) or (columns is not None and not text.lstrip().startswith(("{", "[")))


def draft(
    names: Sequence[str], site: str | None, radio: str | None, folder: Path, report: Report
) -> tuple[Draft, list[str]]:
    """The site for these surveys and tracks, and the names of the surveys. Raises UserError."""
    surveys, tracks = _sorted_out(names, radio)
    own_axes = {_axes(columns) for columns in surveys.values()} - {None}
    axes = next(iter(own_axes), None) or (_track_axes(tracks[0]) if tracks else None)
    if axes is None:
        raise UserError(
            f"{next(iter(surveys))} has no columns x and y, or lat and lon; name a GPX or CSV track beside it"
        )
    if len(own_axes) > 1:
        raise UserError("some of the surveys are in degrees and some are not; give each sort a site of its own")
    try:
        fixes = sorted((fix for name in tracks for fix in read_track(name, axes, UTC)), key=lambda fix: fix.time)
    except ValueError as error:
        raise UserError(str(error)) from None
    walks = [_walk(name, columns, axes, fixes) for name, columns in surveys.items()]
    for walk in walks:
        _describe(walk, report)
    heading, found = f"radio.{site or 'survey'}", Draft()
    slot, lateness, every = _timing(walks)
    found.add(heading, slot, lateness, nodes=(RADIOS, _radios(walks, folder, report)))
    section = found.sections[heading]
    section |= {"coordinates": "degrees"} if "lat" in axes else {}
    section["area"] = _area(np.array([place for walk in walks for place in walk.places]), "lat" in axes, report)
    first = walks[0].columns
    roles = [role for role in first.roles if first.long or role not in ("radio", "rss_dbm")]
    if named := {role: first.header(role) for role in roles if first.header(role).lower() != role}:
        section["columns"] = named
    if markers := sorted({marker for walk in walks for marker in walk.markers}):
        section["not_heard"] = markers
        report.inferred.append(
            f"{listed(f'{one:g}' for one in markers)} stands for not heard, since so many cells hold it."
        )
    if tracks:
        section["tracks"] = [{"file": str(Path(name).absolute())} for name in tracks]
    if every > 1:
        section["emit_every"] = every
    if any(walk.zoneless for walk in walks):
        found.defaults["timezone"] = "UTC"
        report.unsettled.append("The times name no zone. They are read as UTC unless you set another timezone.")
    return found, list(surveys)


def _sorted_out(names: Sequence[str], radio: str | None) -> tuple[dict[str, Columns], list[str]]:
    """The files that hold readings, with their columns, and those that are tracks."""
    surveys, tracks = {}, []
    for name in names:
        head = (text := read_text(name)).split("\n", 1000)[:1000]
        try:
            columns = None if is_gpx(text) else _columns(head, None)
            if columns and (columns.long or _radio_columns(columns, _rows(columns, head))):
                columns = surveys[name] = _columns(head, radio) or columns
                if radio and not columns.long:
                    raise ValueError("--radio needs a column of strengths, named such as rss_dbm, RSSI or RSRP")
            else:
                tracks.append(name)
        except ValueError as error:
            raise UserError(f"{name}: {error}") from None
    if not surveys:
        raise UserError(f"{names[0]} has positions, but no column of strengths in dBm, which lie between -200 and 0")
    return surveys, tracks


def _columns(head: Sequence[str], radio: str | None) -> Columns | None:
    named = {"radio": radio} if radio else {}
    for needed in (AXES["degrees"], AXES["plain"], ["time"]):
        if columns := Columns.find(head, needed, named):
            if "lat" in needed and _are_lengths(columns, head):
                return Columns.find(
                    head, AXES["plain"], named | {"x": columns.header("lon"), "y": columns.header("lat")}
                )
            return columns
    return None


def _are_lengths(columns: Columns, head: Sequence[str]) -> bool:
    """Some public surveys call projected metres latitude and longitude."""
    latitudes = strengths(columns, _rows(columns, head), columns.roles["lat"])
    return bool(latitudes) and all(abs(value) > 180 for value in latitudes)


def _axes(columns: Columns) -> tuple[str, str] | None:
    return next((axes for axes in (AXES["degrees"], AXES["plain"]) if {*axes} <= columns.roles.keys()), None)


def _track_axes(name: str) -> tuple[str, str] | None:
    columns = None if is_gpx(text := read_text(name)) else _columns(text.split("\n", 1000)[:1000], None)
    return _axes(columns) if columns else AXES["degrees"]


def _rows(columns: Columns, lines: Sequence[str]) -> list[list[str]]:
    return [cells for line in lines[columns.layout.header_line :] if (cells := columns.cells(line))]


def _radio_columns(columns: Columns, rows: Sequence[Sequence[str]]) -> dict[int, str]:
    """The columns that hold strengths, each with its radio's name."""
    if "rss_dbm" in columns.roles:
        return {columns.roles["rss_dbm"][0]: LONE_RADIO}
    radios = {}
    for at in columns.others:
        values = strengths(columns, rows, [at])
        heard = sum(number for value, number in values.items() if -200 < value <= -20)
        if heard and heard >= 0.8 * sum(number for value, number in values.items() if value not in MARKERS):
            radios[at] = bare(unguarded(columns.layout.header[at]))
    return radios


def _walk(name: str, columns: Columns, axes: Sequence[str], fixes: Sequence[Fix]) -> _Walk:
    lines, walk = read_text(name).split("\n"), _Walk(name, columns)
    numbered = list(_numbered(columns, lines))
    radios = _radio_columns(columns, rows := [cells for _, cells in numbered])
    walk.markers = [] if columns.long else fillers(strengths(columns, rows, radios))
    for number, cells in numbered:
        try:
            point = columns.layout.convert(cells, Point, {} if "time" in columns.roles else {"time": 0})
            time, (x, y) = epoch(point.time, UTC), (getattr(point, axis) for axis in axes)
            if x is None and y is None and fixes:
                if (fix := fix_at(fixes, time)) is None:
                    span = f"{show_time(fixes[0].time)} to {show_time(fixes[-1].time)}"
                    raise ValueError(f"the track, which lasts from {span}, has no position at {show_time(time)}")
                x, y = fix.x, fix.y
            if x is None or y is None or ("lat" in axes and x == y == 0):
                raise ValueError("it has no position")
            heard = [
                columns.radio(cells) if columns.long else radio
                for at, radio in radios.items()
                if -200 < (dbm := columns.strength(cells[at]) or 0) < 0 and dbm not in walk.markers
            ]
        except (ValueError, IndexError) as error:
            walk.faults.append(f"line {number}: {'the row is cut short' if isinstance(error, IndexError) else error}")
            continue
        walk.places.append((x, y))
        walk.times.append(time)
        walk.readings.update(radio for radio in heard if 0 < len(radio) <= MAX_NAME_LENGTH)
        walk.zoneless = walk.zoneless or _is_zoneless(point.time)
    if not walk.readings:
        cause = f"; {walk.faults[0]}" if walk.faults else ", which lies between -200 and 0"
        raise UserError(f"{name}: no row has both a position and a strength in dBm{cause}")
    return walk


def _numbered(columns: Columns, lines: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines, 1):
        if number > columns.layout.header_line and (cells := columns.cells(line)):
            yield number, cells


def _is_zoneless(time: float | str) -> bool:
    try:
        epoch(time, None)
    except ValueError:
        return True
    return False


def _describe(walk: _Walk, report: Report) -> None:
    columns, readings = walk.columns, count(walk.readings.total(), "reading")
    if columns.long:
        form = f"a row for each, with the radio in {columns.header('radio')} and dBm in {columns.header('rss_dbm')}"
    else:
        form = "a column for each radio"
    report.inferred.append(f"{walk.name} has {readings} of {count(len(walk.readings), 'radio')}: {form}.")
    if not columns.long and "rss_dbm" in columns.roles:
        report.unsettled.append(
            f"All of {columns.header('rss_dbm')} is taken to be one radio. If a column tells several apart, name it"
            " with --radio."
        )
    if "time" in columns.roles and max(walk.times) < 1e8:
        report.unsettled.append(
            f"{columns.header('time')} holds small numbers, which are read as seconds since 1970. If they are a"
            " spreadsheet's days, export them as dates."
        )
    if walk.faults:
        report.unsettled.append(f"{count(len(walk.faults), 'row')} of {walk.name} will be rejected; {walk.faults[0]}.")


def _radios(walks: Sequence[_Walk], folder: Path, report: Report) -> list[Radio]:
    """The radios that were heard often enough. Those in the folder's table stay, with what the user says of them."""
    readings = sum((walk.readings for walk in walks), Counter[str]())
    least = min(LEAST_READINGS, max(readings.values()))
    names = [name for name, number in readings.most_common(MAX_RADIOS) if number >= least]
    if rare := len(readings) - len(names):
        report.inferred.append(f"The {count(rare, 'radio')} heard least cannot be mapped, and will be left out.")
    given = {radio.name: radio for radio in read_table(folder / RADIOS, Radio)[0]} if (folder / RADIOS).exists() else {}
    radios = {name: Radio(name=name) for name in sorted(names)} | given
    if any(radio.x is None and radio.lat is None for radio in radios.values()):
        report.unsettled.append(f"The radios' positions will be estimated. Any that you know can be added to {RADIOS}.")
    return list(radios.values())


def _timing(walks: Sequence[_Walk]) -> tuple[int, float | None, int]:
    """The slot, a lateness for rows that are out of order, and the slots between two maps."""
    times = sorted({time for walk in walks for time in walk.times})
    late = max(float((np.maximum.accumulate(walk.times) - walk.times).max()) for walk in walks)
    walked = sum(min(after - before, MAX_SLOT) for before, after in pairwise(times))
    slot = max(slot_for(min(walked / MAPS, MAX_SLOT)), slot_for(1.1 * late / MAX_LATE_SLOTS))
    if late > MAX_LATE_SLOTS * slot * 0.95:
        raise UserError(f"some rows are {show_duration(late)} older than rows above them; sort the file by time")
    return slot, late + 2 * slot if late > slot else None, round(len({time // slot for time in times}) / MAPS)


def _area(places: Floats, degrees: bool, report: Report) -> list[float]:
    """The box round the places, with a margin, and without the few that a bad fix has put far from all others."""
    scale = np.array([math.cos(math.radians(np.median(places[:, 1]))), 1] if degrees else [1, 1])
    if degrees and np.ptp(places[:, 0]) > 180:
        places[:, 0] += 360 * np.round((places[0, 0] - places[:, 0]) / 360)
    near = are_near(places * scale)
    if not near.all():
        report.unsettled.append(f"The area leaves out {count(int((~near).sum()), 'row')} far from all the others.")
    low, high = places[near].min(axis=0), places[near].max(axis=0)
    side = float(((high - low) * scale).max()) or (1e-3 if degrees else 10)
    margin = np.maximum(MARGIN * side / scale, (0.1 * side / scale - (high - low)) / 2)
    box = np.append(low - margin, high + margin)
    if degrees:
        box[::2] = (box[::2] + 180) % 360 - 180
    area: list[float] = box.round(3 - math.floor(math.log10(side))).tolist()
    return area
