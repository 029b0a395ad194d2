"""The route that shows a traffic site's network without some circuits or routers, from its latest plan."""

from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from operators.batch import Floats
from streams.outputs.web.api.lookups import site_of_kind
from streams.outputs.web.api.query import ApiError, Query
from streams.outputs.web.api.site_maps import SiteMaps
from streams.outputs.web.store.cache import PageCache
from streams.outputs.web.store.frames import Frame, table_of

if TYPE_CHECKING:
    from operators.traffic.planning.failures import Network

MOST_FLOWS = 50


def whatif(cache: PageCache, query: Query) -> dict[str, Any]:
    """Each link's load before and after the failures, and the largest flows that would have no path."""
    from operators.traffic.planning.scenarios import caveats, outcome, utilisation

    site, settings = site_of_kind(cache, query, "traffic")
    fail = query.choices("fail", {*settings.link_names, *settings.nodes})
    site_maps = SiteMaps(cache, site)
    time, frame = site_maps.latest("demands", query.time("time"))
    flow_bps = _column(frame, settings.flows, "bps")
    out = np.isnan(_column(site_maps.latest("headroom", time)[1], settings.link_names, "worst_bps"))
    network = _network(settings, out.tobytes())
    now = fitted = network.paths.loads(flow_bps)
    misfit = 0.0
    if loads := site_maps.frame("link_loads", time):
        measured = _column(loads, settings.link_names, "observed_bps")
        now = np.where(np.isnan(measured), fitted, measured)
        misfit = float(np.abs(now - fitted).sum() / max(np.nansum(measured), 1e-9))
    after = outcome(network, now, flow_bps, fail)
    columns = now.tolist(), after.link_bps.tolist(), utilisation(settings, after.link_bps).tolist(), after.down.tolist()
    return {
        "site": site,
        "time": time,
        "links": {
            name: dict(zip(("now_bps", "then_bps", "then_utilisation", "down"), row, strict=True))
            for name, *row in zip(settings.link_names, *columns, strict=True)
        },
        "stranded_bps": sum(after.stranded.values()),
        "stranded": dict(list(after.stranded.items())[:MOST_FLOWS]),
        "caveats": caveats(settings, misfit),
    }


def _column(frame: Frame, rows: list[str], column: str) -> Floats:
    if (table := table_of(frame)).rows != rows:
        raise ApiError(409, "that plan was made with other links; a new one comes within an hour")
    return np.asarray(table.values[:, [*table.columns].index(column)], float)


@lru_cache(maxsize=2)
def _network(settings: Any, out: bytes) -> "Network":
    from operators.traffic.planning.failures import Network

    return Network(settings, np.frombuffer(out, bool))
