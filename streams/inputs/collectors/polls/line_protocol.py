"""InfluxDB's line protocol, as Telegraf writes it: `name,tag=a field=1i,other="text" 1767225600000000000`."""

import re
from typing import Any

import msgspec


class Metric(msgspec.Struct, gc=False):
    """One of Telegraf's measurements, in the shape of its JSON."""

    name: str = ""
    tags: dict[str, str] = {}
    fields: dict[str, Any] | None = None
    timestamp: float | str | None = None
    metrics: "list[Metric] | None" = None
    """Set in place of all the others for a batch."""


# No repetition gives anything back, so a match takes time in proportion to the line.
_NAME = r"(?:[^\\, ]++|\\.)++"
_KEY = r"(?:[^\\,= ]++|\\.)++"
_VALUE = r'"(?:[^\\"]++|\\.)*+"|[^", ]++'
_TAG = re.compile(rf",({_KEY})=({_NAME})")
_FIELD = re.compile(rf",({_KEY})=({_VALUE})")
_LINE = re.compile(
    rf"({_NAME})((?:,{_KEY}={_NAME})*+) ++({_KEY}=(?:{_VALUE})(?:,{_KEY}=(?:{_VALUE}))*+)(?: ++(-?[0-9]{{1,19}}))?"
)
_NUMBER = re.compile(r"(-?[0-9]{1,20})[iu]|[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")
_FLAGS = {"t": True, "true": True, "f": False, "false": False}
_ESCAPE, _STRING_ESCAPE = re.compile(r"\\([, =])"), re.compile(r'\\(["\\])')


def parse(line: str) -> Metric:
    """Numbers with `i` or `u` become integers, and all others floats. Raises ValueError with the cause."""
    if not (parts := _LINE.fullmatch(line)):
        raise ValueError("this is neither JSON nor line protocol (name,tag=value field=value time)")
    name, tags, fields, timestamp = parts.groups()
    return Metric(
        _plain(name),
        {_plain(key): _plain(value) for key, value in _TAG.findall(tags)},
        {_plain(key): _value(key, value) for key, value in _FIELD.findall(f",{fields}")},
        None if timestamp is None else float(timestamp),
    )


def _plain(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _value(key: str, text: str) -> object:
    if text[0] == '"':
        return _STRING_ESCAPE.sub(r"\1", text[1:-1])
    if number := _NUMBER.fullmatch(text):
        return int(number[1]) if number[1] else float(text)
    if text.lower() in _FLAGS:
        return _FLAGS[text.lower()]
    raise ValueError(f"{key[:60]}: {text[:60]!r} is not a number, a flag or quoted text")
