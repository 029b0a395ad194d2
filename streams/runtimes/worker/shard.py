"""Stage 2: the sites of one partition of the log. Their state and their outputs are a pure function of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import msgspec

from operators.batch import Batch, State, nest, part
from streams.config import Config
from streams.core.checkpoint.format import Damaged, pack_json, unpack_struct
from streams.core.samples.lines import Partition
from streams.core.samples.reading import Note
from streams.core.samples.route import SiteBatch, first_refusals, reject_row, screen
from streams.core.sites.site import Site, retire, site_key
from streams.kafka.topics import shard_of
from streams.outputs.metrics import Metrics
from streams.records import Record
from streams.runtimes.worker.entries import Mark, Progress, SamplesHead, Source, beyond, decode
from streams.runtimes.worker.watermarks import Watermarks

_UNKNOWN = Progress()
Origin = tuple[int, int, int]
"""A record's offset, a line in it, and a piece of that line's samples."""


@dataclass
class _SiteState:
    site: Site
    watermarks: Watermarks = field(default_factory=Watermarks)
    seen: dict[str, Origin] = field(default_factory=dict)
    """The last origin from each partition, by its topic's id and its partition."""
    partitions: dict[Partition, Progress] = field(default_factory=dict)
    """Those that can carry the site."""


class _Saved(msgspec.Struct):
    sources: dict[str, Source]
    progress: list[tuple[Partition, Progress]]
    sites: dict[str, tuple[Watermarks, dict[str, Origin]]] = msgspec.field(name="tenants")


