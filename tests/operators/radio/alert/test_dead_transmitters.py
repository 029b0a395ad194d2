import numpy as np
import pytest

from operators.base import Slot
from operators.radio.alert.dead_transmitters import DeadTransmitters
from operators.radio.measure.radios import Radios
from operators.radio.settings import RadioSettings
from tests.support.radio import restarted, room, rss
from tests.support.survey import NODES, office, spots, walked

ALL = [(tx, rx) for tx in "AB" for rx in "CD"]


def missed(slots):
    """For each minute, the transmitters that are reported. A slot is a batch, or pairs of fixed radios."""
    radios = Radios(RadioSettings(slot=60, nodes=NODES, area=(0, 0, 30, 20), cell=2.5))
    rule = DeadTransmitters(radios)
    batches = (rss([-60] * len(one), one) if isinstance(one, list) else one for one in slots)
    return [[one.subject for one in rule.update(60 * t, radios.place(b), None)] for t, b in enumerate(batches, 1)]


def test_a_dead_beacon_is_an_incident_across_a_restart_until_it_is_back():
    def run(operator, times, senders):
        pairs = [(tx, rx) for tx in senders for rx in "23"]
        slots = (Slot(time=60 * t, samples={"rss": rss([-60] * len(pairs), pairs)}) for t in times)
        return [[(one.kind, one.subject) for one in operator.update(slot)] for slot in slots]

    operator = room(cell=2, slot=60)
    assert not any(run(operator, range(1, 31), "01") + run(operator, range(31, 35), "1"))
    operator, _ = restarted(operator, room(cell=2, slot=60))
    assert run(operator, range(35, 38), "1") == [[("silence", "0")]] * 3
    assert run(operator, [38], "01") == [[]]


def test_a_dead_receiver_blames_no_transmitter():
    rare = [[("A", "C"), ("B", "D")] + [("A", "D")] * (t % 20 == 0) for t in range(120)]
    assert not any(missed(rare + [pairs[1:] for pairs in rare]))


def test_one_brief_outage_does_not_delay_the_next_alert():
    found = missed([ALL] * 40 + [ALL[2:]] * 4 + [ALL] * 20 + [ALL[2:]] * 5)
    assert (any(found[:-1]), found[-1]) == (False, ["A"])


def test_a_transmitter_that_sends_seldom_is_missed_by_its_own_gaps():
    found = missed([ALL if t % 10 == 0 else ALL[2:] for t in range(300)] + [ALL[2:]] * 40)
    assert not any(found[:325])
    assert found[-1] == ["A"]


@pytest.mark.parametrize(("after", "reported"), [([("B", "C")], []), ([("B", "C"), ("B", "A")], ["A"])])
def test_a_receiver_that_stops_altogether_is_left_to_the_runtime(after, reported):
    assert missed([[("A", "C"), ("B", "C"), ("B", "A")]] * 30 + [after] * 10)[-1] == reported


def test_a_walker_misses_a_radio_only_where_it_was_heard():
    def at(x, senders):
        dbm, size = [-40 - x if tx == "A" else -90 for tx in senders], len(senders)
        return rss(dbm, [(tx, "phone") for tx in senders], rx_x=[x] * size, rx_y=[5] * size)

    route = [1, 7, 13] * 30
    found = missed([at(x, "AB") for x in route] + [at(28, "B")] * 50 + [at(x, "B") for x in route[:15]])
    assert not any(found[:-1])
    assert found[-1] == ["A"]


def test_a_transmitter_that_walks_out_of_range_is_not_dead():
    def at(x):
        return rss([-60] * 4, ALL, tx_x=[x, x, 25, 25], tx_y=[4] * 4)

    assert not any(missed([at(1)] * 30 + [at(7), at(13)] + [ALL[2:]] * 30))


def test_a_survey_misses_nobody():
    operator = office(slot=60)
    for t in range(1, 40):
        batch = walked(spots(1), time=t).samples["rss"]
        assert not operator.update(Slot(time=60 * t, samples={"rss": batch.select(np.arange(t > 30, 4))}))
