"""What the overview says of each site."""

from collections import defaultdict
from typing import Any

from streams.config import SiteConfig
from streams.records import stamp
from streams.web.board import Board
from streams.web.holdings import map_names
from streams.web.incidents import Incident
from streams.web.shelf import Extent

GRACE_SECONDS = 30
"""Beyond a site's own slots and lateness, so that a rebalance does not read as being behind."""


def site_states(board: Board, now: float) -> list[dict[str, Any]]:
    """Every site, in the config's order, as of the wall time `now`."""
    firing: dict[str, list[Incident]] = defaultdict(list)
    for incident in board.incidents.firing():
        firing[incident.site].append(incident)
    return [_site_state(board, site, firing[name], now) for name, site in board.sites.items()]


def _site_state(board: Board, site: SiteConfig, firing: list[Incident], now: float) -> dict[str, Any]:
    extent = board.shelf.extent(site.name)
    behind = extent and _behind(board, site, extent, now)
    if any(one.kind == "silence" and one.details.get("whole_site") for one in firing):
        state = "silent"
    elif extent is None:
        state = "waiting"
    elif behind:
        state = "behind"
    elif not extent.ready:
        state = "warming_up"
    else:
        state = "recorded" if board.source == "recording" else "live"
    return {
        "name": site.name,
        "kind": site.kind_name,
        "state": state,
        "behind_seconds": behind if state == "behind" else None,
        "firing": len(firing),
        "severity": firing[0].severity if firing else None,
        "slot_seconds": site.settings.slot,
        "map_seconds": site.settings.slot * site.settings.emit_every,
        "maps": map_names(extent.maps) if extent else [],
        "revision": extent.revision if extent else 0,
        "first": stamp(extent.first) if extent else None,
        "last": stamp(extent.last) if extent else None,
    }


def _behind(board: Board, site: SiteConfig, extent: Extent, now: float) -> int | None:
    """The age of the latest map in seconds, if the next is overdue by a slot and the grace."""
    if board.source == "recording":
        return None
    slot = site.settings.slot
    age = now - board.arrivals.get(site.name, now)
    if board.source == "live":
        age = max(age, now - (extent.last + slot))
    return round(age) if age > slot * (site.settings.emit_every + 1) + site.lateness + GRACE_SECONDS else None
