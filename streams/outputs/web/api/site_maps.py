"""The maps of one site as the API offers them."""

import math
from typing import Any

from streams.outputs.web.api.query import ApiError, Query
from streams.outputs.web.store.cache import PageCache
from streams.outputs.web.store.frames import Frame, head_of, table_of
from streams.records import map_records, stamp


def map_names(held: list[str]) -> list[str]:
    """The maps that are offered, given those that are held."""
    return sorted({*held, "link_loads"}) if "flow_loads" in held else held


class SiteMaps:
    """Serves one request. Flow records that an earlier release mapped get their `link_loads` here."""

    def __init__(self, cache: PageCache, site: str) -> None:
        self._cache, self.store, self.site = cache, cache.store, site
        extent = cache.store.extent(site)
        self._held = extent.maps if extent else []
        self.names = map_names(self._held)
        self.bytes_read = 0

    def times(self, name: str, start: float, end: float, limit: int) -> list[float]:
        """The times of a map's last `limit` frames from `start` to `end`."""
        return self._cache.store.times(self.site, self.origin(name), start, end, limit)

    def frame(self, name: str, time: float) -> Frame | None:
        """The frame of exactly that time, if it is held."""
        return self.offered(name, time, self.store.frame(self.site, self.origin(name), time))

    def offered(self, name: str, time: float, frame: Frame | None) -> Frame | None:
        """A map, given the frame of its `origin`."""
        if not frame:
            return None
        self.bytes_read += sum(map(len, frame))
        return frame if self.origin(name) == name else self._link_loads(frame, time)

    def latest(self, name: str, moment: float) -> tuple[float, Frame]:
        """The last frame at or before a moment, and its time. Raises ApiError."""
        for time in self.times(name, -math.inf, moment, limit=1):
            if frame := self.frame(name, time):
                return stamp(time), frame
        raise ApiError(404, f"{self.site} has no {name} map {'as early as that' if name in self.names else 'yet'}")

    def origin(self, name: str) -> str:
        """The map that is held for one that is offered."""
        return "flow_loads" if name == "link_loads" and name not in self._held else name

    def _link_loads(self, frame: Frame, time: float) -> Frame | None:
        from operators.traffic.flow_maps import summed_on_links

        settings: Any = self._cache.sites[self.site].settings
        flows, head = table_of(frame), head_of(frame[0])
        if head is None or flows.rows != settings.flows:
            return None
        table = summed_on_links(settings, flows)
        return [record.data for record in map_records(self.site, "link_loads", time, head.ready, table)]


def named_map(cache: PageCache, query: Query) -> tuple[SiteMaps, str]:
    """The site and the map that a query names."""
    site_maps = SiteMaps(cache, query.choice("site", cache.sites))
    if not site_maps.names:
        raise ApiError(404, f"{site_maps.site} has no map yet")
    return site_maps, query.choice("map", site_maps.names)
