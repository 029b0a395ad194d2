"""tomostream's own samples, as JSON lines or as CSV."""

import operator
import re
from collections.abc import Sequence
from functools import cache, reduce

import msgspec

import operators
from operators.schema import Sample
from streams.core.samples.lines import MAX_LINE_BYTES, Lines
from streams.core.samples.reading import Fault, Reading
from streams.errors import suggestion
from streams.text.encoding import decode
from streams.text.shapes import explain, fields
from streams.text.table import Layout

_DATE_AS_NUMBER = re.compile(r"4\d{4}([.,]\d+)?|20\d\d[01]\d[0-3]\d")
"""A spreadsheet's count of days, from 2009 to 2036, or 20260131. As epoch seconds, either would be in 1970."""
_UNREADABLE = (msgspec.MsgspecError, UnicodeDecodeError, RecursionError)


@cache
def sample_types() -> dict[str, type[Sample]]:
    """Every type of sample, by its `kind`."""
    return {str(one.__struct_config__.tag): one for name in operators.KINDS for one in operators.samples(name)}


class Json:
    """One JSON object a line. Fields that a kind does not have are ignored."""

    name = "json"

    def __init__(self) -> None:
        anything = reduce(operator.or_, sample_types().values())
        self._strict = msgspec.json.Decoder(anything)
        self._lenient = msgspec.json.Decoder(anything, strict=False)

    def read(self, lines: Lines) -> Reading:
        if len(lines.data) <= MAX_LINE_BYTES:
            try:
                samples = self._strict.decode_lines(lines.data)
                if len(samples) == len(lines):
                    return Reading(samples)
            except _UNREADABLE:
                pass
        samples, indices, faults = [], [], []
        for index, line in enumerate(lines.split):
            if len(line) > MAX_LINE_BYTES:
                faults.append(too_long(index))
            elif text := line.removeprefix(b"\xef\xbb\xbf").strip(b" \t\r\x1a"):
                try:
                    samples.append(self._lenient.decode(text))
                    indices.append(index)
                except _UNREADABLE as error:
                    faults.append(Fault(index, *diagnose(text, error)))
        return Reading(samples, indices, faults)


class Csv:
    """A header with the fields' names, then one sample a line. Rows of several kinds can share a file."""

    name = "csv"

    def __init__(self, head: Sequence[str], site: str | None) -> None:
        """Learn the layout from a file's first lines. Raises ValueError if they hold no header."""
        known = {"kind", *(field.name for one in sample_types().values() for field in fields(one))}
        self._layout = Layout.find(head, ["kind", "time"] if site else ["kind", "site", "time"], known)
        at = self._layout.columns.index("time")
        times = [cell for line in head[self._layout.header_line :] for cell in self._layout.split(line)[at : at + 1]]
        if times and all(map(_DATE_AS_NUMBER.fullmatch, filter(None, times))) and any(times):
            raise ValueError(f"times such as {times[0]} look like dates saved as numbers: write 2026-01-31T12:00:00Z")
        self._given = {"site": site} if site else {}
        self.columns = self._layout.columns

    def read(self, lines: Lines) -> Reading:
        layout, at = self._layout, self._layout.columns.index("kind")
        samples, indices, faults = [], [], []
        for index, (number, line) in enumerate(zip(lines.positions.tolist(), lines.split, strict=True)):
            if len(line) > MAX_LINE_BYTES:
                faults.append(too_long(index))
            elif number > layout.header_line and layout.is_data(cells := layout.split(decode(line))):
                kind = cells[at].lower() if at < len(cells) else ""
                if kind not in sample_types():
                    faults.append(Fault(index, *_unknown_kind(kind)))
                    continue
                try:
                    samples.append(layout.convert(cells, sample_types()[kind], self._given))
                    indices.append(index)
                except ValueError as error:
                    faults.append(Fault(index, _reason(str(error)), str(error)))
        return Reading(samples, indices, faults)


def too_long(index: int) -> Fault:
    """The fault of a line past the limit."""
    return Fault(index, "too_long", f"the line is longer than {MAX_LINE_BYTES >> 20} MiB")


def diagnose(text: bytes, error: Exception) -> tuple[str, str]:
    """The reason and the detail for a line of JSON that could not be decoded."""
    if isinstance(error, RecursionError):
        return "too_deep", "the JSON is nested too deeply"
    try:
        text.decode()
    except UnicodeDecodeError as broken:
        return "bad_encoding", f"byte {broken.start + 1} is not UTF-8"
    if not isinstance(error, msgspec.ValidationError):
        if constant := re.search(rb"[:,\[]\s*(NaN|-?Infinity)\b", text):
            return "bad_value", f"{constant[1].decode()} is not a measurement; leave the sample out"
        return "bad_json", str(error)
    detail = explain(error)
    if detail.startswith("kind: invalid value"):
        return _unknown_kind(detail.removeprefix("kind: invalid value ").strip("'\""))
    if detail.startswith("expected object"):
        return "bad_json", f"{detail}; write one object on each line"
    return _reason(detail), detail


def _unknown_kind(kind: str) -> tuple[str, str]:
    return "unknown_kind", f"there is no kind {kind[:40]!r}; {suggestion(kind[:40], sample_types())}"


def _reason(detail: str) -> str:
    return "missing_field" if detail.endswith(" is missing") else "bad_value"
