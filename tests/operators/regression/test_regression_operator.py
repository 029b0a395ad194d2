import numpy as np
import pytest
from scipy.signal import lfilter

from operators.base import Slot
from operators.batch import Batch
from operators.regression.operator import RegressionOperator
from operators.regression.settings import RegressionSettings
from streams.core.alerts.incidents import Incidents

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")


def site(features=20, **settings):
    return RegressionOperator(RegressionSettings(slot=1, features=features, **settings))


def observations(rows, values):
    return Batch("observation", {"time": np.zeros(len(values)), "features": rows, "value": values}, {})


def run(operator, rows, values, per_slot=1):
    """The alerts that wake someone, as (slot, alert)."""
    opened, incidents = [], Incidents("fit", 1)
    for t in range(len(rows) // per_slot):
        part = slice(t * per_slot, (t + 1) * per_slot)
        slot = Slot(time=t, samples={"observation": observations(rows[part], values[part])})
        alerts = incidents.review(operator, slot, operator.update(slot))
        opened += [(t, alert) for alert in alerts if (alert.status, alert.severity) == ("firing", "warning")]
    return opened


def coefficients(operator):
    return operator.maps()["coefficients"].values[:, 0]


def scene(slots=1200, mean=0.0, noise=0.3, seed=0):
    """Feature 3's coefficient goes from 2 to 0.5 at row 500."""
    rng = np.random.default_rng(seed)
    rows = rng.normal(mean, size=(slots, 20))
    truth = np.zeros((slots, 20))
    truth[:, [3, 8, 15]] = 2, -1, 1
    truth[500:, 3] = 0.5
    return rows, (rows * truth).sum(axis=1) + rng.normal(0, noise, slots), truth[-1]


@pytest.mark.many
@pytest.mark.parametrize(
    ("settings", "data"),
    [
        ({}, {}),
        ({"memory": float("inf")}, {}),
        ({"memory": 100}, {}),
        ({"method": "parallel"}, {}),
        ({"method": "parallel", "rls_pilot": True}, {}),
        ({"norm_weighted": False}, {}),
        ({}, {"mean": 5}),
        ({}, {"noise": 0}),
    ],
)
def test_a_change_is_one_incident_that_ends(settings, data):
    rows, values, truth = scene(**data)
    operator = site(**settings)
    [(slot, finding)] = run(operator, rows, values)
    assert finding.subject == "x3"
    assert 500 < slot < 600
    assert finding.details["was"] == pytest.approx(2, abs=0.3)
    assert finding.details["now"] == pytest.approx(0.5, abs=0.4)
    assert operator.update(Slot(time=1200)) == []
    assert coefficients(operator) == pytest.approx(truth, abs=0.1)


@pytest.mark.parametrize("colour", [0, 0.7])
def test_a_shifted_echo_path_is_one_incident_and_is_soon_learned(colour):
    rng, path = np.random.default_rng(0), np.zeros(256)
    signal = lfilter([1], [1, -colour], rng.normal(size=2255))
    rows = np.lib.stride_tricks.sliding_window_view(signal, 256)[:, ::-1]
    path[40:60] = rng.normal(size=20) * np.exp(-np.arange(20) / 8)
    values = np.where(np.arange(2000) < 1000, rows @ path, rows @ np.roll(path, 30)) + rng.normal(0, 0.05, 2000)
    operator = site(256)
    [(slot, finding)] = run(operator, rows, values, per_slot=8)
    assert 1000 < 8 * slot < 1250
    assert finding.summary.startswith("Several coefficients have moved at once")
    assert operator.update(Slot(time=2000)) == []
    assert coefficients(operator) == pytest.approx(np.roll(path, 30), abs=0.02)


@pytest.mark.many
@pytest.mark.parametrize(("second_at", "incidents"), [(500, 1), (640, 2)])
def test_changes_are_one_incident_only_if_they_began_together(second_at, incidents):
    rows, values, _ = scene(900)
    values[second_at:] += 1.5 * rows[second_at:, 11]
    opened = run(site(), rows, values)
    assert len(opened) == incidents
    assert incidents == 1 or [finding.details["features"] for _, finding in opened] == [["x3"], ["x11"]]


def test_units_of_features_and_values_do_not_matter():
    rows, values, _ = scene(700)
    scales = 10.0 ** np.linspace(-9, 9, 20)
    plain, scaled = site(), site()
    expected = [(t, finding.subject) for t, finding in run(plain, rows, values)]
    assert [(t, finding.subject) for t, finding in run(scaled, rows * scales, values / 1e3)] == expected != []
    assert coefficients(scaled) * scales * 1e3 == pytest.approx(coefficients(plain), abs=1e-6)


def test_outliers_move_nothing():
    rows, values, _ = scene(500)
    values[[40, 300, 301]] = 1e25, -1e9, 1e4
    operator = site(memory=float("inf"))
    assert run(operator, rows, values) == []
    assert coefficients(operator)[[3, 8, 15]] == pytest.approx([2, -1, 1], abs=0.1)


def test_one_bad_slot_of_many_rows_is_no_incident():
    rng = np.random.default_rng(1)
    rows = rng.normal(size=(6000, 20))
    values = rows[:, 0] + rng.normal(0, 0.1, 6000)
    values[3000:3300] *= 2
    assert run(site(), rows, values, per_slot=300) == []


def test_a_nonnegative_site_is_silent_about_what_it_cannot_fit():
    rows, values, _ = scene(500)
    operator = site(nonnegative=True)
    assert run(operator, rows, values) == []
    assert coefficients(operator).min() == 0


@pytest.mark.slow
@pytest.mark.parametrize("unexplained_cycle", [0, 2])
def test_a_quiet_month_raises_at_most_an_alert_a_week(unexplained_cycle):
    rng = np.random.default_rng(2)
    days = np.arange(30 * 144) / 144
    cycle = (1 + 0.5 * np.sin(2 * np.pi * days)) * np.where(days % 7 < 5, 1, 0.6)
    rows = rng.lognormal(0, 0.5, (len(days), 20)) * cycle[:, None]
    rows[:, 0] = 1
    values = rows[:, :4] @ [5, 2, -1, 1] + 0.3 * cycle * rng.standard_t(2.5, len(days))
    assert len(run(site(), rows, values + unexplained_cycle * np.cos(2 * np.pi * days))) <= 4


@pytest.mark.parametrize("method", ["active_set", "parallel"])
def test_extreme_and_constant_input_is_harmless(method):
    rng = np.random.default_rng(3)
    wild = rng.choice([0, 1e-300, 1e-45, -1, 1e30, -1e30], (400, 5))
    for table in (wild, np.zeros((200, 5)), np.ones((200, 5))):
        operator = site(4, method=method, memory=5)
        opened = run(operator, table[:, :4], table[:, 4])
        assert np.isfinite(coefficients(operator).astype(np.float32)).all()
        assert table is wild or opened == []


def test_a_restart_during_an_incident_changes_nothing():
    rows, values, _ = scene(900)
    whole, resumed = site(), site()
    assert run(whole, rows[:603], values[:603])
    assert resumed.load({key: value.copy() for key, value in whole.save().items()}) == []
    assert run(resumed, rows[603:], values[603:]) == run(whole, rows[603:], values[603:])
    np.testing.assert_equal(resumed.save(), whole.save())


def test_changed_features_are_matched_by_name():
    rows, values, _ = scene(300)
    old, new = site(), site(["x15", "fresh", "x3", "x8"])
    run(old, rows, values)
    assert "the feature 'x0'" in new.load(old.save())
    run(new, rows[:1, [15, 0, 3, 8]] * [1, 0, 1, 1], values[:1])
    assert coefficients(new) == pytest.approx([1, 0, 2, -1], abs=0.1)


def test_coefficients_are_unknown_before_the_first_observation():
    operator = site()
    assert operator.update(Slot(time=0)) == []
    assert np.isnan(coefficients(operator)).all()


def test_a_wrong_width_is_refused():
    [refusal] = RegressionSettings(slot=1, features=3).screen(observations(np.ones((2, 4)), np.ones(2)))
    assert refusal.rows.all()
    assert refusal.detail(0) == "the sample has 4 features, but the site has 3"


@pytest.mark.parametrize(
    ("features", "message"), [(0, "1 to 3,000"), (10**12, "1 to 3,000"), ([], "not 0"), (["a", "a"], "'a' more than")]
)
def test_wrong_features_are_explained(features, message):
    with pytest.raises(ValueError, match=message):
        RegressionSettings(slot=1, features=features)


@pytest.mark.parametrize("seed", range(4))
def test_an_alert_gives_the_value_before_the_change_though_the_model_has_followed_it(seed):
    rng = np.random.default_rng(seed)
    rows, truth = rng.gamma(3, 10, (720, 12)), np.zeros((720, 12))
    truth[:, :3], truth[:480, 4] = (4, 2.5, 6), 3
    values = (rows * truth).sum(axis=1) + rng.normal(0, 10, 720)
    [(_, finding)] = run(site(12, memory=20), rows, values, per_slot=6)
    assert finding.details["was"] == pytest.approx(3, abs=0.15)
