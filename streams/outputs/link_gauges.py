"""What is inferred for each link, as Prometheus gauges. They are read from the latest maps when a scrape asks."""

import math
from collections.abc import Iterator
from itertools import islice

import msgspec
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from streams.records import Map, Record

MAX_LINKS = 2_000
"""Of one site in one gauge."""
_GAUGES = {
    # By map: the gauge's name, the map's column, the factor between their units, and the help.
    "link_loads": ("link_expected_bps", "expected_bps", 1.0, "The load that was expected in the latest map."),
    "headroom": ("link_worst_bps", "worst_bps", 1.0, "The most that it would carry after any one circuit fails."),
    "link_delays": ("link_added_delay_seconds", "excess_ms", 1e-3, "What it adds to a round trip, above its usual."),
    "link_loss": ("link_loss_ratio", "loss", 1.0, "The share of the round trips that it loses."),
}


class LinkGauges(Collector):
    """A value that is unknown has no series. Safe to use from several threads."""

    def __init__(self) -> None:
        self._latest: dict[tuple[str, str], bytes] = {}

    def record(self, record: Record) -> None:
        """Keep a map record, if it is the first part of a map of links."""
        if record.label in _GAUGES and b',"part":0,' in record.data:
            self._latest[record.site, record.label] = record.data

    def forget(self, site: str) -> None:
        for name in _GAUGES:
            self._latest.pop((site, name), None)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        latest = self._latest.copy()
        for source, (name, column, factor, words) in _GAUGES.items():
            gauge = GaugeMetricFamily(f"tomostream_{name}", words, labels=["site", "link"])
            for table in (msgspec.json.decode(data, type=Map) for (_, of), data in latest.items() if of == source):
                at = table.columns.index(column)
                for link, cells in islice(zip(table.rows, table.values, strict=True), MAX_LINKS):
                    if (value := cells[at]) is not None and math.isfinite(value):
                        gauge.add_metric([table.site, str(link)], value * factor)
            yield gauge
