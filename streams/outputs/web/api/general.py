"""The routes under `/api/v1/` that serve every kind of site. Each takes a cache and a query, and gives JSON values."""

import math
import time
from typing import Any

from operators.base import SEVERITIES
from streams import __version__
from streams.errors import suggestion
from streams.outputs.web.api.query import ApiError, Query
from streams.outputs.web.api.site_maps import SiteMaps
from streams.outputs.web.api.states import site_states
from streams.outputs.web.store import frames
from streams.outputs.web.store.cache import PageCache
from streams.outputs.web.store.incidents import with_causes
from streams.records import stamp

MAX_HISTORY_BYTES = 96_000_000
"""Of map records that one request for history reads."""
MAX_HISTORY_VALUES = 200_000


def sites(cache: PageCache, query: Query) -> dict[str, Any]:
    """Every site's state, and whether the cache can be believed."""
    return {
        "version": __version__,
        "started": round(cache.started, 3),
        "source": cache.source,
        "loading": bool(cache.loading),
        "problems": sorted(set(cache.problems.copy().values())),
        "sites": site_states(cache, time.time()),
    }


def incidents(cache: PageCache, query: Query) -> dict[str, Any]:
    """The incidents that overlap `from` to `to`, firing first."""
    start, end = query.time("from", -math.inf), query.time("to")
    known = cache.incidents.all()
    found = [one for one in known if one.started <= end and (one.ended is None or one.ended >= start)]
    if "site" in query:
        site = query.choice("site", cache.sites)
        found = [one for one in found if one.site == site]
    if "status" in query:
        status = query.choice("status", ("firing", "resolved"))
        found = [one for one in found if one.status == status]
    if "severity" in query:
        severities = query.choices("severity", SEVERITIES)
        found = [one for one in found if one.severity in severities]
    return {"total": len(found), "incidents": with_causes(found[: query.count("limit", 200, most=5_000)], known)}


def whole_map(cache: PageCache, query: Query) -> dict[str, Any]:
    """One map, with its parts joined."""
    site_maps, name = _named_map(cache, query)
    return frames.joined(site_maps.latest(name, query.time("time"))[1])


def history(cache: PageCache, query: Query) -> dict[str, Any]:
    """Some rows of a map through time. Past a limit, the oldest times are left out."""
    site_maps, name = _named_map(cache, query)
    site, rows = site_maps.site, query.texts("row", most=50)
    start, end, limit = query.time("from", -math.inf), query.time("to"), query.count("limit", 300, most=2_000)
    held = site_maps.times(name, start, end, limit + 1)
    columns = _columns(site_maps.latest(name, end if held else math.inf)[1], query)
    times: list[float] = []
    series: dict[str, list[frames.Cells | None]] = {row: [] for row in rows}
    for moment in reversed(held[-limit:]):
        if (frame := site_maps.frame(name, moment)) is None:
            break
        found = frames.pick(frame, rows, columns)
        times.append(stamp(moment))
        for row in rows:
            series[row].append(found.get(row))
        if site_maps.bytes_read > MAX_HISTORY_BYTES or len(times) * len(rows) * len(columns) > MAX_HISTORY_VALUES:
            break
    for row in rows:
        if times and not any(series[row]):
            raise ApiError(404, f"{name} of {site} has no row {row!r}")
    values = {
        row: {column: [cells and cells[at] for cells in reversed(some)] for at, column in enumerate(columns)}
        for row, some in series.items()
    }
    return {"site": site, "map": name, "truncated": len(times) < len(held), "times": times[::-1], "values": values}


def _columns(frame: frames.Frame, query: Query) -> list[str]:
    known = frames.columns_of(frame)
    wanted = query.texts("column", most=50) if "column" in query else known
    if unknown := set(wanted) - set(known):
        raise ApiError(404, f"the map has no column {min(unknown)!r}; {suggestion(min(unknown), known)}")
    return wanted


def _named_map(cache: PageCache, query: Query) -> tuple[SiteMaps, str]:
    site_maps = SiteMaps(cache, query.choice("site", cache.sites))
    if not site_maps.names:
        raise ApiError(404, f"{site_maps.site} has no map yet")
    return site_maps, query.choice("map", site_maps.names)
