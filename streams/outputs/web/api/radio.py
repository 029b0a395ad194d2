"""The routes under `/api/v1/` for radio sites."""

import base64
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from streams.outputs.web.api.lookups import site_of_kind
from streams.outputs.web.api.query import ApiError, Query
from streams.outputs.web.api.radio_coverage import coverage, geojson
from streams.outputs.web.api.site_maps import SiteMaps
from streams.outputs.web.store import frames
from streams.outputs.web.store.cache import PageCache

MAX_GAIN_CELLS_A_SIDE = 64
MAX_PLAN_BYTES = 20_000_000
_IMAGES = {
    "image/png": rb"\x89PNG\r\n",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/webp": rb"RIFF....WEBP",
    "image/svg+xml": rb"(\xef\xbb\xbf)?\s*<(\?xml|!|svg).{0,2000}?(?<=<svg)",
}
"""By how a file begins. Nothing else is served as a plan, whatever the settings name."""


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


def plan(cache: PageCache, query: Query) -> dict[str, Any]:
    """A floor's plan as a data URL, and the area that it spans."""
    site, settings = site_of_kind(cache, query, "radio")
    floor = query.number("floor") if "floor" in query else None
    own = [one for one in settings.plans if one.floor == floor] + [one for one in settings.plans if one.floor is None]
    if not (own := own or (list(settings.plans) if floor is None else [])):
        raise ApiError(404, f"{site} has no plan of that floor")
    path = Path(own[0].image)
    try:
        if not path.is_file() or path.stat().st_size > MAX_PLAN_BYTES:
            raise ApiError(409, f"the plan {path.name} is missing, or larger than {MAX_PLAN_BYTES // 10**6} MB")
        data = path.read_bytes()
    except OSError as error:
        raise ApiError(409, f"the plan {path.name} cannot be read: {error.strerror}") from None
    if not (kind := next((kind for kind, head in _IMAGES.items() if re.match(head, data, re.DOTALL)), None)):
        raise ApiError(409, f"the plan {path.name} is not a PNG, JPEG, WebP or SVG image")
    projection = settings.projection
    area = projection.to_site(projection.to_plane(own[0].area)).tolist() if own[0].area else settings.frame.area
    return {"site": site, "area": area, "image": f"data:{kind};base64,{base64.b64encode(data).decode()}"}


ROUTES: dict[str, tuple[Callable[[PageCache, Query], Any], tuple[str, ...]]] = {
    "gain": (gain, ("site", "tx_x", "tx_y", "rx_x", "rx_y", "time")),
    "coverage": (coverage, ("site", "radio", "floor", "time")),
    "geojson": (geojson, ("site", "radio", "floor", "time")),
    "plan": (plan, ("site", "floor")),
}
