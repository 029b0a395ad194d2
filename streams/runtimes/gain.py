"""Asks a radio site's saved model for the gain between any two points."""

import logging
from collections.abc import Collection, Sequence
from itertools import product
from pathlib import Path

import msgspec
import numpy as np

from operators.radio.operator import RadioOperator
from operators.radio.samples import Rss
from operators.radio.settings import RadioSettings
from operators.schema import Name, Row
from operators.words import some
from streams.config import Config
from streams.core.sites.meter import Tally
from streams.core.sites.site import Site
from streams.errors import UserError, suggestion
from streams.runtimes.saved import saved_operator
from streams.text.encoding import read_text
from streams.text.table import Layout, as_text, data_rows

log = logging.getLogger(__name__)

_ENDS = ("tx", "rx")
_FACTS = [(one.name, one.type, None) for one in msgspec.structs.fields(Rss) if one.name.startswith(("tx_", "rx_"))]

Pair = msgspec.defstruct("Pair", [*((end, Name | None, None) for end in _ENDS), *_FACTS], bases=(Row,))
"""The two ends of an `rss` sample, each a point or a radio or both. The site supplies what is left out of a radio."""


def predict(
    config: Config, name: str, pairs_file: str, folder: Path | None, deviation: bool = False
) -> list[list[str]]:
    """The file's header and rows, followed by `rss_dbm` and if asked `deviation_db`. Raises UserError."""
    site = Site(config.site(name), Tally())
    if not isinstance(settings := site.config.settings, RadioSettings):
        raise UserError(f"{name} is a {site.config.kind_name} site; gain needs a radio site")
    layout, rows = _read(pairs_file, settings.axes)
    operator = saved_operator(site, config, folder)
    assert isinstance(operator, RadioOperator)
    placed = set(operator.places())
    for number, pair, _ in rows:
        for end in _ENDS:
            if cause := _why_unplaced(pair, end, settings.axes, placed):
                raise UserError(f"{pairs_file}: line {number}: {cause}")
    facts = [f"{end}_{fact}" for end in _ENDS for fact in (*settings.axes, "floor", "z", "power_dbm")]
    stated = np.array([[getattr(pair, fact, None) for fact in facts] for _, pair, _ in rows], float)
    tx, rx = ([getattr(pair, end) or "" for _, pair, _ in rows] for end in _ENDS)
    if strangers := sorted({*tx, *rx} - placed - {""}):
        log.warning("%s has never heard %s, and has only the general map to go by", name, some(strangers, 3))
    answers = np.column_stack(operator.estimate(stated.reshape(-1, 2, len(facts) // 2), tx, rx))

    added = ["rss_dbm", "deviation_db"][: 1 + deviation]
    kept = [(at, column) for at, column in enumerate(layout.columns) if column]
    table = [[f"measured_{column}" if column in added else as_text(column) for _, column in kept] + added]
    for (_, pair, cells), answer in zip(rows, answers[:, : len(added)].tolist(), strict=True):
        cells = cells + [""] * len(layout.columns)
        numbers = {fact: f"{value:.15g}" for fact in facts if (value := getattr(pair, fact, None)) is not None}
        table.append(
            [numbers.get(column) or as_text(cells[at]) for at, column in kept] + [f"{db:.2f}" for db in answer]
        )
    return table


def _read(path: str, axes: Sequence[str]) -> tuple[Layout, list[tuple[int, msgspec.Struct, list[str]]]]:
    """The file's layout, and each row's line, pair and cells."""
    lines = read_text(path).split("\n")
    rows = []
    try:
        layout = _layout(lines, axes)
        for number, cells in data_rows(lines, layout):
            try:
                rows.append((number, layout.convert(cells, Pair), cells))
            except ValueError as error:
                raise ValueError(f"line {number}: {error}") from None
    except ValueError as error:
        raise UserError(f"{path}: {error}") from None
    return layout, rows


def _layout(lines: Sequence[str], axes: Sequence[str]) -> Layout:
    """The header needs, for each end, either the columns of a position or that of a name."""
    causes = []
    for tx, rx in product(*([[f"{end}_{axis}" for axis in axes], [end]] for end in _ENDS)):
        try:
            return Layout.find(lines, tx + rx, Pair.__struct_fields__)
        except ValueError as error:
            causes.append(str(error))
    in_a_header = [cause for cause in causes if cause.startswith("line ")]
    raise ValueError(in_a_header[0] if in_a_header else f"{causes[0]}; tx or rx can name a radio in place of a point")


def _why_unplaced(pair: msgspec.Struct, end: str, axes: Sequence[str], placed: Collection[str]) -> str | None:
    fields = [f"{end}_{axis}" for axis in axes]
    missing, radio = [field for field in fields if getattr(pair, field) is None], getattr(pair, end)
    if not missing:
        return None
    if getattr(pair, other := f"{end}_x" if "lat" in axes else f"{end}_lat") is not None:
        return f"the row has {other}, but the site takes {' and '.join(fields)}; see its setting coordinates"
    if missing == fields and radio in placed:
        return None
    if missing != fields or not radio:
        return f"{missing[0]} is missing"
    hint = f"; {suggestion(radio, placed)}" if placed else ""
    return f"the site knows no position of {radio!r}, and the row has no {' and '.join(fields)}{hint}"
