"""Stage 2: the sites of one partition of the log. Their state and their outputs are a pure function of it."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field

import msgspec

from operators.batch import Batch, State, nest, part
from streams.checkpoint.format import Damaged
from streams.config import Config
from streams.kafka.entries import Consignment, Mark, Progress, Source, beyond, decode, pack_struct, unpack_struct
from streams.kafka.pace import Pace
from streams.kafka.topics import shard_of
from streams.metrics import Metrics
from streams.records import Record
from streams.samples.lines import Lane
from streams.samples.reading import Note
from streams.samples.route import Parcel, first_refusals, reject_row, screen
from streams.sites.site import Site, retire, site_key

log = logging.getLogger(__name__)

_UNKNOWN = Progress()
Origin = tuple[int, int, int]
"""A record's offset, a line in it, and a piece of that line's samples."""


@dataclass
class _Tenant:
    site: Site
    pace: Pace = field(default_factory=Pace)
    seen: dict[str, Origin] = field(default_factory=dict)
    """The last origin from each lane, by its topic's id and its partition."""
    lanes: dict[Lane, Progress] = field(default_factory=dict)
    """Those that can carry the site."""


class _Saved(msgspec.Struct):
    sources: dict[str, Source]
    progress: list[tuple[Lane, Progress]]
    tenants: dict[str, tuple[Pace, dict[str, Origin]]]


class Shard:
    """Takes the entries of its partition in order. It can be saved between any two."""

    def __init__(self, config: Config, number: int, shards: int, metrics: Metrics) -> None:
        self._config, self._metrics = config, metrics
        self.lane = Lane(config.kafka.topic("log"), number)
        self.offset = 0
        """Of the next entry."""
        self.changed = False
        """Whether a sample came or a slot closed since the last `save`."""
        own = {name: site for name, site in config.sites.items() if shard_of(name, shards) == number}
        self._tenants = {name: _Tenant(Site(site, metrics)) for name, site in own.items()}
        self._sources: dict[str, Source] = {}
        self._progress: dict[Lane, Progress] = {}
        self._orphans: State = {}
        self._orphan_facts: dict[str, tuple[Pace, dict[str, Origin]]] = {}

    @property
    def sites(self) -> list[Site]:
        return [tenant.site for tenant in self._tenants.values()]

    def take(self, offset: int, appended: float, value: bytes | None) -> Iterator[Record]:
        """The outputs of one entry. Consume all of them. Raises TooNew.

        No wall time in an entry is believed beyond `appended`, the broker's own, so a fast clock does no harm.
        """
        try:
            head, batches = decode(value or b"")
        except Damaged as damage:
            yield self.lane.reject(offset, 0, "bad_record", f"only workers may write to this topic: {damage}", value)
        else:
            yield from self._mark(head, appended) if isinstance(head, Mark) else self._samples(head, batches, appended)
        self.offset = offset + 1

    def _mark(self, mark: Mark, appended: float) -> Iterator[Record]:
        self._sources = mark.sources
        for lane, said in mark.lanes:
            known = self._progress.get(lane, _UNKNOWN)
            caught_up = max(known.caught_up, min(said.caught_up, appended))
            self._progress[lane] = Progress(caught_up=caught_up, stamp=min(said.stamp, appended) or known.stamp)
        self._share_progress()
        for tenant in self._tenants.values():
            tenant.pace.idle(tenant.site.intake, tenant.lanes)
            if tenant.pace.wall:
                yield from self._advance(tenant)

    def _share_progress(self) -> None:
        common: dict[Lane, Progress] = {}
        further: dict[str, dict[Lane, Progress]] = {}
        for topic, source in self._sources.items():
            lanes = [Lane(topic, partition) for partition in range(source.partitions)]
            for holder in [common] if source.sites is None else [further.setdefault(s, {}) for s in source.sites]:
                holder.update({lane: self._progress.get(lane, _UNKNOWN) for lane in lanes})
        for name, tenant in self._tenants.items():
            tenant.lanes = common | further[name] if name in further else common

    def _samples(self, head: Consignment, batches: list[Batch], appended: float) -> Iterator[Record]:
        self.changed = True
        tenant = self._tenants.get(head.site)
        if tenant is not None:
            batches = self._new(tenant, head, batches)
        fit = []
        for batch in batches:
            # The worker that routed them may have had another config.
            refused = list(first_refusals(screen(self._config, head.site, batch), len(batch)))
            yield from (reject_row(head.site, head.lane, batch, row, r.reason, r.detail(row)) for row, r in refused)
            if len(refused) < len(batch):
                fit.append(batch.drop([row for row, _ in refused]))
        if tenant is None:
            moved = f"partitions were added to {self.lane.name}, which moved the site"
            yield from (reject_row(head.site, head.lane, b, row, "moved", moved) for b in fit for row in range(len(b)))
        elif fit:
            site = tenant.site
            tenant.pace.hear(head.lane, min(head.existed, appended), min(head.stamp, appended))
            ceiling = tenant.pace.ceiling(site.intake, tenant.lanes, but=head.lane)
            yield from site.accept(Parcel(head.site, head.lane, fit), ceiling)
            yield from self._advance(tenant)

    def _new(self, tenant: _Tenant, head: Consignment, batches: list[Batch]) -> list[Batch]:
        """The samples that are not repeats. Each writer goes through a lane in order, from a point already logged."""
        key = f"{head.topic_id}/{head.lane.partition}"
        position, item, piece = seen = tenant.seen.get(key, (-1, 0, 0))
        tenant.seen[key] = max(seen, *((int(b["position"][-1]), int(b["item"][-1]), head.piece) for b in batches))
        if all(batch["position"][0] > position for batch in batches):
            return batches
        new = [batch.select(beyond(batch, position, item - (head.piece > piece))) for batch in batches]
        self._metrics.notes({Note(head.site, "routed_twice"): sum(map(len, batches)) - sum(map(len, new))})
        return [batch for batch in new if len(batch)]

    def _advance(self, tenant: _Tenant) -> Iterator[Record]:
        site, before = tenant.site, tenant.site.next_index
        yield from site.advance(tenant.pace.renew(site.intake, tenant.lanes, site.config.lateness))
        if site.next_index != before:
            self.changed = True
            self._metrics.show(site)

    def save(self) -> State:
        """The whole state but `offset`. Its arrays are live: encode them before the next entry."""
        self.changed = False
        facts = self._orphan_facts | {name: (tenant.pace, tenant.seen) for name, tenant in self._tenants.items()}
        saved = _Saved(self._sources, list(self._progress.items()), facts)
        state = self._orphans | {"shard": pack_struct(saved)}
        for name, tenant in self._tenants.items():
            state |= nest(site_key(name), tenant.site.save())
        return state

    def load(self, state: State) -> list[Record]:
        """Take over a saved state. Gives the alerts that resolve the incidents of models that were dropped."""
        saved, resolved = unpack_struct(state, "shard", _Saved), []
        self._sources, self._progress = saved.sources, dict(saved.progress)
        self._share_progress()
        for name, facts in saved.tenants.items():
            own = part(site_key(name), state)
            if tenant := self._tenants.get(name):
                tenant.pace, tenant.seen = facts
                resolved += tenant.site.load(own)
            else:
                why = "has moved to another partition" if name in self._config.sites else "is no longer in the config"
                log.warning("site %s %s; its saved state is kept, unused", name, why)
                own, ended = retire(name, own)
                resolved += ended
                self._orphans |= nest(site_key(name), own)
                self._orphan_facts[name] = facts
        return resolved
