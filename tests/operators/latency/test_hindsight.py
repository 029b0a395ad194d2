import numpy as np
import pytest

from operators.base import Slot
from operators.batch import Batch, Names
from operators.latency.hindsight import SOLVERS
from operators.latency.settings import LatencySettings, Node

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
HOSTS = 24
SETTINGS = LatencySettings(slot=60, nodes=tuple(Node(name=f"h{i}") for i in range(HOSTS + 1)))


def solve(frames, method):
    """Each frame is a slot's round trips, with NaN for a pair that was not probed."""
    slots = []
    for t, frame in enumerate(frames):
        ends = np.isfinite(frame).nonzero()
        names = {end: Names.of([f"h{i}" for i in hosts]) for end, hosts in zip(("source", "target"), ends, strict=True)}
        batch = Batch("probe", {"time": np.full(len(ends[0]), 60.0 * t), "rtt_ms": frame[ends]}, names)
        slots.append(Slot(time=60.0 * t, samples={"probe": batch} if len(batch) else {}))
    answer = SOLVERS.solve(SETTINGS, slots, method, lambda _: None)
    assert answer.converged
    return [answer.maps(place)["latency"].values for place in range(len(slots))]


@pytest.mark.many
@pytest.mark.parametrize("method", SOLVERS.methods)
def test_later_probes_fill_the_first_map(method):
    rng = np.random.default_rng(0)
    city = np.arange(HOSTS) % 3
    access = rng.uniform(1, 4, HOSTS)
    truth = np.array([[2, 40, 90], [40, 2, 60], [90, 60, 2]])[np.ix_(city, city)] + access + access[:, None]
    probed = np.triu(rng.random(truth.shape) < 0.7, 1)
    first, _ = solve([np.full(truth.shape, np.nan), np.where(probed, truth, np.nan)], method)
    hidden = ~(probed | probed.T | np.eye(HOSTS, dtype=bool))
    assert np.median(np.abs(first[:-1, :-1] / truth - 1)[hidden]) < (0.1 if method in ("kernel", "icra") else 0.2)
    np.testing.assert_allclose(first[:-1, :-1][probed], truth[probed], rtol=1e-5)
    assert np.isnan(first[-1]).all()


@pytest.mark.parametrize("method", SOLVERS.methods)
def test_a_step_is_placed_exactly_and_a_spike_is_ignored(method):
    frames = np.full((14, HOSTS, HOSTS), np.nan)
    frames[:, 0, 1] = steady = [10.0] * 8 + [30.0] * 6
    frames[3, 0, 1] = 500
    np.testing.assert_allclose([matrix[0, 1] for matrix in solve(frames, method)], steady, rtol=1e-5)
