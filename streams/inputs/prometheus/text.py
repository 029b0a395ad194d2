"""Prometheus's text format, OpenMetrics, and what `promtool tsdb dump` prints: a sample on each line."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache

import numpy as np

from operators.batch import Floats
from streams.text.times import in_seconds

_NAME = r"[a-zA-Z_:][\w:]*+"
_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_LABEL = re.compile(rf"\s*+({_NAME}|{_QUOTED})\s*+(?:=\s*+({_QUOTED})\s*+)?(?:,|$)", re.ASCII)
_NUMBER = r"[+-]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:e[+-]?+\d++)?+|inf(?:inity)?+|nan)"
_SAMPLE = re.compile(
    rf"((?:{_NAME})?+\s*+\{{(?:[^\"}}]++|{_QUOTED})*+\}}|{_NAME}(?=\s))\s*+({_NUMBER})(?:\s++({_NUMBER}))?+(?:\s++#.*+)?+",
    re.ASCII | re.IGNORECASE,
)
_COMMENT = re.compile(rf"# (?:HELP|TYPE|UNIT) {_NAME} ", re.ASCII)
_MAX_CACHED_CHARACTERS = 2000
_SCRAPE_SECONDS = 60.0
"""How far time may step back in a file that is still in order: one scrape can begin before another and end after."""


def recognises(line: str) -> bool:
    """Whether a line is plainly of this format. A name and two numbers alone could be many a table's row."""
    return bool(_COMMENT.match(line) or ((found := _SAMPLE.fullmatch(line)) and found[1].endswith('"}')))


def parse_line(line: str) -> tuple[str, float, float | None]:
    """The series as written, the value, and the timestamp in whichever unit it has. Raises ValueError."""
    if not (found := _SAMPLE.fullmatch(line)):
        raise ValueError('this is not a sample of the form name{label="value"} number timestamp')
    return found[1], float(found[2]), None if found[3] is None else float(found[3])


def parse_name(written: str) -> tuple[str, Mapping[str, str]]:
    """The metric's name and the labels in `name{label="value"}`. Raises ValueError."""
    return (_parse_name if len(written) <= _MAX_CACHED_CHARACTERS else _parse_name.__wrapped__)(written)


@lru_cache(1 << 15)
def _parse_name(written: str) -> tuple[str, Mapping[str, str]]:
    name, _, inside = written.removesuffix("}").partition("{")
    labels, at, inside = {}, 0, inside.rstrip()
    while at < len(inside):
        if not (found := _LABEL.match(inside, at)) or not (found[2] or found[1].startswith('"')):
            raise ValueError(f'{inside[at : at + 40]!r} is not a label of the form name="value"')
        label, value = (found[1], found[2]) if found[2] else ("__name__", found[1])
        labels[_unquoted(label)], at = _unquoted(value), found.end()
    return labels.pop("__name__", name.strip()), {label: value for label, value in labels.items() if value}


def write_name(name: str, labels: Mapping[str, str]) -> str:
    """The inverse of `parse_name`."""
    escaped = {label: re.sub(r'[\\"]', r"\\\g<0>", value).replace("\n", r"\n") for label, value in labels.items()}
    return name + "{" + ",".join(f'{label}="{value}"' for label, value in sorted(escaped.items())) + "}"


def in_order(blocks: Iterable[bytes]) -> bool:
    """Whether runs of lines are in order of time, as scrapes are. A dump has one series after another."""
    latest = -np.inf
    for block in blocks:
        times = _times(block.split(b"\n"))
        fronts = np.fmax.accumulate(np.append(latest, times))
        if (times < fronts[1:] - _SCRAPE_SECONDS).any():
            return False
        latest = fronts[-1]
    return True


def by_time(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """The same lines, sorted in memory."""
    lines = [line for block in blocks for line in block.split(b"\n")]
    order = np.nan_to_num(_times(lines)).argsort(kind="stable")
    for start in range(0, len(lines), 20_000):
        yield b"\n".join([lines[at] for at in order[start : start + 20_000].tolist()])


def _times(lines: list[bytes]) -> Floats:
    """In seconds; NaN for a line that has none."""
    times = np.full(len(lines), np.nan)
    for at, line in enumerate(lines):
        with suppress(ValueError):
            times[at] = parse_line(line.decode("latin-1").strip())[2]
    return in_seconds(times)


def _unquoted(text: str) -> str:
    if not text.startswith('"'):
        return text
    return re.sub(r"\\(.)", lambda escape: "\n" if escape[1] == "n" else escape[1], text[1:-1])
