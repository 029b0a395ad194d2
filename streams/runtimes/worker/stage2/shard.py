"""Stage 2: the sites of one partition of the log. Their state and their outputs are a pure function of it."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain

import msgspec

from operators.batch import Batch, State, nest, part
from streams.config import Config
from streams.core.checkpoint.format import Damaged, pack_json, unpack_struct
from streams.core.samples.lines import Partition
from streams.core.samples.route import reject_row
from streams.core.sites.site import Site, retire, site_key
from streams.kafka.topics import shard_of
from streams.outputs.metrics import Metrics
from streams.records import Record
from streams.runtimes.worker.entries import InputTopic, Progress, ProgressReport, SamplesHead, decode
from streams.runtimes.worker.stage2.hosted import Deferred, HostedSite, Steps, screen_again
from streams.runtimes.worker.stage2.repeats import Origin
from streams.runtimes.worker.stage2.watermarks import Watermarks

_UNKNOWN = Progress()


class Saved(msgspec.Struct):
    """What a checkpoint holds beside the sites' own state. The last three are by site, retired ones included."""

    sources: dict[str, InputTopic] = {}
    progress: list[tuple[Partition, Progress]] = []
    offsets: dict[str, int] = {}
    """As in `ProgressReport`, for every input partition."""
    sites: dict[str, tuple[Watermarks, dict[str, Origin]]] = msgspec.field(name="tenants", default_factory=dict)
    newest: dict[str, dict[str, float]] = {}
    deferred: dict[str, list[tuple[Partition, list[Deferred]]]] = {}


