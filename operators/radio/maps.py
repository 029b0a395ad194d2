"""The tables of a radio site, and predictions from those tables alone."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from operators.base import Table
from operators.batch import Floats
from operators.radio.estimate.propagation import Propagation
from operators.radio.grid import Grid
from operators.radio.measure.radios import Radios
from operators.radio.settings import PathLoss, RadioSettings


def grid_table(grid: Grid, values: Floats) -> Table:
    """A value for each cell, labelled by the cells' centres."""
    ys, xs = ([float(f"{centre:.14g}") for centre in axis.tolist()] for axis in (grid.ys, grid.xs))
    return Table(ys, xs, values)


def channel_maps(grid: Grid, field: Floats, propagation: Propagation, radios: Radios) -> dict[str, Table]:
    """`loss_field`, `path_loss` and `radios`."""
    positions = radios.positions
    placed = np.flatnonzero(~np.isnan(positions[:, 0]))
    names = list(radios.numbers)
    return {
        "loss_field": grid_table(grid, field),
        "path_loss": Table(
            ["gain_db", "exponent"], ["value"], np.array([[propagation.gain_db], [propagation.exponent]], float)
        ),
        "radios": Table(
            [names[number] for number in placed],
            ["x", "y", "tx_offset_db", "rx_offset_db"],
            np.hstack([positions[placed], propagation.offsets(np.column_stack([placed, placed]))]),
        ),
    }


def link_ends(tx_xy: ArrayLike, rx_xy: ArrayLike) -> Floats:
    """Rows of (tx_x, tx_y, rx_x, rx_y). One point on either side stands for all rows."""
    return np.hstack(np.broadcast_arrays(*(np.asarray(xy, float).reshape(-1, 2) for xy in (tx_xy, rx_xy))))


def gain_from_maps(settings: RadioSettings, maps: Mapping[str, Table], tx_xy: ArrayLike, rx_xy: ArrayLike) -> Floats:
    """The RSS in dBm between pairs of points, from the `loss_field` and `path_loss` maps, with no radio's offset.

    The points are N by 2, or one point for all rows. Raises ValueError if the field is not on the settings' grid.
    """
    grid, field, ends = settings.grid, np.asarray(maps["loss_field"].values, float), link_ends(tx_xy, rx_xy)
    if field.shape != grid.shape:
        raise ValueError("the loss_field map was made with another area or cell than the config has now")
    gain_db, exponent = np.ravel(maps["path_loss"].values).tolist()
    propagation = Propagation(grid, PathLoss(gain_db=gain_db, exponent=exponent))
    return propagation.predict(ends, np.full((len(ends), 2), -1)) - grid.losses(field, ends, settings.detour)
