"""Prepares the maps of flows for writing: link loads are summed from them, and quiet rows are left out."""

import numpy as np

from operators.base import Table
from operators.batch import Array, Floats
from operators.traffic.settings import TrafficSettings


def summed_on_links(settings: TrafficSettings, flow_loads: Table) -> Table:
    """Each link's load as the sum of the flows that are routed over it. It is unknown if they all are."""
    known = ~np.isnan(flow_loads.values)
    loads = settings.shares @ np.where(known, flow_loads.values, 0)
    loads[settings.shares @ known == 0] = np.nan
    return Table(settings.link_names, flow_loads.columns, loads)


def as_written(settings: TrafficSettings, maps: dict[str, Table]) -> dict[str, Table]:
    """The maps with `link_loads` if no counter gave it, and with only the rows that `top_flows` asks for."""
    if "link_loads" not in maps:
        maps = maps | {"link_loads": summed_on_links(settings, maps["flow_loads"])}
    if (count := settings.top_flows) is None:
        return maps
    rows = {name: _unusual(table, count) for name, table in maps.items() if name.endswith("_anomalies")}
    if "flow_loads" in maps:
        rows["flow_loads"] = np.union1d(rows["flow_anomalies"], _greatest(maps["flow_loads"].values[:, 1], count))
    return maps | {
        name: Table([settings.flows[row] for row in kept], maps[name].columns, maps[name].values[kept])
        for name, kept in rows.items()
    }


def _unusual(anomalies: Table, count: int) -> Array:
    """The flows that have an excess, and then those with the greatest scores."""
    excess, score = np.abs(np.nan_to_num(anomalies.values)).T
    return _greatest(score + (excess > 0) * (1 + score.max(initial=0)), count)


def _greatest(sizes: Floats, count: int) -> Array:
    return np.sort(np.argsort(-sizes, kind="stable")[:count])
