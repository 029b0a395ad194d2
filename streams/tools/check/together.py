"""The doubts that show only when several files feed one site, such as flow records that its counters contradict."""

from collections import defaultdict
from typing import Any

import numpy as np

from operators.base import Gatherer
from operators.schema import Doubt
from streams.config import Config
from streams.core.samples.route import ORIGIN, SiteBatch

MAX_SLOTS = 5_000


class Together:
    """Gathers every file's samples into slots that close only at the end, so the files can be read in turn.

    What exceeds a gatherer's limits on open slots is left out.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._gatherers: dict[str, Gatherer[Any]] = {}
        self._sources: dict[str, set[str]] = defaultdict(set)

    def add(self, source: str, site_batch: SiteBatch) -> None:
        site = self._config.sites[site_batch.site]
        if site.kind_name != "traffic":
            return
        if site.name not in self._gatherers:
            self._gatherers[site.name] = site.kind.gatherer(site.settings)
        self._sources[site.name].add(source)
        for batch in site_batch.batches:
            list(self._gatherers[site.name].add(batch.without(*ORIGIN), np.full(len(batch), -(2**40))))

    def doubts(self, known: set[tuple[str, str, str]]) -> dict[str, list[Doubt]]:
        """By site with several sources: its doubts, less those whose site, code and subject are `known`."""
        found: dict[str, list[Doubt]] = {}
        for site, gatherer in self._gatherers.items():
            latest: dict[tuple[str, str, str], Doubt] = {}
            for _ in range(MAX_SLOTS if len(self._sources[site]) > 1 else 0):
                if (span := gatherer.span()) is None:
                    break
                latest |= {(site, doubt.code, doubt.subject): doubt for doubt in gatherer.take(span[0]).doubts}
            found[site] = [doubt for key, doubt in latest.items() if key not in known]
        return found
