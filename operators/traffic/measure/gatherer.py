"""Gathers counters, loads and flow records into the rates of each slot."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from operators.base import Gatherer, Slot, Source
from operators.batch import Array, Batch, Floats, State
from operators.points import Points
from operators.schema import Refusal
from operators.state import Declared, child, names
from operators.traffic.measure.counters.rates import Counters
from operators.traffic.measure.counters.stagger import stagger
from operators.traffic.measure.counters.statuses import Statuses
from operators.traffic.measure.flow_records.volumes import Volumes
from operators.traffic.settings import TrafficSettings


@dataclass(frozen=True, kw_only=True)
class TrafficSlot(Slot):
    """Rates in the order of the settings' `link_names` and `flows`. NaN is missing."""

    link_bps: Floats
    flow_bps: Floats
    smeared: Array | None = None
    """The links whose rate is an average across a lost or wrong poll, and so holds another slot's traffic."""
    stagger: Floats | None = None
    """If links are polled at different times, the share of a surge by which each may differ from the others."""
    lost_bps: Floats | None = None
    """By link, what the near end sent less what the far end received. NaN unless both ends are measured and trusted,
    and None if no link's are; 0 if they count unrelated traffic. Polls that are not simultaneous make it swing about
    the true loss, also below 0. Only its sum shows a loss, so no slot may be left out for its sign."""
    partial: Array | None = None
    """The flows whose exporter's records cover only part of the slot, so that their rates are too low."""
    talkers: Array | None = None
    """A weighted sample of the slot's flow records; see `talkers.sample`."""
    down: Array | None = None
    """The links with an end whose interfaces all say that they are down, as of the slot's end. Like `shut` and `up`,
    it is None until a status has come."""
    shut: Array | None = None
    """Those of them with an end that was shut down on purpose."""
    up: Array | None = None
    """The links that are not `down`, and have an interface that says that it is up."""

    @property
    def whole_flow_bps(self) -> Floats:
        """The rates to judge and learn from: `flow_bps` without the `partial` flows."""
        return self.flow_bps if self.partial is None else np.where(self.partial, np.nan, self.flow_bps)

    @property
    def empty(self) -> bool:
        return not self.heard and bool(np.isnan(self.link_bps).all() and np.isnan(self.flow_bps).all())


class TrafficGatherer(Declared, Gatherer[TrafficSlot]):
    """A link's rate comes from its counters or, failing that, is the mean of its `load` samples."""

    _links = names("links", dropped="any polls of links", key="names/links")
    _flows = names("flows", dropped="any waiting bytes of flows", key="names/flows")
    _nodes = names("nodes", key="names/nodes")
    _counters: Counters = child()
    _volumes: Volumes = child()
    _statuses: Statuses = child()
    _loads: Points = child(passing=())

    def __init__(self, settings: TrafficSettings) -> None:
        super().__init__()
        self.settings = settings
        self._links, self._flows, self._nodes = settings.link_names, settings.flows, settings.nodes
        self._counters = Counters(settings)
        self._statuses = Statuses(settings)
        self._loads = Points(settings)
        self._volumes = Volumes(settings)

    def add(self, batch: Batch, first_open: Array) -> Iterable[Refusal]:
        if not len(batch):
            return ()
        if batch.kind == "flow":
            return self._volumes.add(batch, first_open)
        if batch.kind == "status":
            return self._statuses.add(batch)
        return (self._loads if batch.kind == "load" else self._counters.polls).add(batch, first_open)

    def span(self) -> tuple[int, int] | None:
        spans = [span for span in (self._counters.polls.span(), self._loads.span(), self._volumes.span()) if span]
        if len(spans) < 2:
            return spans[0] if spans else None
        return min(first for first, _ in spans), max(last for _, last in spans)

    def needs(self, index: int) -> float:
        return self._counters.needs(index)

    def take(self, index: int) -> TrafficSlot:
        settings = self.settings
        rates = self._counters.take(index)
        link_bps = rates.bps if rates else np.full(len(settings.link_names), np.nan)
        heard = rates.heard if rates else set()
        if self._loads.span() and (loads := self._loads.take(index).samples.get("load")):
            heard |= self._fill(link_bps, loads)
        notes, partial = dict(rates.notes) if rates else {}, None
        if recorded := self._volumes.take(index, link_bps):
            notes |= recorded.notes
            heard.update((settings.nodes[node],) for node in recorded.live.nonzero()[0].tolist())
            if count := int(np.count_nonzero(recorded.partial)):
                notes["partial_slot"], partial = count, recorded.partial[settings.flow_ends[:, 0]]
        ends_bps = rates.ends_bps if rates else np.full((len(link_bps), 2), np.nan)
        status = self._statuses.take(index, np.where(np.isnan(ends_bps), link_bps[:, None], ends_bps))
        return TrafficSlot(
            time=index * settings.slot,
            heard=sorted(heard),
            notes=dict(sorted(notes.items())),
            link_bps=link_bps,
            flow_bps=recorded.bps if recorded else np.full(len(settings.flows), np.nan),
            smeared=rates.smeared if rates and rates.smeared.any() else None,
            stagger=stagger(rates.leaks, rates.blur, ~np.isnan(link_bps)) if rates else None,
            lost_bps=rates.lost_bps if rates and not np.isnan(rates.lost_bps).all() else None,
            partial=partial,
            doubts=[*(rates.doubts if rates else ()), *(recorded.doubts if recorded else ())],
            talkers=recorded.talkers if recorded else None,
            **(status._asdict() if status else {}),
        )

    def migrate(self, state: State) -> State:
        """Format 1 kept one counter for each end of a link, and no flow records without bytes."""
        octets = state["counters/octets"]
        return {
            "counters/interface": np.zeros(len(octets), np.int32),
            "counters/interfaces": np.array([""]),
            "counters/twin": octets,
            "volumes/heard": np.zeros(state["volumes/edges"].shape[:2], bool),
        } | state

    def _fill(self, link_bps: Floats, loads: Batch) -> set[Source]:
        """Give the links that have no rate yet the mean of their loads, and return who reported."""
        settings = self.settings
        link = loads.names["link"].lookup(settings.link_index)
        count = np.bincount(link, minlength=len(link_bps))
        total = np.bincount(link, loads["bps"], len(link_bps))
        np.divide(total, count, out=link_bps, where=np.isnan(link_bps) & (count > 0))
        sources = [
            (settings.nodes[settings.link_ends[i, 0]], settings.link_names[i]) for i in count.nonzero()[0].tolist()
        ]
        return {*sources, *(source[:1] for source in sources)}
