"""The routes under `/api/v1/` for radio sites."""

from typing import Any

import numpy as np

from streams.outputs.web import frames
from streams.outputs.web.cache import PageCache
from streams.outputs.web.lookups import site_of_kind
from streams.outputs.web.query import ApiError, Query
from streams.outputs.web.site_maps import SiteMaps

MAX_GAIN_CELLS_A_SIDE = 64


def gain(cache: PageCache, query: Query) -> dict[str, Any]:
    """The signal strength from one point to another, or to everywhere."""
    from operators.radio import gain_from_maps

    site, settings = site_of_kind(cache, query, "radio")
    tx = query.number("tx_x"), query.number("tx_y")
    site_maps = SiteMaps(cache, site)
    time, field = site_maps.latest("loss_field", query.time("time"))
    maps = {
        "loss_field": frames.table_of(field),
        "path_loss": frames.table_of(site_maps.latest("path_loss", time)[1]),
    }

    def predict(rx: Any) -> Any:
        try:
            return gain_from_maps(settings, maps, tx, rx).round(2)
        except ValueError as error:
            raise ApiError(409, str(error)) from None

    answer = {"site": site, "time": time, "tx_x": tx[0], "tx_y": tx[1]}
    if "rx_x" in query or "rx_y" in query:
        x, y = query.number("rx_x"), query.number("rx_y")
        return {**answer, "rx_x": x, "rx_y": y, "rss_dbm": predict((x, y)).item()}
    step = -(-max(settings.grid.shape) // MAX_GAIN_CELLS_A_SIDE)
    ys, xs = maps["loss_field"].rows[::step], maps["loss_field"].columns[::step]
    values = predict(np.stack(np.meshgrid(xs, ys), axis=-1)).reshape(len(ys), len(xs))
    return {**answer, "rows": ys, "columns": xs, "values": values.tolist()}
