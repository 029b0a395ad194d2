import numpy as np

from operators.base import Table
from operators.network import Link
from operators.traffic.flow_maps import as_written
from operators.traffic.settings import TrafficSettings


def test_top_flows_keeps_the_unusual_and_the_large_and_links_are_summed_from_all():
    links = tuple(Link(source=a, target=b) for a, b in ("AB", "BA", "BC", "CB"))
    settings = TrafficSettings(slot=60, links=links, top_flows=2)
    anomalies = {"A>B": [5e6, 0.1], "B>C": [0, -9], "C>A": [0, 4], "B>A": [np.nan, np.nan]}
    loads = {"C>B": [9, 9], "A>C": [8, 8], "B>A": [np.nan, np.nan]}

    def table(rows, rest):
        return Table(settings.flows, ["a", "b"], np.array([rows.get(flow, rest) for flow in settings.flows], float))

    maps = as_written(settings, {"flow_anomalies": table(anomalies, [0, 1]), "flow_loads": table(loads, [1, 1])})
    assert dict(zip(maps["flow_anomalies"].rows, maps["flow_anomalies"].values.tolist(), strict=True)) == {
        flow: anomalies[flow] for flow in ("A>B", "B>C")
    }
    assert sorted(maps["flow_loads"].rows) == ["A>B", "A>C", "B>C", "C>B"]
    assert maps["link_loads"].values[:, 0].tolist() == [9, 1, 9, 10]
