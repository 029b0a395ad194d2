"""Drives sites from several sources at once, merged by time."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from streams.config import Config
from streams.core.samples.route import route
from streams.core.sites.meter import Meter
from streams.core.sites.site import Site
from streams.inputs.sources import Source
from streams.records import Record


class Merge:
    """Always reads from the source that is furthest behind, and closes no slot that another has yet to reach."""

    def __init__(
        self,
        config: Config,
        sites: Mapping[str, Site],
        sources: Sequence[Source],
        meter: Meter,
        endless: Sequence[Source] = (),
    ) -> None:
        """The `endless` among the sources hold slots open even when they have nothing more for now."""
        self._config, self._sites, self._meter, self._endless = config, sites, meter, endless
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
        if routed.site_batches:
            times = [batch["time"][-100:] for site_batch in routed.site_batches for batch in site_batch.batches]
            source.time, source.sites = float(np.median(np.concatenate(times))), {p.site for p in routed.site_batches}
        for site_batch in routed.site_batches:
            site = self._sites[site_batch.site]
            yield from site.accept(site_batch, self._watermark(site, but=source))
            yield from site.advance(self._watermark(site))

    def _watermark(self, site: Site, but: Source | None = None) -> float:
        sources = (*self._unfinished, *self._endless)
        return min((source.watermark(site) for source in sources if source is not but), default=math.inf)
