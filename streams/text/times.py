"""Instants and durations, read and written."""

import math
import re
import warnings
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from functools import lru_cache

import numpy as np

from operators.batch import Floats

LAST_TIME = 1e10
"""The year 2286."""

_UNITS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_SPELLINGS = {"sec": "s", "second": "s", "min": "m", "minute": "m", "hr": "h", "hour": "h", "day": "d", "week": "w"}
_TERM = re.compile(r"(\d+(?:[.,]\d+)?)\s*([a-z]+)\s*")


def in_seconds(times: Floats) -> Floats:
    """Epoch times in seconds, whether they came in seconds, milliseconds, microseconds or nanoseconds.

    A finer unit must give a time after 2001. So a date written as one number, such as 202601011200, stays absurd.
    """
    if not (times >= LAST_TIME).any():
        return times
    finer = [1e3, 1e6, 1e9]
    units: Floats = np.select([(times >= 1e9 * unit) & (times < LAST_TIME * unit) for unit in finer], finer, 1.0)
    return times / units


@lru_cache(maxsize=4096)
def parse_time(text: str, zone: tzinfo | None) -> float:
    """Epoch time of a number or a date. Raises ValueError with the cause rather than guess a zone or a month."""
    if len(text) > 100:
        raise ValueError(f"{text[:20]!r}... is not a time")
    if re.fullmatch(r"\s*[+-]?[\d.]+([eE][+-]?\d+)?\s*", text) and text.count(".") <= 1:
        return float(text)
    try:
        moment = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        moment = _spelled(text.strip())
    if moment.tzinfo is None:
        if zone is None:
            raise ValueError(f'{text!r} has no time zone: add Z or an offset, or set timezone = "UTC" in the config')
        moment = moment.replace(tzinfo=zone)
        if moment.timestamp() != moment.replace(fold=1).timestamp():
            raise ValueError(f"{text!r} is skipped or repeated when the clocks change in {zone}: add an offset")
    return moment.timestamp()


def _spelled(text: str) -> datetime:
    from dateutil import parser

    # Two readings that differ in every guess agree only if nothing was guessed.
    year_first, dotted = bool(re.match(r"\d{4}\D", text)), bool(re.match(r"\d\d?\.\d\d?\.\d{4}", text))
    # dateutil reads "UTC+2" as POSIX does, two hours behind; people mean ahead.
    plain = re.sub(r"(?i)\b(?:UTC|GMT)(?=[+-]\d)", "", text)
    if unknown := set(re.findall(r"(?<![A-Za-z])[A-Z]{1,4}T\b", plain)) - {"GMT", "OCT", "SAT", "SEPT"}:
        raise ValueError(f"{text!r} names the zone {unknown.pop()}, which is ambiguous: write an offset")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            first = parser.parse(plain, default=datetime(2000, 1, 1), dayfirst=dotted)
            second = parser.parse(plain, default=datetime(2004, 3, 3), dayfirst=not year_first)
        first.utcoffset()
    except (ValueError, ArithmeticError, Warning):
        raise ValueError(f"{text!r} is not a time: write epoch seconds or 2026-01-31T12:00:00Z") from None
    if first != second or str(first.year) not in text:
        raise ValueError(f"{text!r} leaves the year, month or day in doubt: write it as 2026-01-31T12:00:00Z")
    return first


def parse_duration(text: str) -> float:
    """Seconds in "90s", "1h30m" or "forever". Raises ValueError."""
    rest, seconds = text.strip().lower(), 0.0
    if rest == "forever":
        return math.inf
    while term := _TERM.match(rest):
        unit = _SPELLINGS.get(term[2].removesuffix("s"), term[2])
        if unit not in _UNITS:
            break
        seconds += float(term[1].replace(",", ".")) * _UNITS[unit]
        if not (rest := rest[term.end() :]):
            return seconds
    raise ValueError(f'{text!r} is not a duration: write a number and a unit ({", ".join(_UNITS)}), such as "5m"')


def parse_moment(text: str, now: float) -> float:
    """Epoch time of "now", of a duration before now, or of a time, which is local unless it says. Raises ValueError."""
    from dateutil import tz

    if text.strip().lower() == "now":
        return now
    with suppress(ValueError):
        if (moment := now - parse_duration(text)) >= 0:
            return moment
    try:
        moment = float(in_seconds(np.array([parse_time.__wrapped__(text, tz.tzlocal())]))[0])
    except (ValueError, OverflowError):
        moment = math.nan
    # A small number is a duration that lacks its unit, or a date without its dashes, rather than a time in the 1970s.
    if not 1e8 <= moment < LAST_TIME:
        raise ValueError(f"{text!r} is neither a time such as 2026-01-31T12:00:00Z nor a duration such as 7d")
    return moment


def show_duration(seconds: float) -> str:
    """A duration in the largest unit that suits it."""
    if math.isinf(seconds):
        return "forever"
    unit = next((unit for unit in "dhms" if seconds >= 2 * _UNITS[unit] or seconds == _UNITS[unit]), "s")
    return f"{round(seconds / _UNITS[unit], 3 if unit == 's' else 1):g}{unit}"


def show_time(seconds: float) -> str:
    """RFC 3339, in UTC."""
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")
