"""Where a device was at each time, from a GPX or CSV file. It places readings that have only a time."""

import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from datetime import UTC, tzinfo
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from operators.radio.samples import Coordinate, Floor, Latitude, Longitude
from operators.radio.settings import RadioSettings
from operators.schema import Name, Row, Time
from streams.errors import UserError
from streams.inputs.surveys.columns import Columns
from streams.text.encoding import read_text
from streams.text.table import data_rows
from streams.text.times import in_seconds, parse_time, show_time

MAX_GAP_SECONDS = 120
"""A device is taken to go straight between two fixes that are at most this far apart."""
NEAR_SECONDS = 5
"""Otherwise a fix holds for this long before and after its time."""
SURVEYOR = "survey"
"""The receiver's name in a file that has no column `rx`."""


class Point(Row, frozen=True, kw_only=True):
    """Where and when a row of a survey or of a track was measured."""

    time: Time
    rx: Name = SURVEYOR
    x: Coordinate | None = None
    y: Coordinate | None = None
    lat: Latitude | None = None
    lon: Longitude | None = None
    z: Coordinate | None = None
    floor: Floor | None = None


class Fix(NamedTuple):
    """In degrees, x is the longitude."""

    time: float
    x: float
    y: float
    floor: float | None = None


class Tracks:
    """The tracks in a site's settings."""

    def __init__(self, settings: RadioSettings, zone: tzinfo | None) -> None:
        """Raises ValueError with the file and the cause."""
        self._zone, self._fixes = zone, dict[str, list[Fix]]()
        for track in settings.tracks:
            fixes = self._fixes.setdefault((track.device or "").lower(), [])
            fixes += read_track(track.file, settings.axes, zone)
            fixes.sort(key=lambda fix: fix.time)

    def names(self, device: str) -> bool:
        """Whether a track is said to be this device's."""
        return device.lower() in self._fixes

    def at(self, device: str, time: float | str) -> Fix:
        """Where a device was, by its own tracks or else by those that name none. Raises ValueError with the cause."""
        if not (fixes := self._fixes.get(device.lower()) or self._fixes.get("")):
            raise ValueError(f"the row has no position, and no track is of {device}")
        if (fix := fix_at(fixes, seconds := epoch(time, self._zone))) is not None:
            return fix
        if fixes[0].time < seconds < fixes[-1].time:
            raise ValueError(f"the track has a gap of more than {MAX_GAP_SECONDS} seconds at {show_time(seconds)}")
        span = f"{show_time(fixes[0].time)} to {show_time(fixes[-1].time)}"
        raise ValueError(f"the track lasts from {span}, and this is at {show_time(seconds)}; check the time zones")


def fix_at(fixes: Sequence[Fix], time: float) -> Fix | None:
    """The place at a time, among fixes in their order; None if they do not say."""
    at = bisect_left(fixes, time, key=lambda fix: fix.time)
    before, after = fixes[max(at - 1, 0)], fixes[min(at, len(fixes) - 1)]
    nearest = min(before, after, key=lambda fix: abs(fix.time - time))
    if not 0 < after.time - before.time <= MAX_GAP_SECONDS:
        return nearest if abs(nearest.time - time) <= NEAR_SECONDS else None
    share = (time - before.time) / (after.time - before.time)
    return Fix(time, before.x + share * (after.x - before.x), before.y + share * (after.y - before.y), nearest.floor)


def epoch(time: float | str, zone: tzinfo | None) -> float:
    """A sample's time in epoch seconds. Raises ValueError."""
    seconds = float(in_seconds(np.array([parse_time(time, zone) if isinstance(time, str) else time]))[0])
    if not 0 <= seconds < 1e10:
        raise ValueError(f"{time} is not a time")
    return seconds


def is_gpx(text: str) -> bool:
    """Whether a file begins as GPX does."""
    return bool(re.search(r"<(\w+:)?gpx[\s>]", text[:5000]))


def read_track(path: str, axes: Sequence[str], zone: tzinfo | None) -> list[Fix]:
    """The fixes of a file, in their order of time. Raises ValueError with the file and the cause."""
    try:
        text = read_text(path)
        if is_gpx(text) and "lat" not in axes:
            raise ValueError('GPX is in degrees, so the site needs coordinates = "degrees"')
        fixes = list(_gpx(text) if is_gpx(text) else _csv(text.split("\n"), axes, zone))
    except UserError as error:
        raise ValueError(str(error)) from None
    except (ValueError, ElementTree.ParseError) as error:
        raise ValueError(f"{path}: {error}") from None
    if not (fixes := [fix for fix in fixes if fix.x or fix.y or "x" in axes]):
        raise ValueError(f"{path}: no point of the track has both a time and a position")
    return sorted(fixes, key=lambda fix: fix.time)


def _gpx(text: str) -> Iterator[Fix]:
    for number, point in enumerate(ElementTree.fromstring(text.lstrip()).iterfind(".//{*}trkpt"), 1):
        if time := point.findtext("{*}time", "").strip():
            try:
                fix = Fix(epoch(time, UTC), float(point.get("lon", "")), float(point.get("lat", "")))
                if not (abs(fix.x) <= 180 and abs(fix.y) <= 90):
                    raise ValueError(f"{fix.y}, {fix.x} is no latitude and longitude")
            except ValueError as error:
                raise ValueError(f"point {number}: {error}") from None
            yield fix


def _csv(lines: Sequence[str], axes: Sequence[str], zone: tzinfo | None) -> Iterator[Fix]:
    if (columns := Columns.find(lines, ["time", *axes], {})) is None:
        raise ValueError(f"a track is GPX, or CSV with the columns time, {' and '.join(axes)}")
    for number, cells in data_rows(lines, columns.layout):
        try:
            point = columns.layout.convert(columns.tidied(cells), Point)
            x, y = (getattr(point, axis) for axis in axes)
            if x is not None and y is not None:
                yield Fix(epoch(point.time, zone), x, y, point.floor)
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
