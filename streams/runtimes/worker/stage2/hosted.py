"""One site as the second stage runs it, with its watermark, its repeats and its deferred entries."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from operators.batch import Batch
from streams.config import Config
from streams.core.samples.lines import Partition
from streams.core.samples.reading import Note
from streams.core.samples.route import SiteBatch, first_refusals, reject_row, screen
from streams.core.sites.site import Site
from streams.outputs.metrics import Metrics
from streams.records import Record
from streams.runtimes.worker.entries import Progress, SamplesHead
from streams.runtimes.worker.stage2.repeats import Origin, drop_repeats
from streams.runtimes.worker.stage2.watermarks import Inputs, Watermarks

MAX_DRIFT_SLOTS = 16
"""How far, beyond `lateness`, a partition may run ahead of the site's slowest before its entries are deferred."""

Steps: TypeAlias = Iterator[list[Record]]
"""Work that is done as it is consumed, with the outputs of each step. No step closes more than one slot."""


class Deferred(NamedTuple):
    """An entry that was left in the log for later: its offset there, and its times as the broker's clock allows."""

    offset: int
    existed: float
    stamp: float
    logged: float


class HostedSite:
    """To the site, a deferred entry has not arrived yet, and nor has any later entry or report of its partition."""

    def __init__(self, config: Config, name: str, metrics: Metrics) -> None:
        self._config, self._metrics, own = config, metrics, config.sites[name]
        self._drift = own.lateness + MAX_DRIFT_SLOTS * own.settings.slot
        self.site = Site(own, metrics, summarise_late=True)
        self.watermarks = Watermarks()
        self.last_origins: dict[str, Origin] = {}
        self.newest: dict[str, float] = {}
        self.deferred: dict[Partition, deque[Deferred]] = {}
        """By input partition, in order. No queue is empty."""
        self.shared: Inputs = {}
        """The latest progress of the samples topic's partitions, which can carry any site."""
        self.own: Inputs = {}
        """That of the partitions of the site's `[[input]]` topics."""

    def defer(self, partition: Partition, entry: Deferred) -> bool:
        """Queue an entry if it must wait. False if it is to be accepted at once."""
        if waits := partition in self.deferred or self._is_ahead(partition, entry):
            self.deferred.setdefault(partition, deque()).append(entry)
            self.show_deferred()
        return waits

    def due(self) -> Partition | None:
        """A partition whose first deferred entry need wait no longer."""
        return next((one for one, queue in self.deferred.items() if not self._is_ahead(one, queue[0])), None)

    def pop(self, partition: Partition) -> Deferred:
        entry = self.deferred[partition].popleft()
        if not self.deferred[partition]:
            del self.deferred[partition]
        self.show_deferred()
        return entry

    def show_deferred(self) -> None:
        self._metrics.deferred.labels(self.site.config.name).set(sum(map(len, self.deferred.values())))

    def accept(self, head: SamplesHead, batches: list[Batch], entry: Deferred) -> Steps:
        """Put an entry's samples into slots, and close those that are due."""
        new = drop_repeats(head, batches, self.last_origins, self.newest)
        if repeats := sum(map(len, batches)) - sum(map(len, new)):
            self._metrics.notes({Note(head.site, "routed_twice"): repeats})
        fit, rejects = screen_again(self._config, head, new)
        yield rejects
        if fit:
            event_time = self.site.event_time
            stale = max(batch["time"].max() for batch in fit) < event_time.watermark - event_time.clock.max_jump
            self.watermarks.on_samples(head.partition, entry.existed, entry.stamp, entry.logged, stale)
            others = self.watermarks.current(event_time, self._inputs(), but=head.partition)
            yield self.site.accept(SiteBatch(head.site, head.partition, fit), others)
            yield from self._advance()

    def on_report(self) -> Steps:
        """Call this once `shared` or `own` has changed. Closes the slots that have become due."""
        if idle := self.watermarks.on_report(self._inputs()):
            self.site.idle(idle, self.watermarks.wall)
        if self.watermarks.wall:
            yield from self._advance()

    def _advance(self) -> Steps:
        site, before = self.site, self.site.next_index
        watermark = self.watermarks.advance(site.event_time, self._inputs(), site.config.lateness)
        yield from site.advance_in_steps(watermark)
        if site.next_index != before:
            self._metrics.show(site)

    def _is_ahead(self, partition: Partition, entry: Deferred) -> bool:
        event_time, inputs = self.site.event_time, self._inputs()
        return self.watermarks.is_ahead(event_time, inputs, partition, entry.existed, entry.stamp, self._drift)

    def _inputs(self) -> Inputs:
        """The partitions that the site waits for, and their progress as it has been given to the site.

        The samples topic is shared, so trouble there should delay only the sites that use it. An open transaction does
        not count for a site that its partition has never carried. A site that lives on its own topics alone does not
        wait for the samples topic, except to see whether a backlog from an outage has anything for it.
        """
        inputs, carried, now = dict(self.own), self.watermarks.has_carried, self.watermarks.logged
        established = self.own and self.site.next_index is not None
        if not established or any(carried(one) or not at.has_recovered(now) for one, at in self.shared.items()):
            for partition, progress in self.shared.items():
                unconcerned = progress.stable > progress.caught_up and not carried(partition)
                inputs[partition] = progress.ignoring_transactions() if unconcerned else progress
        return inputs | dict.fromkeys(self.deferred.keys() & inputs.keys(), Progress())


def screen_again(config: Config, head: SamplesHead, batches: list[Batch]) -> tuple[list[Batch], list[Record]]:
    """The samples that this config allows, and rejects for the others. The first stage may have had another config."""
    fit, rejects = [], []
    for batch in batches:
        refused = list(first_refusals(screen(config, head.site, batch), len(batch)))
        rejects += [reject_row(head.site, head.partition, batch, row, r.reason, r.detail(row)) for row, r in refused]
        if len(refused) < len(batch):
            fit.append(batch.drop([row for row, _ in refused]))
    return fit, rejects
