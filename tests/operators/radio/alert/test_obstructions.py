import numpy as np
import pytest

from tests.support.radio import (
    ENDS,
    PAIRS,
    PLACES,
    blocked,
    free_space,
    heard_from,
    incidents,
    peak,
    position,
    power,
    restarted,
    room,
    rss,
    slot,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
WALK = np.linspace((2.5, 2.5), (7.5, 5.5), 25)


def play(operator, losses, seed=0):
    """The findings of each slot, given what the links lose in it."""
    rng = np.random.default_rng(seed)
    return [operator.update(slot(rss(rng.normal(free_space() - loss, 0.5).round()))) for loss in losses]


def test_a_walker_is_one_incident_that_follows_and_ends():
    findings = play(room(), [0] * 40 + [blocked(at) for at in WALK] + [0] * 25)
    assert incidents(findings) in ([41], [42], [43])
    misses = [np.hypot(*(position(found[0]) - at)) for found, at in zip(findings[43:], WALK[3:], strict=False)]
    assert np.median(misses) < 0.6
    assert len({found[0].key for found in findings if found}) == 1
    assert findings[-5:] == [[]] * 5


@pytest.mark.parametrize(("before", "after", "sign"), [(0, 1, 1), (1, 0, -1)])
def test_the_change_map_shows_where_and_which_way(before, after, sign):
    operator, loss = room(), blocked(np.array([6.5, 3.0]))
    (finding,) = play(operator, [before * loss] * 40 + [after * loss] * 8)[-1]
    change = operator.maps()["loss_change"]
    assert peak(change) == pytest.approx([6.5, 3], abs=0.8)
    assert np.sign(change.values.sum()) == sign
    assert 3 < sign * finding.details["change_db"] < 9


@pytest.mark.slow
@pytest.mark.parametrize("unit", [0.001, 328.1])
def test_the_same_room_in_other_units_gives_the_same_alerts(unit):
    def story(unit):
        operator, rng = room(unit, cell=0.8 * unit), np.random.default_rng(0)
        for number in range(65):
            loss = blocked(WALK[number - 40]) if number >= 40 else 0
            heard = heard_from((3, 6, 1)) if number >= 50 else heard_from()
            for found in operator.update(slot(rss(rng.normal(free_space() - loss)), power(rng.normal(heard, 0.5)))):
                yield number, found.kind, found.strong, *(position(found) / unit).round(6)

    expected = list(story(1))
    assert {found[1] for found in expected if found[2]} == {"obstruction", "emitter"}
    assert list(story(unit)) == expected


@pytest.mark.slow
@pytest.mark.parametrize("memory", [100, float("inf")])
def test_a_lasting_obstacle_becomes_normal(memory):
    findings = play(room(memory=memory, cell=1), [0] * 40 + [blocked(np.array([5, 4]))] * 420)
    assert len(incidents(findings)) == 1
    assert not any(findings[-30:])
    assert (findings[60][0].accepted, [one for some in findings for one in some][-1].accepted) == (False, True)


@pytest.mark.slow
def test_one_fading_link_and_a_drift_of_all_raise_nothing():
    one = 15 * np.isin(PAIRS, [0, 7]).all(axis=1)
    assert incidents(play(room(), [0] * 40 + [one] * 30 + [0] * 20 + [6] * 30)) == []


def test_channels_have_their_own_baselines():
    operator, rng = room(), np.random.default_rng(0)
    fades, findings = rng.normal(0, 6, (3, len(PAIRS))), []
    for number in range(110):
        dbm = free_space() + fades[number % 3] - (number >= 90) * blocked(np.array([4, 4]))
        findings.append(operator.update(slot(rss(rng.normal(dbm, 0.5), channel=number % 3))))
    (opened,) = incidents(findings)
    assert 90 < opened < 100
    assert position(findings[-1][0]) == pytest.approx([4, 4], abs=0.8)


def test_an_incident_is_held_while_nothing_is_heard_and_across_a_restart():
    operator = room()
    (last,) = play(operator, [0] * 40 + [blocked(np.array([5, 4]))] * 6)[-1]
    loaded, dropped = restarted(operator, room())
    (held,) = loaded.update(slot())
    assert (dropped, held.details, held.strong) == ([], last.details, False)


@pytest.mark.slow
def test_moving_radios_find_an_obstacle_by_the_channel_model():
    operator, rng, findings = room(), np.random.default_rng(0), []
    pairs = np.column_stack([np.full(12, 99), range(12)])
    for number in range(330):
        ends = np.hstack([rng.uniform(0, (10, 8), (12, 2)), PLACES])
        dbm = free_space(ends) - blocked(np.array([2, 2]), ends, 3) - (number >= 300) * blocked(np.array([6, 4]), ends)
        findings.append(operator.update(slot(rss(rng.normal(dbm, 0.5), pairs, tx_x=ends[:, 0], tx_y=ends[:, 1]))))
    assert 300 <= incidents(findings)[0] < 325
    assert position(findings[-1][0]) == pytest.approx([6, 4], abs=1)


@pytest.mark.slow
def test_a_quiet_month_raises_at_most_one_alert_a_week():
    links, sensors, rng, findings = room(slot=1800, cell=1), room(slot=1800, cell=1), np.random.default_rng(0), []
    swing, fading = rng.normal(1.5, 0.5, len(ENDS)), np.zeros(len(ENDS))
    for day in np.arange(30 * 48) / 48:
        cycle, busy = np.sin(2 * np.pi * day) + 0.3 * np.sin(2 * np.pi * day / 7), 1.3 if day % 7 < 5 else 1
        fading = 0.9 * fading + 0.2 * rng.standard_t(3, len(ENDS))
        dbm = free_space() + swing * cycle + fading + 0.7 * busy * rng.standard_t(3, len(ENDS))
        floor = heard_from((3, 3, 0.1)) + 2 * cycle + 0.5 * rng.standard_t(3, len(PLACES))
        findings.append(links.update(slot(rss(dbm.round()))) + sensors.update(slot(power(floor))))
    assert len(incidents(findings)) <= 4


def places(findings):
    return {finding.severity: position(finding) for finding in findings if finding.strong}


def test_the_spot_that_was_left_does_not_hide_the_new_one():
    before, after = np.array([2.5, 5.0]), np.array([7.0, 3.0])
    found = places(play(room(), [blocked(before, db=14)] * 40 + [blocked(after)] * 10)[-1])
    assert found == {"info": pytest.approx(before, abs=0.8), "warning": pytest.approx(after, abs=0.8)}


def test_an_open_obstruction_does_not_hide_a_second():
    first, second = np.array([2.5, 5.0]), np.array([7.0, 3.0])
    findings = play(room(), [0] * 40 + [blocked(first)] * 10 + [blocked(first) + blocked(second)] * 10)
    assert len({one.key for one in findings[-1] if one.strong}) == 2
    assert np.array(sorted(position(one).tolist() for one in findings[-1])) == pytest.approx(
        np.array([first, second]), abs=0.8
    )


def warnings(findings):
    return {one.key for found in findings for one in found if one.strong and one.severity == "warning"}


@pytest.mark.slow
def test_a_walker_who_passes_a_vacated_spot_stays_one_warning():
    spot = blocked(np.array([5.0, 4.3]), db=14)
    walk = np.linspace((1.5, 3.0), (8.5, 3.0), 20)
    findings = play(room(), [spot] * 40 + [blocked(at) for at in walk])
    assert {one.severity for one in findings[-1]} == {"info", "warning"}
    assert len(warnings(findings)) == 1


def test_scatter_that_stands_out_nowhere_is_no_second_obstruction():
    """The links of a far radio change for one slot, and then all links grow restless."""
    body, rng = blocked(np.array([2.5, 5.0])), np.random.default_rng(1)
    far = 8 * (PAIRS == 10).any(axis=1)
    scatter = [body + far + rng.normal(0, 12, len(PAIRS)) for _ in range(10)]
    assert len(warnings(play(room(), [0] * 40 + [body] * 6 + [body + far] * 2 + scatter))) == 1


@pytest.mark.slow
def test_links_that_were_heard_only_a_few_times_add_up_over_slots():
    """Two radios go round the room twice, in swapped order. Each link has a fade that no model could predict."""
    operator, rng, findings, at = room(cell=0.5), np.random.default_rng(0), [], np.array([6.0, 4.0])
    turns = rng.uniform(0, 2 * np.pi, (400, 2))
    ends = np.stack([5 + 5 * np.cos(turns), 4 + 4 * np.sin(turns)], axis=-1).reshape(-1, 4)
    usual = free_space(ends) + rng.normal(0, 6, len(ends))
    for pair, loss in (((98, 99), 0), ((99, 98), 0), ((99, 98), blocked(at, ends))):
        dbm = rng.normal(usual - loss, 1)
        for rows in np.arange(len(ends)).reshape(-1, 8):
            where = dict(zip(("tx_x", "tx_y", "rx_x", "rx_y"), ends[rows].T, strict=True))
            findings.append(operator.update(slot(rss(dbm[rows], [pair] * 8, **where))))
    (opened,) = incidents(findings)
    assert 100 < opened < 140
    assert position(findings[opened][0]) == pytest.approx(at, abs=1.2)


def test_with_long_slots_an_obstruction_ends_soon_after_it_has_gone():
    findings = play(room(slot=60), [0] * 30 + [blocked(np.array([6.5, 3.0]))] * 6 + [0] * 6)
    assert findings[35]
    assert not findings[-1]
