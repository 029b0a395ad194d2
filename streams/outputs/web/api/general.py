"""The routes under `/api/v1/` that serve every kind of site. Each takes a cache and a query, and gives JSON values."""

import math
import time
from typing import Any

from msgspec import structs

from operators.base import SEVERITIES
from streams import __version__
from streams.outputs.web.api.query import Query
from streams.outputs.web.api.site_maps import named_map
from streams.outputs.web.api.states import site_states
from streams.outputs.web.store import frames
from streams.outputs.web.store.cache import PageCache
from streams.outputs.web.store.incidents import with_causes
from streams.outputs.web.store.silences import incident_form


def sites(cache: PageCache, query: Query) -> dict[str, Any]:
    """Every site's state, and whether the cache can be believed."""
    return {
        "version": __version__,
        "started": round(cache.started, 3),
        "now": round(time.time(), 3),
        "source": cache.source,
        "loading": bool(cache.loading) or cache.summarising,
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
    shown = [
        structs.replace(one, silence=cache.silenced.get(one.incident), silence_url=incident_form(cache.receivers, one))
        if one.ended is None
        else one
        for one in with_causes(found[: query.count("limit", 200, most=5_000)], known)
    ]
    return {"total": len(found), "incidents": shown}


def whole_map(cache: PageCache, query: Query) -> dict[str, Any]:
    """One map, with its parts joined."""
    site_maps, name = named_map(cache, query)
    return frames.joined(site_maps.latest(name, query.time("time"))[1])
