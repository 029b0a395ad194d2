"""All the checks on a site's exporters of flow records."""

from functools import cached_property

import numpy as np

from operators.batch import Array, Floats, State, nest, part
from operators.schema import Doubt
from operators.traffic.measure.exporter_doubts import Bins, record_doubts
from operators.traffic.measure.exporter_loads import LoadMatch
from operators.traffic.measure.exporter_routes import Routes
from operators.traffic.measure.exporter_slots import Evidence
from operators.traffic.measure.exporter_transit import TransitMatch
from operators.traffic.settings import TrafficSettings


class Exporters:
    """Raises doubts, and changes no rate. A check that a site never needs costs it nothing."""

    def __init__(self, settings: TrafficSettings) -> None:
        self._settings, self._bins = settings, Bins(settings.slot)
        self._transit: TransitMatch | None = None
        self._loads: LoadMatch | None = None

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

    def save(self) -> State:
        """All that is needed to go on."""
        state = nest("bins", self._bins.save()) | nest("transit", self._transit.save() if self._transit else {})
        return state | nest("loads", self._loads.save() if self._loads else {})

    def load(self, state: State) -> None:
        """The inverse of `save`. An empty state is a fresh start."""
        self._bins.load(part("bins", state))
        if transit := part("transit", state):
            self._transit = TransitMatch(self._settings)
            self._transit.load(transit)
        if loads := part("loads", state):
            self._loads = LoadMatch(self._settings, self._routes)
            self._loads.load(loads)