class Shard:
    """Takes the entries of its partition in order. It can be saved between any two."""

    def __init__(self, config: Config, number: int, shards: int, metrics: Metrics) -> None:
        self._config, self._metrics = config, metrics
        self.partition = Partition(config.kafka.topic("log"), number)
        self.offset = 0
        """Of the next entry."""
        self.changed = False
        """Whether a sample came or a slot closed since the last `save`."""
        own = {name: site for name, site in config.sites.items() if shard_of(name, shards) == number}
        self._sites = {name: _SiteState(Site(site, metrics)) for name, site in own.items()}
        self._sources: dict[str, Source] = {}
        self._progress: dict[Partition, Progress] = {}
        self._orphans: State = {}
        self._orphan_facts: dict[str, tuple[Watermarks, dict[str, Origin]]] = {}

    @property
    def sites(self) -> list[Site]:
        return [hosted.site for hosted in self._sites.values()]

    def take(self, offset: int, appended: float, value: bytes | None) -> Iterator[Record]:
        """The outputs of one entry. Consume all of them. Raises TooNew.

        No wall time in an entry is believed beyond `appended`, the broker's own, so a fast clock does no harm.
        """
        try:
            head, batches = decode(value or b"")
        except Damaged as damage:
            yield self.partition.reject(
                offset, 0, "bad_record", f"only workers may write to this topic: {damage}", value
            )
        else:
            yield from self._mark(head, appended) if isinstance(head, Mark) else self._samples(head, batches, appended)
        self.offset = offset + 1

    def _mark(self, mark: Mark, appended: float) -> Iterator[Record]:
        self._sources = mark.sources
        for partition, said in mark.partitions:
            known = self._progress.get(partition, _UNKNOWN)
            caught_up = max(known.caught_up, min(said.caught_up, appended))
            self._progress[partition] = Progress(caught_up=caught_up, stamp=min(said.stamp, appended) or known.stamp)
        self._share_progress()
        for hosted in self._sites.values():
            hosted.watermarks.idle(hosted.site.event_time, hosted.partitions)
            if hosted.watermarks.wall:
                yield from self._advance(hosted)

    def _share_progress(self) -> None:
        common: dict[Partition, Progress] = {}
        further: dict[str, dict[Partition, Progress]] = {}
        for topic, source in self._sources.items():
            partitions = [Partition(topic, number) for number in range(source.partitions)]
            for holder in [common] if source.sites is None else [further.setdefault(s, {}) for s in source.sites]:
                holder.update({partition: self._progress.get(partition, _UNKNOWN) for partition in partitions})
        for name, hosted in self._sites.items():
            hosted.partitions = common | further[name] if name in further else common

    def _samples(self, head: SamplesHead, batches: list[Batch], appended: float) -> Iterator[Record]:
        self.changed = True
        hosted = self._sites.get(head.site)
        if hosted is not None:
            batches = self._new(hosted, head, batches)
        fit = []
        for batch in batches:
            # The worker that routed them may have had another config.
            refused = list(first_refusals(screen(self._config, head.site, batch), len(batch)))
            yield from (
                reject_row(head.site, head.partition, batch, row, r.reason, r.detail(row)) for row, r in refused
            )
            if len(refused) < len(batch):
                fit.append(batch.drop([row for row, _ in refused]))
        if hosted is None:
            moved = f"partitions were added to {self.partition.name}, which moved the site"
            yield from (
                reject_row(head.site, head.partition, b, row, "moved", moved) for b in fit for row in range(len(b))
            )
        elif fit:
            site = hosted.site
            hosted.watermarks.hear(head.partition, min(head.existed, appended), min(head.stamp, appended))
            ceiling = hosted.watermarks.ceiling(site.event_time, hosted.partitions, but=head.partition)
            yield from site.accept(SiteBatch(head.site, head.partition, fit), ceiling)
            yield from self._advance(hosted)

    def _new(self, hosted: _SiteState, head: SamplesHead, batches: list[Batch]) -> list[Batch]:
        """The samples that are not repeats. A writer reads a partition in order, from an offset already logged."""
        key = f"{head.topic_id}/{head.partition.number}"
        position, item, piece = seen = hosted.seen.get(key, (-1, 0, 0))
        hosted.seen[key] = max(seen, *((int(b["position"][-1]), int(b["item"][-1]), head.piece) for b in batches))
        if all(batch["position"][0] > position for batch in batches):
            return batches
        new = [batch.select(beyond(batch, position, item - (head.piece > piece))) for batch in batches]
        self._metrics.notes({Note(head.site, "routed_twice"): sum(map(len, batches)) - sum(map(len, new))})
        return [batch for batch in new if len(batch)]

    def _advance(self, hosted: _SiteState) -> Iterator[Record]:
        site, before = hosted.site, hosted.site.next_index
        yield from site.advance(hosted.watermarks.renew(site.event_time, hosted.partitions, site.config.lateness))
        if site.next_index != before:
            self.changed = True
            self._metrics.show(site)

    def save(self) -> State:
        """The whole state but `offset`. Its arrays are live: encode them before the next entry."""
        self.changed = False
        facts = self._orphan_facts | {name: (hosted.watermarks, hosted.seen) for name, hosted in self._sites.items()}
        saved = _Saved(self._sources, list(self._progress.items()), facts)
        state = self._orphans | {"shard": pack_json(saved)}
        for name, hosted in self._sites.items():
            state |= nest(site_key(name), hosted.site.save())
        return state

    def load(self, state: State) -> list[Record]:
        """Take over a saved state. Gives the alerts that resolve the incidents of models that were dropped."""
        saved, resolved = unpack_struct(state, "shard", _Saved), []
        self._sources, self._progress = saved.sources, dict(saved.progress)
        self._share_progress()
        for name, facts in saved.sites.items():
            own = part(site_key(name), state)
            if hosted := self._sites.get(name):
                hosted.watermarks, hosted.seen = facts
                resolved += hosted.site.load(own)
            else:
                why = "has moved to another partition" if name in self._config.sites else "is no longer in the config"
                kept, ended = retire(name, own, why)
                resolved += ended
                self._orphans |= kept
                self._orphan_facts[name] = facts
        return resolved
