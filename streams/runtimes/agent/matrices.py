"""Matrices as CSV: a column `name` that names the rows, and then a column of numbers for each other heading."""

import csv
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from operators.batch import Floats
from operators.lowrank.arguments import LARGEST
from streams.errors import UserError
from streams.text.encoding import read_text
from streams.text.numbers import parse_number
from streams.text.table import MISSING, Layout, as_text, data_rows, unguarded


@dataclass(frozen=True)
class Matrix:
    """NaN is missing."""

    rows: Sequence[str]
    columns: Sequence[str]
    values: Floats


def read_matrix(path: Path) -> Matrix:
    """Raises UserError with the line and the cause."""
    lines = read_text(path).split("\n")
    rows: dict[str, list[float]] = {}
    try:
        layout = Layout.find(lines, ["name"], ["name"])
        columns = [unguarded(cell) for cell in layout.header[1:]]
        while columns and not columns[-1]:
            columns.pop()
        if layout.columns[0] != "name" or not columns:
            raise ValueError(f"line {layout.header_line}: name must be the first column, and not the only one")
        for number, (name, *cells) in data_rows(lines, layout):
            try:
                if name in rows:
                    raise ValueError(f"a second row is named {name!r}")
                if len(cells) < len(columns) or any(cells[len(columns) :]):
                    raise ValueError(f"{len(cells)} values under {len(columns)} columns")
                rows[name] = [_value(cell, layout) for cell in cells[: len(columns)]]
            except ValueError as error:
                raise ValueError(f"line {number}: {error}") from None
    except ValueError as error:
        raise UserError(f"{path}: {error}") from None
    return Matrix([unguarded(name) for name in rows], columns, np.reshape(list(rows.values()), (-1, len(columns))))


def write_matrix(path: Path, matrix: Matrix) -> None:
    """Numbers keep every digit."""
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["name", *map(as_text, matrix.columns)])
        writer.writerows([as_text(name), *row] for name, row in zip(matrix.rows, matrix.values.tolist(), strict=True))


def _value(cell: str, layout: Layout) -> float:
    if cell.lower() in MISSING or cell.lower() == "nan":
        return math.nan
    if abs(value := float(parse_number(cell, layout.decimal_mark))) > LARGEST:
        raise ValueError(f"{cell} is too large")
    return value
