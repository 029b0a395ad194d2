"""The tables of a radio site, and predictions from those tables alone."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from operators.base import Table
from operators.batch import Floats
from operators.radio.estimate.channel.model import ChannelModel
from operators.radio.estimate.channel.propagation import SLOPES, Propagation
from operators.radio.frame import Frame
from operators.radio.measure.radios import FLOOR, Radios
from operators.radio.settings import PathLoss, RadioSettings


def grid_table(frame: Frame, values: Floats) -> Table:
    """A value for each cell, labelled by the cells' centres."""
    xs, ys = frame.cell_labels
    return Table(ys, xs, values)


def channel_maps(settings: RadioSettings, field: Floats, model: ChannelModel, radios: Radios) -> dict[str, Table]:
    """`loss_field`, `path_loss` and `radios`. Floors, power and moving radios show only at a site that has them."""
    propagation, facts, names = model.propagation, radios.facts, list(radios.numbers)
    placed = np.flatnonzero(~np.isnan(facts[:, 0]))
    columns = ["x", "y", "tx_offset_db", "rx_offset_db"]
    values = [
        settings.projection.to_site(facts[placed, :FLOOR]),
        propagation.offsets(both := np.column_stack([placed, placed])) + model.gains.each(both),
    ]
    path_loss = {"gain_db": propagation.gain_db, "exponent": propagation.exponent}
    if not np.isnan(facts[:, FLOOR]).all():
        path_loss |= zip(SLOPES, propagation.slopes.tolist(), strict=True)
        columns.append("floor")
        values.append(facts[placed, FLOOR, None])
    if (moves := model.gains.roaming(placed)).any():
        columns.append("moves")
        values.append(moves[:, None])
    if not math.isnan(radios.reference_dbm):
        path_loss["tx_power_dbm"] = radios.reference_dbm
    return {
        "loss_field": grid_table(settings.frame, field),
        "path_loss": Table(list(path_loss), ["value"], np.array(list(path_loss.values()), float)[:, None]),
        "radios": Table([names[number] for number in placed], columns, np.hstack(values)),
    }


def link_ends(tx_xy: ArrayLike, rx_xy: ArrayLike) -> Floats:
    """Rows of (tx_x, tx_y, rx_x, rx_y). One point on either side stands for all rows."""
    return np.hstack(np.broadcast_arrays(*(np.asarray(xy, float).reshape(-1, 2) for xy in (tx_xy, rx_xy))))


def gain_from_maps(settings: RadioSettings, maps: Mapping[str, Table], tx_xy: ArrayLike, rx_xy: ArrayLike) -> Floats:
    """The RSS in dBm between pairs of points on one floor, from the `loss_field` and `path_loss` maps.

    It is for a radio that was never heard, with no offset and no kriging. The points are N by 2, or one point for all
    rows. Raises ValueError if the field is not on the settings' grid.
    """
    grid, field = settings.grid, np.asarray(maps["loss_field"].values, float)
    if field.shape != grid.shape:
        raise ValueError("the loss_field map was made with another area or cell than the config has now")
    ends = settings.projection.to_plane(link_ends(tx_xy, rx_xy))
    gain_db, exponent = np.ravel(maps["path_loss"].values).tolist()[:2]
    propagation = Propagation(settings, PathLoss(gain_db=gain_db, exponent=exponent))
    return propagation.predict(ends, np.full((len(ends), 2), -1)) - grid.losses(field, ends, settings.detour)
