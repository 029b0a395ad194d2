"""The one CSV reader: for a config's tables, for samples and for queries."""

import csv
import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec import inspect

from streams.errors import UserError
from streams.text.encoding import read_text
from streams.text.numbers import decimal_mark, parse_number
from streams.text.shapes import Field, explain, fields

HEADER_WITHIN_LINES = 30
_DELIMITERS = ",;\t|"
MISSING = {"", "null", "none", "na", "n/a", "#n/a", "-"}
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False, "up": True, "down": False}
_OTHER_NAMES = {
    "time": ("timestamp", "time_stamp", "datetime", "date_time", "date/time", "_time", "ts", "epoch", "date"),
    "source": ("src", "from"),
    "target": ("dst", "to", "destination"),
}
"""By column, best first, what a header that lacks it may call it."""
_FORMULA = re.compile(r"'*[=+\-@\t\r]")

RowT = TypeVar("RowT", bound=msgspec.Struct)


@dataclass(frozen=True)
class Layout:
    """How one file is written."""

    delimiter: str
    decimal_mark: str | None
    header: tuple[str, ...]
    """The header as it was written."""
    columns: tuple[str, ...]
    header_line: int
    """Counted from 1. Whatever is above it is a title."""

    @classmethod
    def find(cls, lines: Sequence[str], required: Collection[str], known: Collection[str]) -> "Layout":
        """Look for the first line that names every required column. Raises ValueError with the cause."""
        nearest: tuple[str, ...] = ()
        for number, line in enumerate(lines[:HEADER_WITHIN_LINES], 1):
            for delimiter in _DELIMITERS:
                header = tuple(_split(line, delimiter))
                columns = _with_usual_names(tuple(map(column_name, header)), {*required, *known})
                if set(required) <= set(columns):
                    _check_columns(columns, known, number)
                    cells = [cell for line in lines[number : number + 1000] for cell in _split(line, delimiter)]
                    # Spreadsheets separate with semicolons just where the comma is the decimal mark.
                    mark = decimal_mark(cells) or ("," if delimiter == ";" else None)
                    return cls(delimiter, mark, header, columns, number)
                nearest = max(nearest, columns, key=lambda columns: len(set(columns) & set(known)))
        found = f"; the nearest has {', '.join(nearest)[:200]}" if nearest else ""
        raise ValueError(f"no header line has the columns {', '.join(required)}{found}")

    def split(self, line: str) -> list[str]:
        """The trimmed cells of one line."""
        return _split(line, self.delimiter)

    def is_data(self, cells: Sequence[str]) -> bool:
        """False for an empty row, a comment, and the header again where files were joined."""
        if not any(cells) or re.match(r"#(\s|#|$)", cells[0]) or (cells[0][:1] == "#" and not cells[1:]):
            return False
        return cells[0].lstrip("\ufeff") != self.header[0] or tuple(cells[1:]) != self.header[1:]

    def convert(self, cells: Sequence[str], row: type[RowT], given: Mapping[str, object] | None = None) -> RowT:
        """One row, with the values in `given` for empty cells. Raises ValueError with the column and the cause."""
        if any(cells[len(self.columns) :]):
            hint = "; quote a cell that holds a comma" if self.delimiter == "," else ""
            raise ValueError(f"{len(cells)} cells under {len(self.columns)} columns{hint}")
        texts = {name: cell for name, cell in zip(self.columns, cells, strict=False) if cell}
        values: dict[str, object] = {}
        for field in fields(row):
            text = texts.get(field.name, "")
            if text and (field.holds(inspect.StrType) or text.lower() not in MISSING):
                try:
                    values[field.name] = self._value(text, field)
                except ValueError as error:
                    raise ValueError(f"{field.name}: {error}") from None
            elif given and field.name in given:
                values[field.name] = given[field.name]
            elif field.required and field.holds(inspect.NoneType) and field.name in self.columns:
                values[field.name] = None
            elif field.required:
                raise ValueError(f"{field.name} is missing")
        try:
            return msgspec.convert(values, row)
        except msgspec.ValidationError as error:
            raise ValueError(explain(error)) from None

    def numbers(self, cells: Sequence[str], columns: Sequence[str]) -> list[float]:
        """The number in each of these columns of one row. Raises ValueError with the column and the cause."""
        texts, numbers = dict(zip(self.columns, cells, strict=False)), []
        for column in columns:
            if (text := texts.get(column, "")).lower() in MISSING:
                raise ValueError(f"{column} is missing")
            try:
                numbers.append(float(parse_number(text, self.decimal_mark)))
            except ValueError as error:
                raise ValueError(f"{column}: {error}") from None
        return numbers

    def _value(self, text: str, field: Field) -> object:
        if field.title == "time" and not re.fullmatch(r"[\d ,']+(\.\d+)?|[\d.]+,\d+", text):
            return text
        if field.holds(inspect.StrType) and field.title != "time":
            return unguarded(text)
        if field.holds(inspect.BoolType):
            return _FLAGS.get(text.lower(), text)
        if field.holds(inspect.ListType):
            commas_separate = text.startswith("[") or not re.search(r"[\s;|]", text) or ", " in text
            items = re.split(r"[\s;|,]+" if commas_separate else r"[\s;|]+", text.strip("[] "))
            return [parse_number(item, "." if commas_separate else self.decimal_mark) for item in items]
        return parse_number(text, self.decimal_mark, field.name.rpartition("_")[2])


