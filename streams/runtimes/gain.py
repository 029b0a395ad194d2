"""Asks a radio site's saved model for the gain between any two points."""

import logging
from pathlib import Path

import numpy as np

from operators.batch import State, part
from operators.radio.operator import RadioOperator
from operators.radio.samples import Coordinate
from operators.schema import Name, Row
from streams.config import Config
from streams.core.checkpoint import files
from streams.core.sites.meter import Tally
from streams.core.sites.site import Site, site_key
from streams.errors import UserError
from streams.text.table import as_text, read_table

log = logging.getLogger(__name__)

_POSITIONS = ("tx_x", "tx_y", "rx_x", "rx_y")


class Pair(Row, frozen=True, kw_only=True):
    """Two points, and the radios at them if their own offsets should count."""

    tx_x: Coordinate
    tx_y: Coordinate
    rx_x: Coordinate
    rx_y: Coordinate
    tx: Name | None = None
    rx: Name | None = None


def predict(config: Config, name: str, pairs_file: str, folder: Path | None) -> list[list[str]]:
    """The file's header and rows, with `rss_dbm` last. Raises UserError."""
    site = Site(config.site(name), Tally())
    if not isinstance(site.model.operator, RadioOperator):
        raise UserError(f"{name} is a {site.config.kind_name} site; gain needs a radio site")
    pairs, sheet = read_table(pairs_file, Pair)
    if state := _from_folder(folder, name) if folder else _from_kafka(config, name):
        site.load(state)
    if not site.model.updates:
        raise UserError(f"{folder or 'Kafka'} has no model of {name} yet: no slot of it has closed")
    if not site.model.operator.ready:
        log.warning("%s is still warming up, so these predictions are rough", name)
    points = np.array([[getattr(pair, column) for column in _POSITIONS] for pair in pairs]).reshape(-1, 4)
    tx, rx = [pair.tx or "" for pair in pairs], [pair.rx or "" for pair in pairs]
    gains = site.model.operator.gain(points[:, :2], points[:, 2:], tx, rx)

    kept = [(at, column) for at, column in enumerate(sheet.layout.columns) if column]
    rows = [["measured_rss_dbm" if column == "rss_dbm" else as_text(column) for _, column in kept] + ["rss_dbm"]]
    for pair, cells, gain in zip(pairs, sheet.cells, gains.tolist(), strict=True):
        cells = cells + [""] * len(sheet.layout.columns)
        row = [f"{getattr(pair, column):.15g}" if column in _POSITIONS else as_text(cells[at]) for at, column in kept]
        rows.append([*row, f"{gain:.2f}"])
    return rows


def _from_folder(folder: Path, name: str) -> State:
    state = files.load(folder) or files.load(folder / "state")
    if state is None:
        raise UserError(f"{folder} holds no saved state; give the state folder of a replay")
    return part(site_key(name), state)


def _from_kafka(config: Config, name: str) -> State:
    from streams.runtimes.worker.state import site_state

    return site_state(config, name)
