"""The compiled update is held to its plain twin, which a row takes when it is given as a matrix."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from operators.regression import SparseRls, stepper, sums

FORMS = st.fixed_dictionaries(
    {
        "method": st.sampled_from(["parallel", "active_set"]),
        "forgetting": st.sampled_from([1, 0.99, 0.85]),
        "nonnegative": st.booleans(),
        "norm_weighted": st.booleans(),
        "steps": st.sampled_from([1, 4]),
        "penalty": st.sampled_from([None, None, 2]),
    }
)
SEEDS = st.integers(0, 10_000)
some = settings(max_examples=40, derandomize=True, deadline=None, phases=[Phase.generate])


@pytest.fixture(autouse=True, scope="module")
def _compiles():
    assert stepper.compiled_steps() is not None


def problem(seed, features, count=150):
    """Correlated features of many sizes, of which one is always zero. Two thirds through, the values reverse."""
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(count, features)) + rng.uniform(0, 2) * rng.normal(size=(count, 1))
    values = rows @ (rng.normal(size=features) * (np.arange(features) % 4 == 0)) + rng.normal(0, 0.2, count)
    values[2 * count // 3 :] *= -1
    return rows * 10 ** rng.uniform(-1, 1, features) * (np.arange(features) != 2), values


def assert_alike(one, other):
    assert np.allclose([*one.coefficients, one.noise], [*other.coefficients, other.noise], rtol=1e-5, atol=1e-5)


@pytest.mark.slow
@some
@given(form=FORMS, seed=SEEDS, features=st.sampled_from([1, 3, 7, 8, 21, 40]))
def test_each_compiled_update_is_the_plain_one(form, seed, features):
    fast, plain = SparseRls(features, **form), SparseRls(features, **form)
    rows, values = problem(seed, features)
    fast.update(rows[:3], values[:3])  # after a single row all features are as good, and rounding chooses
    for number, (row, value) in enumerate(zip(rows[3:], values[3:], strict=True)):
        if number % 7 == 0:  # the parallel step magnifies rounding errors, so they are not left to grow
            plain.load({name: array for name, array in fast.save().items() if name != "gradient"})
        fast.update(row, value)
        plain.update([row], [value])
        assert_alike(fast, plain)
    assert fast._stepper
    assert not plain._stepper


@pytest.mark.slow
@some
@given(form=FORMS, seed=SEEDS, large=st.booleans())
def test_compiled_updates_mix_with_all_other_calls(form, seed, large):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sums, "LARGE", 1 if large else 300)
        fast, plain = SparseRls(9, **form), SparseRls(9, **form)
    rows, values = problem(seed, 9)
    for estimator in (fast, plain):
        estimator.update(rows[-20:], values[-20:])
    others = [
        lambda one: one.update(rows[:0], []),
        lambda one: one.update(rows[:3], values[:3]),
        lambda one: one.update(rows[5], values[5], 2.0),
        lambda one: one.restart(4, 1.0, 5.0),
        lambda one: one.load(copy.deepcopy(one.save()), np.array([0, 1, 2, 3, 4, 5, 6, 8, 7])),
    ]
    for row, value, event in zip(rows, values, np.random.default_rng(seed).integers(0, 40, len(rows)), strict=True):
        fast.update(row, value)
        plain.update([row], [value])
        for other in others[event : event + 1]:
            other(fast)
            other(plain)
        assert_alike(fast, plain)


@some
@given(form=FORMS, seed=SEEDS, cut=st.integers(0, 150))
def test_a_signal_in_parts_through_a_reload_or_a_pickle_is_the_same_bit_for_bit(form, seed, cut):
    signal, values = np.random.default_rng(seed).normal(size=(2, 150))
    values += np.convolve(signal, [0, 2, 0, -1])[:150]
    whole, first, single, reloaded = (SparseRls(10, **form) for _ in range(4))
    predictions, start = whole.filter(signal, values), first.filter(signal[:cut], values[:cut])
    reloaded.load(first.save())
    for second in (reloaded, pickle.loads(pickle.dumps(first)), first):
        assert np.array_equal(np.append(start, second.filter(signal[cut:], values[cut:])), predictions)
    for now in range(150):
        row = np.append(signal[now::-1], np.zeros(10))[:10]
        assert predictions[now] == pytest.approx(row @ single.coefficients)
        single.update(row, values[now])
    assert np.array_equal(single.coefficients, whole.coefficients)


@pytest.mark.parametrize("form", [{}, {"norm_weighted": True, "rls_pilot": True}])
@pytest.mark.parametrize("unit", [1, 1j])
def test_filter_takes_rows_in_any_layout_and_every_form(form, unit):
    rows, values = problem(0, 5, stepper.ROWS_AT_ONCE + 9)
    whole, single = SparseRls(5, **form), SparseRls(5, **form)
    predictions = whole.filter(np.asfortranarray(rows), unit * values)
    for row, value, prediction in zip(rows, unit * values, predictions, strict=True):
        assert abs(row @ single.coefficients - prediction) < 1e-6
        single.update(row, value)


def test_rows_of_other_types_are_converted():
    usual, other = SparseRls(2), SparseRls(2)
    for row in ([1, 2], np.array([3, 1]), np.array([2, 5], "f4"), np.array([1, 4], ">f8"), np.arange(4.0)[::-2]):
        usual.update(np.array(row, float), 3.0)
        other.update(row, 3.0)
    assert np.array_equal(other.coefficients, usual.coefficients)
    with pytest.raises(ValueError, match="1 rows of 2 features"):
        other.update(np.ones(3), 1.0)


@pytest.mark.parametrize(
    ("signal", "values", "problem"),
    [
        ([1, 2], [1], r"shapes \(1,\) and \(2,\)"),
        ([[1, 2]], [1], "a row of 3 features"),
        ([1, np.nan], [1, 2], r"signal\[1\] is not finite"),
        ([1, 2], [np.inf, 2], r"values\[0\] is not finite"),
    ],
)
def test_a_bad_signal_is_explained_and_nothing_is_learned(signal, values, problem):
    estimator = SparseRls(3)
    with pytest.raises(ValueError, match=problem):
        estimator.filter(signal, values)
    np.testing.assert_equal(estimator.save(), SparseRls(3).save())


@pytest.mark.parametrize("method", ["parallel", "active_set"])
def test_copied_features_and_a_silence_that_forgets_everything_do_no_harm(method):
    rows = np.random.default_rng(0).normal(size=(300, 3))[:, [0, 0, 1, 2]]
    estimator = SparseRls(4, forgetting=0.8, method=method, norm_weighted=True, steps=10)
    estimator.filter(rows, rows[:, 3])
    estimator.filter(np.zeros((5_000, 4)), np.zeros(5_000))
    assert estimator.filter(rows, 2 * rows[:, 0])[-50:] == pytest.approx(2 * rows[-50:, 0], abs=1e-4)


def test_the_recipe_cancels_the_echo_of_coloured_input():
    rng = np.random.default_rng(0)
    signal = lfilter([1], [1, -1.8, 0.9], rng.normal(size=2_000))
    echo = np.convolve(signal, np.append(np.zeros(20), rng.normal(size=8)))[:2_000]
    heard = echo + rng.normal(0, echo.std() / 100, 2_000)
    left = echo - SparseRls(64, method="active_set", norm_weighted=True).filter(signal, heard)
    assert left[1_000:].std() < echo.std() / 500


def test_blocks_of_rows_as_sites_give_them_load_no_compiler():
    script = """
import sys
import operators.latency.operator, operators.radio.operator
from operators.regression import SparseRls
SparseRls(2).update([[1.0, 2.0]], [3.0])
assert not {"numba", "llvmlite"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_without_executable_memory_the_plain_twin_takes_over():
    script = """
import ctypes, sys
from operators.regression import SparseRls
if ctypes.CDLL(None).prctl(65, 1, 0, 0, 0):  # PR_SET_MDWE, as systemd's MemoryDenyWriteExecute sets it
    sys.exit("unsupported")
estimator = SparseRls(1, norm_weighted=True)
estimator.update([1.0], 2.0)
print(estimator.filter([1.0] * 50, [2.0] * 50)[-1].round(3))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    if done.stderr == "unsupported\n":
        pytest.skip("needs Linux 6.3")
    assert (done.stdout, done.stderr.count("executable memory is denied")) == ("2.0\n", 1)
