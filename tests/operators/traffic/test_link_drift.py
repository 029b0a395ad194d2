import numpy as np

from operators.traffic.estimate.link_drift import MOST_OFFSET, LinkDrift
from operators.traffic.estimate.pace import Pace
from operators.traffic.estimate.paths import Paths


def test_shifts_that_follow_each_other_do_not_feed_on_themselves():
    """Most links are small and lose half their load, which looks like a fall of all traffic once it is undone."""
    usual, change = np.repeat([[1.0, 10], [-0.5, -2]], [12, 8], axis=1)
    drift = LinkDrift(Paths(np.eye(20)), Pace(), None, None)
    for _ in range(100):
        drift.learn(usual, [], np.ones(20))
    drift.shift(usual, change, rerouted=False)
    for _ in range(50):
        drift.shift(usual, 0 * change, rerouted=False)
    assert (np.abs(drift.offset(usual)) <= MOST_OFFSET * np.abs(change)).all()
