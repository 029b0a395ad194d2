"""Every Prometheus metric, declared once. Labels are configured names or fixed codes, never names from samples."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest
from prometheus_client import disable_created_metrics as _disable_created

from streams import __version__
from streams.core.samples.reading import Note
from streams.core.sites.site import Site
from streams.outputs.link_gauges import LinkGauges
from streams.records import Record

_UPDATE_BUCKETS = (0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30)


class Metrics:
    """A meter that Prometheus can scrape. Safe to use from several threads."""

    def __init__(self, now: Callable[[], float] = time.time) -> None:
        _disable_created()  # type: ignore[no-untyped-call]
        self._now = now
        self.registry = CollectorRegistry()
        ProcessCollector(namespace="tomostream", registry=self.registry)
        self._links = LinkGauges()
        self.registry.register(self._links)
        self._site_gauges: list[Gauge] = []
        self._gauge("build_info", "Always 1; the label is the release.", "version").labels(__version__).set(1)
        self._samples = self._counter("samples", "Samples taken into slots.", "site", "kind")
        self._rejects = self._counter("rejects", "Input that could not be used.", "site", "reason")
        self._notes = self._counter("notes", "Input that was ignored or repaired, and is no error.", "site", "note")
        self._slots = self._counter("slots", "Slots closed.", "site")
        self._maps = self._counter("maps", "Map records written.", "site", "map")
        self._alerts = self._counter("alerts", "Alert records written, firing and resolved.", "site", "kind")
        self._update = self._histogram("update_seconds", "Time to close a slot and encode its outputs.", "site")
        self._ready = self._site_gauge("model_ready", "1 once warm-up is over.")
        self._residual = self._site_gauge("model_residual_ratio", "Error in the latest slot, as a share of its size.")
        self._delay = self._site_gauge("event_time_delay_seconds", "Wall time since the end of the last closed slot.")
        self._allowed = self._site_gauge(
            "expected_delay_seconds", "One slot plus lateness: the delay when all is well."
        )
        self._firing = self._gauge("alerts_firing", "Incidents that are firing.", "site", "kind")
        self._firing_kinds: dict[str, set[str]] = {}
        self.lag = self._gauge("consumer_lag_records", "Records not yet read.", "topic", "partition")
        self.deferred = self._site_gauge("deferred_entries", "Entries of the log that wait for a slower partition.")
        self.checkpoints = self._counter("checkpoints", "Checkpoints written to Kafka.")
        self.notifications = self._counter("notifications", "Alerts dealt with for a receiver.", "receiver", "outcome")
        self.notify_failures = self._counter("notify_failures", "Failed requests to a receiver.", "receiver", "reason")
        self.notify_pending = self._gauge("notify_pending", "Alerts that a receiver is still owed.", "receiver")
        self.notify_paused = self._gauge("notify_paused", "1 until the alerts topic has been reread.", "receiver")

    def samples(self, site: str, kind: str, count: int) -> None:
        self._samples.labels(site, kind).inc(count)

    def notes(self, notes: Mapping[Note, int]) -> None:
        for note, count in notes.items():
            self._notes.labels(note.site, note.code).inc(count)

    def slot(self, site: str, seconds: float) -> None:
        self._slots.labels(site).inc()
        self._update.labels(site).observe(seconds)

    def record(self, record: Record) -> None:
        counter = {"maps": self._maps, "alerts": self._alerts, "rejects": self._rejects}[record.stream]
        counter.labels(record.site, record.label).inc()
        if record.stream == "maps":
            self._links.record(record)

    def show(self, site: Site) -> None:
        """Bring a site's gauges up to date. Call it after `Site.advance` has closed a slot, and after a load."""
        name, slot = site.config.name, site.config.settings.slot
        end = math.nan if site.next_index is None else site.next_index * slot
        self._ready.labels(name).set(site.model.operator.ready)
        self._residual.labels(name).set(site.model.operator.residual)
        self._delay.labels(name).set_function(lambda: self._now() - end)
        self._allowed.labels(name).set(slot + site.config.lateness)
        firing = [alert.kind for alert in site.model.firing]
        kinds = self._firing_kinds.setdefault(name, {"silence", "site_failure"})
        kinds.update(firing)
        for kind in kinds:
            self._firing.labels(name, kind).set(firing.count(kind))

    def forget(self, site: str) -> None:
        """Drop the gauges of a site that another worker now owns."""
        self._links.forget(site)
        for kind in self._firing_kinds.pop(site, ()):
            self._firing.remove(site, kind)
        for gauge in self._site_gauges:
            with suppress(KeyError):
                gauge.remove(site)

    def text(self) -> bytes:
        """The body of a scrape."""
        return generate_latest(self.registry)

    def _counter(self, name: str, help: str, *labels: str) -> Counter:
        return Counter(name, help, labels, namespace="tomostream", registry=self.registry)

    def _gauge(self, name: str, help: str, *labels: str) -> Gauge:
        return Gauge(name, help, labels, namespace="tomostream", registry=self.registry)

    def _site_gauge(self, name: str, help: str) -> Gauge:
        self._site_gauges.append(self._gauge(name, help, "site"))
        return self._site_gauges[-1]

    def _histogram(self, name: str, help: str, *labels: str) -> Histogram:
        return Histogram(name, help, labels, namespace="tomostream", registry=self.registry, buckets=_UPDATE_BUCKETS)
