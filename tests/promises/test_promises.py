"""A short run of what `python -m tests.promises` runs for a thousand faults."""

from dataclasses import replace

import numpy as np
import pytest

from tests.promises import latency, radio, storm, traffic


@pytest.mark.slow
@pytest.mark.parametrize("world", [traffic, latency, radio], ids=lambda world: world.__name__.rpartition(".")[2])
def test_no_mix_of_faults_breaks_a_promise(world):
    drawn, problems = storm.weather(world, seed=0, count=30)
    assert (drawn >= 30, problems) == (True, [])


def test_each_way_to_break_a_promise_is_noticed():
    faults = [storm.Fault("dead", "A>B", 310, 330)]
    incidents = storm.run(traffic, faults, np.random.default_rng(0))
    [page] = [one for one in incidents.values() if one.alert["severity"] == "critical"]

    def broken(*pages):
        told = {at: replace(page, faults=[], **changes) for at, changes in enumerate(pages)}
        return {problem[0] for problem in storm.broken(traffic, faults, told, traffic.HOLD)}

    assert broken({}) == set()
    assert broken() == {"1"}
    assert broken({"end": 320}) == {"1", "2"}
    assert broken({"end": 360}) == {"2"}
    assert broken({}, {"first": 335, "end": 338}) == {"3"}
    assert broken({}, {"first": 320}) == {"4"}
