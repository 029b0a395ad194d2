"""tomostream's own samples, as JSON lines or as CSV."""

import operator
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, reduce

import msgspec

import operators
from operators.schema import Sample
from streams.core.samples.lines import MAX_LINE_BYTES, Lines
from streams.core.samples.reading import Fault, Reading
from streams.core.samples.sparse import without_sparse
from streams.errors import suggestion
from streams.text.encoding import decode
from streams.text.shapes import explain
from streams.text.table import Layout

_UNREADABLE = (msgspec.MsgspecError, UnicodeDecodeError, RecursionError)


@cache
def sample_types() -> dict[str, type[Sample]]:
    """Every type of sample, by its `kind`."""
    return {str(one.__struct_config__.tag): one for name in operators.KINDS for one in operators.samples(name)}


class Json:
    """One JSON object a line, or an array of them. Fields that a kind does not have are ignored."""

    name = "json"

    def __init__(self) -> None:
        anything = reduce(operator.or_, sample_types().values())
        lean = reduce(operator.or_, map(without_sparse, sample_types().values()))
        self._strict = msgspec.json.Decoder(lean), msgspec.json.Decoder(anything)
        self._lenient = msgspec.json.Decoder(anything, strict=False)

    def read(self, lines: Lines) -> Reading:
        for strict in self._strict if len(lines.data) <= MAX_LINE_BYTES else ():
            try:
                samples = strict.decode_lines(lines.data)
                if len(samples) == len(lines):
                    return Reading(samples)
            except _UNREADABLE:
                pass
        samples, indices, faults = [], [], []
        for index, line in enumerate(lines.split):
            if len(line) > MAX_LINE_BYTES:
                faults.append(too_long(index))
            elif text := line.removeprefix(b"\xef\xbb\xbf").strip(b" \t\r\x1a"):
                reasons: dict[str, str] = {}
                for item in _items(text):
                    try:
                        samples.append(self._lenient.decode(item))
                        indices.append(index)
                    except _UNREADABLE as error:
                        reasons.setdefault(*diagnose(item, error))
                # A reject repeats its line, so an array is refused once for each reason.
                faults += [Fault(index, *fault) for fault in reasons.items()]
        return Reading(samples, indices, faults)


class Csv:
    """A header with the fields' names, then one sample a line. Rows of several kinds can share a file."""

    name = "csv"

    def __init__(
        self,
        layout: Layout,
        sites: Mapping[str, str],
        kind: str = "",
        features: Sequence[str] = (),
        links: Mapping[str, str] | None = None,
    ) -> None:
        """For rows that do not say, `kind` is their kind, and `sites` has the site of each kind.

        `features` are the columns that hold an observation's features, one each. A row may give a link as its
        `source` and `target`; `links` has the name of each such `A>B` that goes by another.
        """
        self._layout, self._sites, self._kind, self._features = layout, sites, kind, features
        self._links = links or {}
        self._by_ends = "link" not in layout.columns and {"source", "target"} <= {*layout.columns}
        self.columns = tuple(column for column in layout.columns if column not in features)
        """Those that are read as fields, or not at all."""

    def headless(self) -> "Csv":
        """The format of a file that continues this one without repeating its header."""
        return Csv(replace(self._layout, header_line=0), self._sites, self._kind, self._features, self._links)

    def read(self, lines: Lines) -> Reading:
        layout = self._layout
        at = layout.columns.index("kind") if "kind" in self.columns else None
        samples, indices, faults = [], [], []
        for index, (number, line) in enumerate(zip(lines.positions.tolist(), lines.split, strict=True)):
            if len(line) > MAX_LINE_BYTES:
                faults.append(too_long(index))
            elif number > layout.header_line and layout.is_data(cells := layout.split(decode(line))):
                kind = cells[at].lower() if at is not None and at < len(cells) else self._kind
                if kind not in sample_types():
                    faults.append(Fault(index, *_unknown_kind(kind)))
                    continue
                try:
                    given: dict[str, object] = {"site": self._sites[kind]} if kind in self._sites else {}
                    if self._features and kind == "observation":
                        given["features"] = layout.numbers(cells, self._features)
                    if self._by_ends:
                        row = dict(zip(layout.columns, cells, strict=False))
                        ends = f"{row.get('source', '')}>{row.get('target', '')}"
                        given["link"] = self._links.get(ends, ends)
                    samples.append(layout.convert(cells, sample_types()[kind], given))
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


def _items(line: bytes) -> list[bytes]:
    """The items of an array, or else the line itself."""
    if line.startswith(b"["):
        with suppress(*_UNREADABLE):
            return [bytes(item) for item in msgspec.json.decode(line, type=list[msgspec.Raw])]
    return [line]


def _unknown_kind(kind: str) -> tuple[str, str]:
    return "unknown_kind", f"there is no kind {kind[:40]!r}; {suggestion(kind[:40], sample_types())}"


def _reason(detail: str) -> str:
    return "missing_field" if detail.endswith(" is missing") else "bad_value"
