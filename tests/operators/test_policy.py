import doctest

import pytest

from operators import policy as module
from operators.policy import DAY, LULL, Policy


def episode(policy, sizes, time=0.0, subject="x", **options):
    """The first letters of the severities of one episode, after which it ends."""
    told = ""
    for size in sizes:
        told += policy.grade(subject, time, size, 1.0, **options)[0]
        policy.end_slot()
    for _ in range(LULL):
        policy.end_slot()
    return told


def test_the_example():
    failed, attempted = doctest.testmod(module)
    assert attempted > failed == 0


@pytest.mark.parametrize(
    ("sizes", "told"),
    [([2, 2], "ii"), ([2, 2, 2, 0.1], "iiww"), ([0.9] * 6, "iiiiii"), ([-10], "w"), ([0.5, 2, 2, 2], "iiiw")],
)
def test_a_change_warns_if_it_is_large_and_lasts_or_is_huge(sizes, told):
    assert episode(Policy(), sizes) == told


@pytest.mark.parametrize(
    ("sizes", "options", "told"),
    [
        ([20] * 3, {}, "iii"),
        ([40], {}, "w"),
        ([-20], {}, "w"),
        ([20] * 6, {}, "iiiiiw"),
        ([20], {"urgent": True}, "w"),
        ([20], {"subject": "y"}, "w"),
        ([20], {"time": 16 * DAY}, "w"),
    ],
)
def test_the_third_time_is_familiar_unless_it_differs(sizes, options, told):
    policy, restarted = Policy(), Policy()
    assert [episode(policy, [20] * 3) for _ in range(2)] == ["www", "www"]
    restarted.load(policy.save())
    assert episode(restarted, sizes, **options) == told


def test_an_episode_waits_while_its_subject_is_unobserved():
    policy = Policy(lasting=2)
    policy.grade("x", 0, 2, 1)
    for _ in range(2 * LULL):
        policy.end_slot(unobserved={"x"})
    assert policy.grade("x", 0, 2, 1) == "warning"
