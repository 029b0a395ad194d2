"""Drives sites from several files at once, merged by time."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from streams.config import Config
from streams.records import Record
from streams.replay.source import Source
from streams.samples.route import route
from streams.sites.meter import Meter
from streams.sites.site import Site


class Merge:
    """Always reads from the file that is furthest behind, and closes no slot that another file has yet to reach."""

    def __init__(self, config: Config, sites: Mapping[str, Site], sources: Sequence[Source], meter: Meter) -> None:
        self._config, self._sites, self._meter = config, sites, meter
        self._unfinished = list(sources)

    @property
    def done(self) -> bool:
        return not self._unfinished

    def step(self) -> Iterator[Record]:
        """The outputs of the next block of lines. Once they are consumed, the sites can be saved."""
        source = min(self._unfinished, key=lambda source: source.time)
        if (lines := source.read()) is None:
            self._unfinished.remove(source)
            return
        routed = route(self._config, lines, source.format)
        self._meter.notes(routed.notes)
        yield from routed.rejects
        if routed.parcels:
            times = [batch["time"][-100:] for parcel in routed.parcels for batch in parcel.batches]
            source.time, source.sites = float(np.median(np.concatenate(times))), {p.site for p in routed.parcels}
        for parcel in routed.parcels:
            site = self._sites[parcel.site]
            yield from site.accept(parcel, self._ceiling(site, but=source))
            yield from site.advance(self._ceiling(site))

    def finish(self) -> Iterator[Record]:
        """Close every slot that has samples."""
        for site in self._sites.values():
            yield from site.finish()

    def _ceiling(self, site: Site, but: Source | None = None) -> float:
        times = [math.inf]
        for source in self._unfinished:
            if source is not but:
                own = site.intake.lane_time(source.lane) if site.config.name in source.sites else None
                times.append(source.time if own is None else own)
        return min(times)
