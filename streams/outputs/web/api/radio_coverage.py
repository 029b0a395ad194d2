"""One floor of a radio site's coverage maps, as a grid for the page or as GeoJSON."""

from typing import Any

import numpy as np

from streams.outputs.web.api.lookups import site_of_kind
from streams.outputs.web.api.query import ApiError, Query
from streams.outputs.web.api.site_maps import SiteMaps
from streams.outputs.web.store import frames
from streams.outputs.web.store.cache import PageCache


def coverage(cache: PageCache, query: Query) -> dict[str, Any]:
    """What is heard of one radio, or of the best in each place. By default the floor is the lowest."""
    from operators.radio.coverage import place_of

    site, _ = site_of_kind(cache, query, "radio")
    site_maps = SiteMaps(cache, site)
    # Of the three maps this one is written last, so the others of its time have come.
    time, suggested = site_maps.latest("measure_next", query.time("time"))
    heard, best = (frames.table_of(site_maps.latest(name, time)[1]) for name in ("coverage", "best_server"))
    if list(heard.columns) != list(best.rows):
        raise ApiError(404, f"{site} has no whole set of coverage maps yet")
    x, y, floor = np.array([place_of(str(label)) for label in best.rows]).T
    floors, radios = np.unique(floor).tolist(), [str(name) for name in heard.rows]
    if (chosen := query.number("floor") if "floor" in query else floors[0]) not in floors:
        raise ApiError(404, f"{site} has no floor {chosen:g}; it has {', '.join(f'{one:g}' for one in floors)}")
    rows, columns = np.unique(y).tolist(), np.unique(x).tolist()

    def grid(values: Any) -> Any:
        return values[floor == chosen].reshape(len(rows), len(columns)).round(1).tolist()

    answer = {"site": site, "time": time, "radios": radios, "floors": floors, "floor": chosen}
    answer |= {"rows": rows, "columns": columns}
    if "radio" in query:
        radio = query.choice("radio", radios)
        answer |= {"radio": radio, "rss_dbm": grid(heard.values[radios.index(radio)])}
    else:
        server, rss_dbm, deviation_db = best.values.T
        answer |= {"server": grid(server.astype(int)), "rss_dbm": grid(rss_dbm), "deviation_db": grid(deviation_db)}
    places = [place_of(str(label)) for label in frames.table_of(suggested).rows]
    answer["measure_next"] = [
        {"rank": rank, "x": x, "y": y} for rank, (x, y, level) in enumerate(places, 1) if level == chosen
    ]
    return answer


def geojson(cache: PageCache, query: Query) -> dict[str, Any]:
    """The same as a feature collection of RFC 7946: a polygon for each place, and points for radios and suggestions."""
    site, settings = site_of_kind(cache, query, "radio")
    if not settings.projection.degrees:
        raise ApiError(400, f'GeoJSON needs longitude and latitude, and {site} does not have coordinates = "degrees"')
    found = coverage(cache, query)
    west, south, east, north = settings.frame.area
    xs, ys = _edges(found["columns"], west, east), _edges(found["rows"], south, north)
    features = []
    for row, column in np.ndindex(len(ys) - 1, len(xs) - 1):
        values = {name: found[name][row][column] for name in ("rss_dbm", "deviation_db") if name in found}
        radio = found.get("radio") or found["radios"][found["server"][row][column]]
        turn = 360 * (xs[column] >= 180)
        ring = [[xs[column + right] - turn, ys[row + up]] for right, up in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0))]
        features.append(_feature("Polygon", [ring], kind="coverage", radio=radio, floor=found["floor"], **values))
    radios = frames.table_of(SiteMaps(cache, site).latest("radios", found["time"])[1])
    for name, (x, y) in zip(radios.rows, radios.values[:, :2].tolist(), strict=True):
        if name in found["radios"]:
            features.append(_feature("Point", [x - 360 * (x > 180), y], kind="radio", radio=name))
    for one in found["measure_next"]:
        features.append(
            _feature("Point", [one["x"] - 360 * (one["x"] > 180), one["y"]], kind="measure_next", rank=one["rank"])
        )
    return {"type": "FeatureCollection", "features": features}


def _edges(centres: list[float], low: float, high: float) -> list[float]:
    """Halfway between the centres, and the area's own at both ends unless the map goes beyond it."""
    if len(centres) > 1 and (centres[0] < low or centres[-1] > high + (centres[1] - centres[0]) / 2):
        low, high = 1.5 * centres[0] - centres[1] / 2, 1.5 * centres[-1] - centres[-2] / 2
    middles = (np.array(centres[:-1]) + centres[1:]) / 2
    return [round(edge, 7) for edge in (low, *middles.tolist(), high)]


def _feature(shape: str, coordinates: list[Any], **properties: object) -> dict[str, Any]:
    return {"type": "Feature", "geometry": {"type": shape, "coordinates": coordinates}, "properties": properties}
