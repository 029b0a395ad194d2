"""What the overview says of each site."""

from collections import defaultdict
from typing import Any

from streams.config import SiteConfig
from streams.outputs.web.api.site_maps import map_names
from streams.outputs.web.store.cache import PageCache
from streams.outputs.web.store.history import Extent
from streams.outputs.web.store.incidents import Incident
from streams.records import stamp

GRACE_SECONDS = 30
"""Beyond a site's own slots and lateness, so that a rebalance does not read as being behind."""


def site_states(cache: PageCache, now: float) -> list[dict[str, Any]]:
    """Every site, in the config's order, as of the wall time `now`."""
    firing: dict[str, list[Incident]] = defaultdict(list)
    for incident in cache.incidents.firing():
        firing[incident.site].append(incident)
    return [_site_state(cache, site, firing[name], now) for name, site in cache.sites.items()]


def _site_state(cache: PageCache, site: SiteConfig, firing: list[Incident], now: float) -> dict[str, Any]:
    extent = cache.store.extent(site.name)
    behind = extent and _behind(cache, site, extent, now)
    if any(one.kind == "silence" and one.details.get("whole_site") for one in firing):
        state = "silent"
    elif extent is None:
        state = "waiting"
    elif behind:
        state = "behind"
    elif not extent.ready:
        state = "warming_up"
    else:
        state = "recorded" if cache.source == "recording" else "live"
    return {
        "name": site.name,
        "kind": site.kind_name,
        "state": state,
        "behind_seconds": behind if state == "behind" else None,
        "firing": len(firing),
        "minor": sum(one.severity == "info" for one in firing),
        "severity": firing[0].severity if firing else None,
        "slot_seconds": site.settings.slot,
        "map_seconds": cache.map_seconds(site.name),
        "maps": map_names(extent.maps) if extent else [],
        "revision": extent.revision if extent else 0,
        "since": stamp(extent.since) if extent else None,
        "first": stamp(extent.first) if extent else None,
        "last": stamp(extent.last) if extent else None,
    }


def _behind(cache: PageCache, site: SiteConfig, extent: Extent, now: float) -> int | None:
    """The age of the latest map in seconds, if the next is overdue by a slot and the grace."""
    if cache.source == "recording":
        return None
    slot = site.settings.slot
    age = now - cache.arrivals.get(site.name, now)
    if cache.source == "live":
        age = max(age, now - (extent.last + slot))
    return round(age) if age > slot * (site.settings.emit_every + 1) + site.lateness + GRACE_SECONDS else None
