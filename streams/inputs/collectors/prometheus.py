"""The series of Prometheus's exporters: as lines of its text format, or as pages from its HTTP API."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from functools import lru_cache

import numpy as np

from operators.latency.samples import Probe
from operators.schema import Sample
from streams.config.model import SiteConfig
from streams.core.samples.lines import Lines
from streams.inputs.collectors.base import Collector, CollectorReading, Unusable
from streams.inputs.collectors.polls.metric_polls import unread
from streams.inputs.prometheus import samples, text
from streams.inputs.prometheus.exporters import SMOKEPING, UP, kind_of, needs_context
from streams.inputs.prometheus.page import EARLIER, Page, Placed
from streams.inputs.prometheus.series import Series
from streams.text.encoding import decode
from streams.text.times import LAST_TIME, in_seconds

_SERVER_ONLY = (*SMOKEPING, UP)
"""These mean nothing without the scrape before, which may not be among the same lines of a file."""


class Prometheus(Collector):
    """A server holds the series of many devices that are no concern of a site, so in a `Page` those are only noted."""

    name = "prometheus"
    kinds = ("traffic", "latency")
    takes_source = True

    def __init__(self, sites: Sequence[SiteConfig], zone: tzinfo | None, source: str | None = None) -> None:
        super().__init__(sites, zone, source)
        self._meaning = lru_cache(1 << 16)(self._find_meaning)

    @staticmethod
    def recognises(line: str) -> bool:
        return text.recognises(line)

    def wants(self, name: str, labels: Mapping[str, str]) -> bool:
        """Whether a series gives samples."""
        return isinstance(found := self._meaning(name, _key(labels)), CollectorReading) and bool(found.samples)

    def read(self, lines: Lines) -> CollectorReading:
        reading, from_server = CollectorReading(), isinstance(lines, Page)
        placed = lines.placed if isinstance(lines, Page) else _group(list(self.parsed(lines, reading, _parse)))
        found: list[tuple[list[Sample], Placed]] = []
        kin: dict[frozenset[tuple[str, str]], dict[str, Placed]] = {}
        for series, at in placed:
            templates = self._templates(reading, (series, at), from_server)
            if from_server and (stale := np.isnan(series.values)).any():
                # VictoriaMetrics gives the marker with which a series ends as NaN.
                series, at = Series(series.name, series.labels, series.times[~stale], series.values[~stale]), at[~stale]
            sound = self._sound(reading, (series, at), report=bool(templates))
            if from_server or not needs_context(series.name):
                kin.setdefault(_kinship(series), {})[series.name] = sound
            found.append((templates, sound))
        pairs = [(template, own) for templates, own in found for template in templates if own[0].name != UP]
        filled = [samples.columns(one, own, kin.get(_kinship(own[0]), {}), self.known) for one, own in pairs]
        for _, (series, at) in pairs:
            if series.name == SMOKEPING[0] and SMOKEPING[1] not in kin[_kinship(series)] and (at != EARLIER).any():
                reading.note(self.site, "no_replies", series.labels.get("instance", ""))
        scrapes: dict[object, list[tuple[Sample, Placed]]] = {}
        for templates, own in found:
            for template in templates:
                if own[0].name == UP and isinstance(template, Probe):
                    scrapes.setdefault(template.source, []).append((template, own))
        for of_prober in scrapes.values():
            pairs += of_prober
            filled += samples.failed_scrapes([own for _, own in of_prober])
        reading.batches += samples.batches([template for template, _ in pairs], filled)
        return reading

    def _find_meaning(self, name: str, labels: frozenset[tuple[str, str]]) -> CollectorReading | Unusable:
        directory = self.directories[str(kind_of(name, self.known))]
        try:
            return samples.meaning(directory, name, dict(labels), self._source, self.known)
        except Unusable as error:
            return error.with_traceback(None)

    def _templates(self, reading: CollectorReading, placed: Placed, from_server: bool) -> list[Sample]:
        """The pattern of a series' samples. If it has none, `reading` is told why."""
        series, at = placed
        kind = kind_of(series.name, self.known) if from_server or series.name not in _SERVER_ONLY else None
        found = CollectorReading()
        if kind is None:
            found.note(self.site, *unread(series.name, series.labels, [series.name], self.known))
        elif kind not in self.directories:
            found.note(self.site, "other_site", series.name)
        elif not isinstance(meaning := self._meaning(series.name, _key(series.labels)), Unusable):
            if from_server or meaning.samples or meaning.notes:
                found = meaning
            else:
                found.note(self.site, "other_metric", series.name)
        elif from_server:
            reading.gaps.update(meaning.gaps)
            found.note(self.site, "other_series", next(iter(sorted(gap.key for gap in meaning.gaps)), meaning.detail))
            if meaning.setting:
                found.note(self.site, "near_miss", meaning.setting)
        else:
            for line in at.tolist():
                self.refuse(reading, line, meaning)
        reading.notes.update({note: max(1, int((at != EARLIER).sum())) for note in found.notes})
        return found.samples

    def _sound(self, reading: CollectorReading, placed: Placed, report: bool) -> Placed:
        """The series without the samples that have no usable time or value, which become faults if it is `report`ed."""
        series, at = placed
        fit = samples.sound(placed) & (series.times >= 0) & (series.times < LAST_TIME)
        for row in np.flatnonzero(~fit & (at != EARLIER) & report).tolist():
            if np.isnan(time := series.times[row]):
                error = Unusable("no_time", "the sample has no timestamp; give Prometheus's URL, or a dump of it")
            elif not 0 <= time < LAST_TIME:
                error = Unusable("bad_time", f"{time:g} is not an epoch time")
            else:
                error = Unusable("bad_value", f"{series.name} cannot be {series.values[row]:g}")
            self.refuse(reading, int(at[row]), error)
        return Series(series.name, series.labels, series.times[fit], series.values[fit]), at[fit]


Parsed = tuple[str, float, float | None]


def _parse(line: bytes) -> Parsed | None:
    if line.startswith(b"#"):
        return None
    try:
        parsed = text.parse_line(decode(line))
        text.parse_name(parsed[0])
    except ValueError as error:
        raise Unusable("bad_line", str(error)) from None
    return parsed


def _group(parsed: Sequence[tuple[int, Parsed]]) -> list[Placed]:
    rows: dict[str, list[tuple[int, float, float | None]]] = {}
    for line, (written, value, time) in parsed:
        rows.setdefault(written, []).append((line, value, time))
    placed = []
    for written, own in rows.items():
        lines, values, times = np.array(own, float).T
        placed.append((Series(*text.parse_name(written), in_seconds(times), values), lines.astype(int)))
    return placed


def _key(labels: Mapping[str, str]) -> frozenset[tuple[str, str]]:
    return frozenset(labels.items())


def _kinship(series: Series) -> frozenset[tuple[str, str]]:
    """What the series of one interface, or of one probe, have in common."""
    return frozenset(item for item in series.labels.items() if item[0] != "phase")


COLLECTOR = Prometheus