class Shard:
    """Takes the entries of its partition in order, and defers those whose input partition has run ahead.

    Before each `take`, call `resume` for as long as `due` names an entry. It can be saved between any two calls. Only a
    deferred entry's offset is kept; `on_defer` is offered the offset and the value, for a cache.
    """

    def __init__(
        self,
        config: Config,
        number: int,
        shards: int,
        metrics: Metrics,
        on_defer: Callable[[int, bytes], None] = lambda *_: None,
    ) -> None:
        self._config, self._on_defer = config, on_defer
        self.partition = Partition(config.kafka.topic("log"), number)
        self.offset = 0
        """Of the next entry."""
        self.changed = False
        """Whether a sample came or a slot closed since the last `save`."""
        names = [name for name in config.sites if shard_of(name, shards) == number]
        self._sites = {name: HostedSite(config, name, metrics) for name in names}
        self._saved = Saved()
        self._progress: dict[Partition, Progress] = {}
        self._retired: State = {}
        self._to_check: list[HostedSite] = []
        """The sites that may have a deferred entry due."""

    @property
    def sites(self) -> list[Site]:
        return [hosted.site for hosted in self._sites.values()]

    def show(self, metrics: Metrics) -> None:
        """Set the gauges of every site, once this worker has taken the shard over."""
        for hosted in self._sites.values():
            metrics.show(hosted.site)
            hosted.show_deferred()

    def deferring(self, entries: int) -> set[Partition]:
        """The input partitions of which some site has at least so many entries deferred."""
        queues = (pair for hosted in self._sites.values() for pair in hosted.deferred.items())
        return {partition for partition, queue in queues if len(queue) >= entries}

    def take(self, offset: int, appended: float, value: bytes | None) -> Iterator[Record]:
        """The outputs of one entry. Consume all of them. Raises TooNew."""
        return chain.from_iterable(self.take_in_steps(offset, appended, value))

    def take_in_steps(self, offset: int, appended: float, value: bytes | None) -> Steps:
        """`take`, for a caller that has other work to do between slots.

        No wall time in an entry is believed beyond `appended`, the broker's own, so a fast clock does no harm.
        """
        try:
            head, batches = decode(value := value or b"")
        except Damaged as damage:
            detail = f"only workers may write to this topic: {damage}"
            yield [self.partition.reject(offset, 0, "bad_record", detail, value)]
        else:
            if isinstance(head, ProgressReport):
                yield from self._take_report(head, appended)
            elif hosted := self._sites.get(head.site):
                self.changed = True
                entry = Deferred(offset, min(head.existed, appended), min(head.stamp, appended), appended)
                if hosted.defer(head.partition, entry):
                    self._on_defer(offset, value)
                else:
                    yield from hosted.accept(head, batches, entry)
                    self._to_check.append(hosted)
            else:
                yield list(self._refuse(head, batches))
        self.offset = offset + 1

    def due(self) -> int | None:
        """The log offset of the deferred entry that `resume` needs next, if one need wait no longer."""
        while self._to_check:
            if partition := self._to_check[-1].due():
                return self._to_check[-1].deferred[partition][0].offset
            self._to_check.pop()
        return None

    def resume(self, value: bytes | None) -> Steps:
        """Take the entry that `due` named, given its value, or None if the log has lost it."""
        hosted, self.changed = self._to_check[-1], True
        partition = hosted.due()
        assert partition is not None
        entry = hosted.pop(partition)
        try:
            head, batches = decode(value or b"")
        except Damaged:
            head = None
        if isinstance(head, SamplesHead) and (head.site, head.partition) == (hosted.site.config.name, partition):
            yield from hosted.accept(head, batches, entry)
        else:
            detail = f"samples from partition {partition.number} of {partition.name} expired while they waited for"
            detail += " a slower partition"
            yield [self.partition.reject(entry.offset, 0, "expired", detail, None, hosted.site.config.name)]

    def _take_report(self, report: ProgressReport, appended: float) -> Steps:
        self._saved.sources = report.sources
        self._saved.offsets |= report.offsets
        for partition, progress in report.partitions:
            self._progress[partition] = self._progress.get(partition, _UNKNOWN).updated(progress, appended)
        self._share_progress()
        for hosted in self._sites.values():
            before = hosted.site.next_index
            yield from hosted.on_report()
            self.changed |= hosted.site.next_index != before

    def _share_progress(self) -> None:
        shared: dict[Partition, Progress] = {}
        own: dict[str, dict[Partition, Progress]] = {}
        for topic, source in self._saved.sources.items():
            partitions = [Partition(topic, number) for number in range(source.partitions)]
            for holder in [shared] if source.sites is None else [own.setdefault(s, {}) for s in source.sites]:
                holder.update({partition: self._progress.get(partition, _UNKNOWN) for partition in partitions})
        for name, hosted in self._sites.items():
            hosted.shared, hosted.own = shared, own.get(name, {})
        self._to_check = [hosted for hosted in self._sites.values() if hosted.deferred]

    def _refuse(self, head: SamplesHead, batches: list[Batch]) -> Iterator[Record]:
        """The rejects for samples whose site is not here."""
        self.changed = True
        fit, rejects = screen_again(self._config, head, batches)
        yield from rejects
        moved = f"partitions were added to {self.partition.name}, which moved the site"
        for batch in fit:
            yield from (reject_row(head.site, head.partition, batch, row, "moved", moved) for row in range(len(batch)))

    def save(self) -> State:
        """The whole state but `offset`. Its arrays are live: encode them before the next entry."""
        self.changed, saved, state = False, self._saved, dict(self._retired)
        saved.progress = list(self._progress.items())
        for name, hosted in self._sites.items():
            saved.sites[name], saved.newest[name] = (hosted.watermarks, hosted.last_origins), hosted.newest
            saved.deferred[name] = [(partition, list(queue)) for partition, queue in hosted.deferred.items()]
            state |= nest(site_key(name), hosted.site.save())
        return state | {"shard": pack_json(saved)}

    def load(self, state: State) -> list[Record]:
        """Take over a saved state. Gives the alerts that resolve the incidents of models that were dropped."""
        saved, resolved = unpack_struct(state, "shard", Saved), []
        self._saved, self._progress = saved, dict(saved.progress)
        for name, facts in saved.sites.items():
            own = part(site_key(name), state)
            if hosted := self._sites.get(name):
                (hosted.watermarks, hosted.last_origins), hosted.newest = facts, saved.newest.get(name, {})
                hosted.deferred = {partition: deque(queue) for partition, queue in saved.deferred.get(name, [])}
                resolved += hosted.site.load(own)
            else:
                why = "has moved to another partition" if name in self._config.sites else "is no longer in the config"
                kept, ended = retire(name, own, why)
                resolved += ended
                self._retired |= kept
        self._share_progress()
        return resolved

    def lose_deferred(self) -> Iterator[Record]:
        """Forget the deferred entries, because the log was created anew. Gives a reject for each input partition."""
        for name, hosted in self._sites.items():
            for partition, queue in hosted.deferred.items():
                detail = f"samples from partition {partition.number} of {partition.name} were deleted with the log"
                yield self.partition.reject(queue[0].offset, 0, "expired", detail, None, name)
            hosted.deferred = {}
        self._saved.deferred = {}
