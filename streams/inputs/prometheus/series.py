"""A time series as arrays, and the PromQL that selects some."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from operators.batch import Floats

_STRING = r""""(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+'|`[^`]*+`"""
_MATCHER = rf"\s*(?:[a-zA-Z_]\w*|{_STRING})\s*(?:=~|!~|!=|=)\s*(?:{_STRING})\s*"
_MATCHERS = re.compile(rf"{_MATCHER}(?:,{_MATCHER})*", re.ASCII)


@dataclass(frozen=True)
class Series:
    """The raw samples of one series, in order of time. `labels` lacks `__name__`, and `times` are epoch seconds."""

    name: str
    labels: Mapping[str, str]
    times: Floats
    values: Floats

    def between(self, start: float, end: float) -> "Series":
        """The samples after `start`, up to and including `end`."""
        first, last = self.times.searchsorted([start, end], "right")
        return Series(self.name, self.labels, self.times[first:last], self.values[first:last])


def joined(pieces: Iterable[Series]) -> list[Series]:
    """One series for each name and set of labels, from pieces that come in order of time."""
    groups: dict[tuple[str, frozenset[tuple[str, str]]], list[Series]] = {}
    for piece in pieces:
        groups.setdefault((piece.name, frozenset(piece.labels.items())), []).append(piece)
    return [
        Series(name, own[0].labels, np.concatenate([s.times for s in own]), np.concatenate([s.values for s in own]))
        for (name, _), own in groups.items()
    ]


def parse_matchers(text: str) -> str:
    """Label matchers such as `{job="snmp"}`, without their optional braces. Raises ValueError."""
    matchers = text.strip()
    if matchers.startswith("{") and matchers.endswith("}"):
        matchers = matchers[1:-1]
    matchers = matchers.strip().removesuffix(",")
    if matchers and not _MATCHERS.fullmatch(matchers):
        raise ValueError(
            f"""{text!r} is not a list of label matchers; quote it for the shell, as in '{{job="snmp"}}'"""
        )
    return matchers


def one_of(label: str, values: Iterable[str]) -> str:
    """The matcher for series whose `label` is exactly one of `values`."""
    return f"{label}=~{_alternatives(values)}"


def none_of(label: str, values: Iterable[str]) -> str:
    """The matcher for all other series."""
    return f"{label}!~{_alternatives(values)}"


def _alternatives(values: Iterable[str]) -> str:
    escaped = (re.sub(r"[\\.+*?()|\[\]{}^$]", r"\\\g<0>", value) for value in sorted(set(values)))
    return json.dumps("|".join(escaped), ensure_ascii=False)
