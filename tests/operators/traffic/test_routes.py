import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from operators.network import Link
from operators.routing import shortest_paths
from operators.traffic import routes
from tests.support.traffic import site

SMALL_SITE = """
import sys
import numpy as np
from operators.network import Link
from operators.traffic.gatherer import TrafficSlot
from operators.traffic.kind import KIND

operator = KIND.operator(KIND.settings(slot=60, links=(Link(source="A", target="B"),)))
for t in range(70):
    flow_bps = np.array([1.0 if t < 69 else 10.0])
    findings = operator.update(TrafficSlot(time=60 * t, link_bps=np.array([np.nan]), flow_bps=flow_bps))
print(findings[0].subject, "scipy" in sys.modules)
"""


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.permutations("ABCDEF"), st.sampled_from([0.1, 0.2, 0.3, 1])), min_size=1, max_size=20))
def test_a_small_network_is_routed_as_any_other(edges):
    links = tuple(Link(source=ends[0], target=ends[1], weight=weight) for ends, weight in edges)
    network, (pairs, matrix) = site(links=links), shortest_paths(links)
    assert network.flows == [">".join(pair) for pair in pairs]
    assert network.routing_matrix.toarray() == pytest.approx(matrix.toarray())


def test_a_tiny_weight_beside_a_huge_one_loses_no_traffic():
    network = site(links=(Link(source="A", target="B", weight=1e-9), Link(source="B", target="C", weight=1e18)))
    assert network.routing_matrix.toarray().tolist() == [[1, 1, 0], [0, 1, 1]]


def test_a_large_network_is_routed_too(monkeypatch):
    small = site().routing_matrix.toarray()
    monkeypatch.setattr(routes, "MAX_ROUTERS", 0)
    assert site().routing_matrix.toarray() == pytest.approx(small)


def test_flow_records_of_a_small_site_need_no_scipy():
    assert subprocess.check_output([sys.executable, "-c", SMALL_SITE], text=True).split() == ["A>B", "False"]
