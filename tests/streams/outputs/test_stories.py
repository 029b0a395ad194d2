import pytest

from streams.outputs.stories import cause_of, circuits
from tests.support.web import alert

FULL = alert("core", "B>C", 0, kind="link_saturated", links=["B>C"], flows=["A>C"])
LOSSY = alert("mesh", "C>B", 0, kind="lossy_link", links=["C>B"], symptom="loss")
SLOW = alert("mesh", "C>B", 0, kind="slow_link", links=["C>B", "B>C"])
DEAD = alert("core", "network", 0, severity="critical", failed_links=["B>C", "C>B"])
SURGE = alert("core", "A>C", 0, links=["A>B", "B>C"], failed_links=[])


@pytest.mark.parametrize(
    ("one", "others", "cause"),
    [
        (SLOW, [LOSSY, FULL, SLOW], FULL),
        (SLOW, [LOSSY, SLOW], LOSSY),
        (LOSSY, [FULL, DEAD], DEAD),
        (SURGE, [FULL, LOSSY], FULL),
        (FULL, [SURGE, LOSSY, SLOW], None),
        (alert("core", "D>C", 0, links=["B>C"]), [FULL, LOSSY], None),
        (alert("other", "A>C", 0), [FULL], None),
        (alert("core", "B>C", 0, kind="lossy_link"), [FULL], FULL),
        (alert("other", "B>C", 0, kind="lossy_link"), [FULL, DEAD], None),
        (alert("other", "B>C", 0, kind="slow_link"), [LOSSY], None),
        (alert("mesh", "B>C#2", 0, kind="slow_link", links=["B>C#2"]), [FULL], None),
        (alert("mesh", "A>B", 0, kind="slow_link", links=7), [FULL], None),
    ],
)
def test_a_story_is_headed_by_what_explains_the_most(one, others, cause):
    assert cause_of(one, others) == cause


def test_both_directions_of_a_link_have_one_name():
    assert circuits(FULL) == circuits(SLOW) == circuits(DEAD) == ["B-C"]
    assert circuits(SURGE) == []