@dataclass(frozen=True)
class Sheet:
    """A whole file, laid out for one type of row."""

    layout: Layout
    cells: list[list[str]]


def read_table(path: Path | str, row: type[RowT]) -> tuple[list[RowT], Sheet]:
    """Every row of a file, and the cells that they came from. Raises UserError with the line and the cause."""
    lines = read_text(path).split("\n")
    rows, kept = [], []
    try:
        layout = Layout.find(lines, [f.name for f in fields(row) if f.required], [f.name for f in fields(row)])
        for number, cells in data_rows(lines, layout):
            try:
                rows.append(layout.convert(cells, row))
            except ValueError as error:
                raise ValueError(f"line {number}: {error}") from None
            kept.append(cells)
    except ValueError as error:
        raise UserError(f"{path}: {error}") from None
    if kept[2:] and _is_total(kept, layout):
        raise UserError(f"{path}: line {number}: this row is a total of the others; delete it")
    return rows, Sheet(layout, kept)


def as_text(cell: str) -> str:
    """A cell that a spreadsheet will not run as a formula. This reader takes the guard off again."""
    return f"'{cell}" if _FORMULA.match(cell) and not re.fullmatch(r"-\d+(\.\d+)?", cell) else cell


def unguarded(cell: str) -> str:
    """The inverse of `as_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def data_rows(lines: Sequence[str], layout: Layout) -> Iterator[tuple[int, list[str]]]:
    """The line number and the trimmed cells of each row under the header. Raises ValueError with the line."""
    body = (f"{line}\n" for line in lines[layout.header_line :])
    reader = csv.reader(body, delimiter=layout.delimiter, skipinitialspace=True)
    number = layout.header_line + 1
    try:
        for cells in reader:
            if reader.line_num + layout.header_line == len(lines) > number:
                raise csv.Error("a quote is never closed")
            if layout.is_data(cells := [*map(_trim, cells)]):
                yield number, cells
            number = layout.header_line + reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {number}: {error}") from None


def _is_total(rows: list[list[str]], layout: Layout) -> bool:
    if rows[-1][0].lower().rstrip(":") not in ("total", "totals", "grand total", "sum"):
        return False
    for column in zip(*rows, strict=False):
        with suppress(ValueError):
            *terms, total = (parse_number(cell, layout.decimal_mark) for cell in column)
            if math.isclose(sum(terms), total, rel_tol=1e-3):
                return True
    return False


def _split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        try:
            return [*map(_trim, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))]
        except csv.Error:
            pass
    return [*map(_trim, line.split(delimiter))]


def _trim(cell: str) -> str:
    if cell.isascii():
        return cell.strip(" \t\r\n\0\x1a")
    return unicodedata.normalize("NFC", cell).strip("\0\u200b\ufeff").strip()


def column_name(cell: str) -> str:
    """A header's cell as it stands in `Layout.columns`."""
    return re.sub(r"[\s\-_]+", "_", cell.lstrip("# ").lower())


def _with_usual_names(columns: tuple[str, ...], wanted: Collection[str]) -> tuple[str, ...]:
    for usual, others in _OTHER_NAMES.items():
        given = [other for other in others if other in columns and other not in wanted]
        if given and usual in wanted and usual not in columns:
            columns = tuple(usual if column == given[0] else column for column in columns)
    return columns


def _check_columns(columns: Sequence[str], known: Collection[str], line: int) -> None:
    absent = [name for name in known if name not in columns]
    for name in columns:
        if name in known and columns.count(name) > 1:
            raise ValueError(f"line {line}: the column {name} appears twice")
        if name not in known and (close := get_close_matches(name, absent, n=1, cutoff=0.8)):
            raise ValueError(f"line {line}: unknown column {name!r}; did you mean {close[0]!r}?")
