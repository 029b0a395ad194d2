import gzip
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from operators.batch import part
from operators.network import Link
from streams.core.checkpoint.format import dumps, loads
from tests.support.latency import RING, Mesh, across, distances, network

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
FAULTS = st.tuples(st.sampled_from(RING), st.sampled_from([0, 3, 50]), st.sampled_from([0, 0.3, 1]), st.integers(1, 8))


@pytest.mark.slow
@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.lists(FAULTS, min_size=2, max_size=4))
def test_restarts_amid_any_faults_change_nothing(faults):
    (whole, rtt), (resumed, _) = network(), network()
    for edge, added_ms, loss, slots in [("AB", 0, 0, 14), *faults]:
        state, resumed.operator = dumps(resumed.operator.save()), network()[0].operator
        assert resumed.operator.load(loads(state)) == []
        for mesh in (whole, resumed):
            mesh.play(rtt(**{edge: added_ms}), slots, 0.8, loss * across(rtt, edge))
    assert resumed.fired == whole.fired
    assert dumps(resumed.operator.save()) == dumps(whole.operator.save())


def test_a_pairs_incident_outlasts_a_change_of_the_other_nodes():
    old, new = Mesh("abcd"), Mesh("dba")
    slow = distances(4) + 60 * np.eye(4, k=3)
    old.play(distances(4), 20)
    old.play(slow, 5)
    new.operator.load(old.operator.save())
    new.slots, new.incidents = old.slots, old.incidents
    new.play(slow[np.ix_([3, 1, 0], [3, 1, 0])], 10)
    assert new.fired == []
    assert [alert.subject for alert in new.incidents.firing] == ["a>d"]


def test_format_1_keeps_its_levels_and_its_fault():
    state = loads(gzip.decompress((Path(__file__).parents[2] / "fixtures/state-1/replay.bin.gz").read_bytes()))
    [prefix] = [key.removesuffix("/pairs/numbers") for key in state if key.endswith("/pairs/numbers")]
    ring = [ends for a, b in zip("ABCDE", "BCDEA", strict=True) for ends in ((a, b), (b, a))]
    mesh = Mesh("ABCDE", links=tuple(Link(source=a, target=b) for a, b in ring))
    saved = part(prefix, state)
    assert mesh.operator.load(saved) == []
    mesh.slots = int(saved["counts"][0]) + 1
    mesh.send([0, 0], [1, 3], [50, 20])
    [alert] = mesh.fired
    assert (alert.subject, alert.details["usual_ms"]) == ("A>B", pytest.approx(20, rel=0.03))
