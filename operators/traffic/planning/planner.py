"""Decides when a traffic site plans, and keeps what its alerts need of the latest plan."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from operators.base import Finding, Table
from operators.batch import Array, Floats
from operators.state import Declared, array, child, number, value
from operators.traffic.alert.risks import Risk, about_risks
from operators.traffic.estimate.flow_tracker import FlowTracker
from operators.traffic.estimate.link_tracker import SETTLING, LinkTracker
from operators.traffic.facts.loads import pooled
from operators.traffic.measure.gatherer import TrafficSlot
from operators.traffic.planning.demands import Demands, Evidence, estimate
from operators.traffic.planning.failures import Network
from operators.traffic.planning.periods import HOUR, Period, Periods
from operators.traffic.planning.scenarios import caveats, utilisation
from operators.traffic.settings import TrafficSettings

MAPS = ("demands", "headroom")
SPREAD_SECONDS, SPREAD_SLOTS = 900, 12
"""After a start or a change of routes, the ways round all circuits are worked out over the shorter of these times, so
that no slot takes long. A change of routes that has lasted so long brings a new plan."""
CLEAR = 0.9
"""A link stays at risk until the worst failure would fill less than this share of it."""
MOST_DETOURS = 5


class Planner(Declared):
    """Plans every hour, when the warm-up ends, and after links have died or come back. Other slots are only noted."""

    periods: Periods = child()
    _time = number(math.nan)
    """Of the latest slot with data."""
    _planned = number(math.nan)
    """The time of the latest plan, or at first that of the first data."""
    _was_ready = number(False)
    _rerouted = number(math.nan)
    """When the routes last changed, if that was after the latest plan."""
    _foreseen = array("links", fill=np.nan)
    """In the slot in which they did, the loads that the traffic of the slots before would give on the new routes."""
    _risks = value(list[Risk])
    _caveats = value(list[str])

    def __init__(self, settings: TrafficSettings, links: LinkTracker, flows: FlowTracker) -> None:
        super().__init__(links=len(settings.link_names))
        self._settings, self._links, self._flows = settings, links, flows
        self.periods = Periods(settings.slot, len(settings.link_names), len(settings.flows))
        self._spread = min(max(round(SPREAD_SECONDS / settings.slot), SETTLING), SPREAD_SLOTS)
        self._intact = links.paths
        self._networks: dict[bytes, Network] = {}
        self._told: list[Finding] | None = None
        self._ways_round: dict[int, Array] = {}

    def note(self, slot: TrafficSlot, out: Array, recorded: bool) -> None:
        """Take a slot with data, the links that are `out` of service, and whether the site has had flow records."""
        self._time, self._planned = slot.time, slot.time if math.isnan(self._planned) else self._planned
        if out.tobytes() != self.periods.out.tobytes():
            self._foreseen = self._links.paths.loads(self.demands(self.periods.present).bps)
            self._rerouted, self._ways_round = slot.time, {}
            self.periods.reroute(out)
        self.periods.note(slot.time, slot.link_bps, slot.whole_flow_bps if recorded else None)

    def plan(self, ready: bool, last: bool) -> Iterator[dict[str, Table]]:
        """The two maps if they are due, after an empty dict for each pause. The `last` slot has them in any case."""
        since, slot = self._time - self._planned, self._settings.slot
        if math.isnan(since) or {*MAPS}.issubset(self._settings.skip_maps):
            return
        due = since + slot > HOUR or self._time - self._rerouted >= self._spread * slot or ready > self._was_ready
        settings, network = self._settings, self.network(self.periods.out)
        if not network.prepared:
            yield from ({} for _ in network.prepare(1 if due or last else 1 / self._spread))
        if not (due or last):
            return
        demands = self.demands(self.periods.present)
        worst, cause = network.worst(demands.link_bps, demands.bps)
        if due:  # Otherwise nothing may change, or a replay that is continued would differ from one that never ended.
            self._planned, self._was_ready, self._rerouted = self._time, ready, math.nan
            self._note_risks(demands, worst, cause)
        headroom = [utilisation(settings, demands.link_bps), worst, utilisation(settings, worst)]
        yield {
            "demands": Table(settings.flows, ["bps", "deviation_bps"], np.column_stack(demands[:2])),
            "headroom": Table(
                settings.link_names, ["utilisation", "worst_bps", "worst_utilisation"], np.column_stack(headroom)
            ),
        }

    def network(self, out: Array) -> Network:
        """Its routes round each circuit are kept, for the intact network and for the one that was last asked for."""
        if (key := out.tobytes()) not in self._networks:
            self._networks = {old: one for old, one in self._networks.items() if not any(old)}
            self._networks[key] = Network(self._settings, out, None if out.any() else self._intact)
        return self._networks[key]

    def demands(self, period: Period) -> Demands:
        """The traffic matrix of a period. The trackers' forecasts stand in for what the present did not measure."""
        network, links, flows = self.network(period.out), self._links, self._flows
        measured, recorded = pooled(self._settings, network.paths, period.link_bps), period.flow_bps
        expected = links.expected if period.out is self.periods.out else np.nan * measured
        if np.isnan(measured).all():
            recorded = np.where(np.isnan(recorded), flows.expected, recorded)
        expected = np.where(network.out, np.nan, expected)
        evidence = Evidence(measured, expected, recorded, links.baselines.variance, flows.baselines.noise)
        return estimate(network.paths, self._settings.flow_ends, evidence)

    def findings(self) -> list[Finding]:
        """An `info` for each link that one failure would fill, as of the latest plan."""
        if self._told is None:
            self._told = about_risks(self._settings, self._risks, self._caveats)
        return self._told

    def detours(self, link: int, bps: Floats) -> list[dict[str, Any]]:
        """The fullest links that carry the flows of a dead link, if the latest slot has these loads.

        A link that died within that slot has moved only part of its traffic in it, so the loads are then predicted.
        """
        settings, out = self._settings, self.periods.out
        if link not in self._ways_round:
            intact, paths = self.network(np.zeros(len(out), bool)).paths, self._links.paths
            flows = intact.along(1.0 * (np.arange(len(out)) == link))
            self._ways_round[link] = ((paths.loads(flows) > intact.loads(flows) + 1e-9) & ~out).nonzero()[0]
        if self._rerouted == self._time:
            bps = np.fmax(bps, self._foreseen) if bps[link] > 0 else np.where(np.isnan(bps), self._foreseen, bps)
        used = utilisation(settings, bps)
        ways = [at for at in self._ways_round[link].tolist() if not np.isnan(bps[at])]
        return [
            {
                "link": settings.link_names[at],
                "load_bps": float(bps[at]),
                "utilisation": None if np.isnan(used[at]) else float(used[at]),
            }
            for at in sorted(ways, key=lambda at: (-np.nan_to_num(used[at]), -bps[at]))[:MOST_DETOURS]
        ]

    def _note_risks(self, demands: Demands, worst: Floats, cause: Array) -> None:
        settings, before = self._settings, {risk.link for risk in self._risks}
        names, used = settings.link_names, utilisation(settings, worst)
        self._risks = [
            Risk(names[link], names[cause[link]], float(demands.link_bps[link]), float(worst[link]))
            for link in ((used >= CLEAR) & (cause >= 0)).nonzero()[0].tolist()
            if names[link] in before or used[link] >= 1 > demands.link_bps[link] / settings.capacity_bps[link]
        ]
        self._caveats, self._told = caveats(settings, demands.misfit), None
