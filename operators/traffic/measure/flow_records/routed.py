"""Routes the recorded flows over the links, and names the exporter whose records do not match the links' counters."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from operators.batch import Array, Floats, State
from operators.catalogue import doubt
from operators.schema import Doubt
from operators.state import UNCHANGED, Axes, Declared, array, names, number
from operators.traffic.settings import TrafficSettings

MIN_SLOTS, MEMORY_SLOTS = 3, 10
TOLERANCE = 0.25
"""The share by which records and counters may differ. Counters include link-layer headers, and records do not."""
STANDARD_ERRORS = 3.0
NEGLIGIBLE = 0.05
"""A difference below this share of the mean link load raises no doubt."""
MAX_NAMED = 5


class Routes:
    """The routing matrix as a list. Entry `k` says that `share[k]` of `flow[k]` crosses `link[k]`."""

    def __init__(self, settings: TrafficSettings) -> None:
        shares: Any = settings.shares
        self.link: Array
        self.flow: Array
        self.link, self.flow = shares.nonzero()
        self.share: Floats = np.asarray(shares[self.link, self.flow], float).ravel()
        self.source, target = settings.flow_ends[self.flow].T
        far_end = settings.link_ends[self.link, 1]
        self._onward = self.share * ((target != far_end) & (self.source != far_end))
        self._links = len(settings.link_names)

    def loads(self, flow_bps: Floats) -> Floats:
        """What these flows put on each link."""
        return np.bincount(self.link, self.share * flow_bps[self.flow], self._links).astype(float)

    def transit(self, flow_bps: Floats) -> Floats:
        """The part of `loads` that goes on beyond each link's far end."""
        return np.bincount(self.link, self._onward * flow_bps[self.flow], self._links).astype(float)


class LoadMatch(Declared):
    """Keeps running means of each link's counted rate, of its excess over the routed flows, and of those flows.

    A link that a flow of unknown rate crosses can show only that the records claim too much.
    """

    _names = names("links")
    _links = array(4, "links")
    """By link: the slots, and the means of its rate, of its excess and of that squared."""
    _flows = array("flows")
    _slots = number(0)

    def __init__(self, settings: TrafficSettings, routes: Routes) -> None:
        super().__init__(links=len(settings.link_names), flows=len(settings.flows))
        self._settings, self._routes, self._names = settings, routes, settings.link_names

    def load(self, state: State, axes: Axes = UNCHANGED) -> list[str]:
        """With other links or flows than were saved the routes differ too, so the comparison begins again."""
        same = state["names"].tolist() == self._names and len(state["flows"]) == len(self._flows)
        return super().load(state) if same else []

    def doubts(self, flow_bps: Floats, link_bps: Floats) -> Iterator[Doubt]:
        """Take one slot's rates, with NaN for the unknown ones. At least one link must have a rate."""
        known = np.nan_to_num(flow_bps)
        routed, bounded = self._routes.loads(known), self._routes.loads(np.isnan(flow_bps).astype(float)) > 0
        measured = ~np.isnan(link_bps)
        idle = link_bps < np.minimum(routed / 100, NEGLIGIBLE * link_bps[measured].mean())
        if (idle & (routed > NEGLIGIBLE * routed.mean())).any():
            return  # a link is down, so traffic does not follow the routing table
        excess = np.where(bounded, np.minimum(link_bps - routed, 0), link_bps - routed)
        slots, rate, mean, square = self._links
        slots += measured
        step = measured / np.clip(slots, 1, MEMORY_SLOTS)
        self._links[1:] += step * (np.nan_to_num([link_bps, excess, excess**2]) - self._links[1:])
        self._slots += 1
        self._flows += (known - self._flows) / min(self._slots, MEMORY_SLOTS)

        if self._slots > MEMORY_SLOTS and self._slots % MEMORY_SLOTS:
            return  # the means move slowly, and a doubt outlasts such a pause
        judged = measured & (slots >= MIN_SLOTS)
        error = np.sqrt(np.maximum(square - mean**2, 0) / np.clip(slots - 1, 1, MEMORY_SLOTS))
        allowed = np.maximum(TOLERANCE * np.maximum(rate, rate - mean), STANDARD_ERRORS * error)
        allowed = np.maximum(allowed, NEGLIGIBLE * rate[measured].mean())
        if (off := judged & (np.abs(mean) > allowed)).any():
            yield from self._blame(mean * judged, off, judged & (off | ~bounded), allowed)

    def _blame(self, excess: Floats, off: Array, telling: Array, allowed: Floats) -> Iterator[Doubt]:
        """Explain the links that are `off` by a factor on all flows or on some exporters' flows, or else name them."""
        settings, routes = self._settings, self._routes
        carried = routes.share * self._flows[routes.flow] * telling[routes.link] * (routes.source >= 0)
        shape = len(settings.nodes), len(excess)
        loads = np.bincount(routes.source.clip(0) * shape[1] + routes.link, carried, shape[0] * shape[1]).reshape(shape)
        suspects = {settings.nodes[node]: loads[node] for node in np.flatnonzero(loads[:, off].any(axis=1)).tolist()}
        if len(suspects) > 1:
            suspects[""] = loads.sum(axis=0)
        for _ in range(MAX_NAMED):
            fits = [(*_fit(excess, load), node) for node, load in suspects.items() if load[off].any()]
            gain, change, node = max(fits, default=(0.0, 0.0, ""))
            if gain <= 0:
                break
            excess = excess - change * suspects.pop(node)
            off &= np.abs(excess) > allowed
            routers, whose = (node, "its") if node else ("all routers", "the")
            yield doubt(
                "flows_against_counters", node or "network", routers=routers, whose=whose, times=_times(1 + change)
            )
        for link in sorted(off.nonzero()[0].tolist(), key=lambda link: -abs(excess[link]))[:MAX_NAMED]:
            more = "less" if excess[link] > 0 else "more"
            yield doubt("flows_against_counters/link", settings.link_names[link], more=more)


def _fit(excess: Floats, load: Floats) -> tuple[float, float]:
    """The multiple of `load` that best explains `excess` by absolute error, and before it, how much error it removes.

    That is 0 unless the multiple is beyond the tolerance, and holds on most of the load.
    """
    links = load.nonzero()[0]
    links = links[(excess[links] / load[links]).argsort()]
    weights = load[links].cumsum()
    median = links[weights.searchsorted(weights[-1] / 2)]
    change = float(excess[median] / load[median])
    gain = float(np.abs(excess[links]).sum() - np.abs(excess[links] - change * load[links]).sum())
    clear = not 1 - TOLERANCE <= 1 + change <= 1 / (1 - TOLERANCE) and gain >= abs(change) * weights[-1] / 2
    return gain * clear, change


def _times(factor: float) -> str:
    """In words, the records' size against the counters', given the `factor` that would make them agree."""
    if factor < 1:
        return "over 10 times" if factor < 0.1 else f"{1 / factor:.1f} times"
    return f"{1 / factor:.0%} of" if factor < 10 else f"1/{float(f'{factor:.2g}'):g} of"
