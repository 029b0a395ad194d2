"""Raises doubts about the routers that export flow records."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from operators.batch import Array, Floats, State, part
from operators.catalogue import doubt
from operators.schema import Doubt
from operators.state import UNCHANGED, Axes, Declared, array, child
from operators.traffic.flow_sample import BINNED, INTERNAL, NEXT_HOP, NO_BYTES, RATE
from operators.traffic.measure.flow_records.evidence import MAX_COPIES, Evidence, exporter_of
from operators.traffic.measure.flow_records.routed import LoadMatch, Routes
from operators.traffic.measure.flow_records.transit import TransitMatch
from operators.traffic.settings import TrafficSettings
from operators.words import some

STRAYED_SHARE = 0.01
"""The share of an exporter's bytes that may fall to the default prefix past an unknown next hop without a doubt."""
TWICE_SHARE, MIN_TWICE = 0.75, 10
"""An exporter sends duplicates if this share and this number of its sampled records came exactly twice. A smaller
number is enough if all of them did."""


def record_doubts(settings: TrafficSettings, evidence: Evidence, live: Array, sent: Array) -> Iterator[Doubt]:
    """By exporter, `live` is whether it measured anything in the slot, and `sent` its bytes in all."""
    values: dict[tuple[int, str], dict[str, float]] = {}
    for (word, source), size in sorted(evidence.caveats.items()):
        caveat, _, value = word.partition("=")
        values.setdefault((source, caveat), {})[value] = size
    for (source, caveat), sizes in sorted(values.items()):
        node, largest = settings.nodes[source], sorted(sizes, key=lambda value: -sizes[value])
        if caveat == RATE:
            yield _about_rate(node, *largest[0].partition("/")[::2])
        elif caveat == NEXT_HOP and sum(sizes.values()) >= STRAYED_SHARE * sent[source]:
            yield doubt("unknown_next_hop", node, hops=some(largest, 3))
        elif caveat == NO_BYTES and not live[source]:
            yield doubt("no_bytes", node)
        elif caveat == INTERNAL and not live[source]:
            yield doubt("no_input_interface", node)

    keys, counts = evidence.copies.sums()
    distinct, twice = np.bincount(exporter_of(keys)), np.bincount(exporter_of(keys), counts == 2)
    all_twice = (twice == distinct) & (twice >= 2) & (len(keys) < MAX_COPIES)
    for source in (all_twice | (twice >= np.maximum(TWICE_SHARE * distinct, MIN_TWICE))).nonzero()[0].tolist():
        yield doubt("records_twice", settings.nodes[source])


def _about_rate(node: str, reported: str, listed: str) -> Doubt:
    pmacct = " (with pmacct, take sampling_rate out of its aggregate instead)" * (reported == "1")
    key = "sampling_rate/swapped" if listed == "0" else "sampling_rate"
    return doubt(key, node, reported=reported, listed=listed, pmacct=pmacct)


class Bins(Declared):
    """Notices that a collector sums over bins longer than the slot: its sums then fall in every so many slots only."""

    _latest = array(0, dtype=np.int64)
    """The last three slots that had such sums."""

    def __init__(self, slot: float) -> None:
        super().__init__()
        self._slot = slot

    def doubts(self, index: int, evidence: Evidence) -> Iterator[Doubt]:
        """Call it for each slot, in order."""
        if not any(word == BINNED for word, _ in evidence.caveats):
            return
        self._latest = np.append(self._latest[-2:], index)
        if len(self._latest) == 3 and (slots := math.gcd(*np.diff(self._latest).tolist())) > 1:
            yield doubt("long_bins", "pmacct", slots=slots, seconds=slots * self._slot)


class Exporters(Declared):
    """Runs all checks on the exporters, and changes no rate. A check is only made once a site has data for it."""

    _bins: Bins = child()
    _transit: TransitMatch | None = child()
    _loads: LoadMatch | None = child()

    def __init__(self, settings: TrafficSettings) -> None:
        super().__init__()
        self._settings, self._bins = settings, Bins(settings.slot)
        self._transit = self._loads = None

    @cached_property
    def _routes(self) -> Routes:
        return Routes(self._settings)

    def doubts(
        self, index: int, evidence: Evidence | None, live: Array, flow_bps: Floats, link_bps: Floats | None
    ) -> list[Doubt]:
        """For the next slot that has flow records. `flow_bps` is NaN for the flows that were not wholly measured."""
        settings, doubts = self._settings, list[Doubt]()
        if evidence:
            known = np.nan_to_num(flow_bps)
            sent = np.bincount(settings.flow_ends[:, 0].clip(0), known * settings.slot / 8, len(live))
            doubts += [*record_doubts(settings, evidence, live, sent), *self._bins.doubts(index, evidence)]
            keys, sizes = evidence.interfaces.sums()
            if len(keys):
                self._transit = self._transit or TransitMatch(settings)
                doubts += self._transit.doubts(keys, sizes * 8 / settings.slot, self._routes.transit(known))
        if link_bps is not None and not np.isnan(link_bps).all():
            self._loads = self._loads or LoadMatch(settings, self._routes)
            doubts += self._loads.doubts(flow_bps, link_bps)
        return doubts

    def load(self, state: State, axes: Axes = UNCHANGED) -> list[str]:
        self._transit = TransitMatch(self._settings) if part("transit", state) else None
        self._loads = LoadMatch(self._settings, self._routes) if part("loads", state) else None
        return super().load(state, axes)
