"""A program that was written against a release keeps working: nothing goes, changes, or becomes required."""

import json
from pathlib import Path

import pytest

from tests.compatibility.surface import surface

RELEASES = {path.stem: json.loads(path.read_text()) for path in Path(__file__).parents[1].glob("fixtures/surface-*")}
SECTIONS = [(release, section) for release, sections in sorted(RELEASES.items()) for section in sections]


def breaks(released, current):
    for name, members in released.items():
        if name not in current:
            yield f"{name} is gone"
            continue
        for member, facts in members.items():
            if (now := current[name].get(member)) is None:
                yield f"{name}: {member} is gone"
                continue
            for fact, value in facts.items():
                if now.get(fact) != value and (fact, value) != ("required", True):
                    yield f"{name}: the {fact} of {member} was {value}, and is {now.get(fact)}"
        for member, facts in current[name].items():
            if facts.get("required") and member not in members:
                yield f"{name}: {member} is new, and required"


@pytest.fixture(scope="module")
def current():
    return json.loads(json.dumps(surface()))


@pytest.mark.slow
@pytest.mark.parametrize(("release", "section"), SECTIONS)
def test_what_was_released_is_still_there(release, section, current):
    assert list(breaks(RELEASES[release][section], current[section])) == []


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        ({"f": {"a": {"required": False, "position": 0}, "b": {"required": False}}}, False),
        ({}, True),
        ({"f": {}}, True),
        ({"f": {"a": {"required": True, "position": 1}}}, True),
        ({"f": {"a": {"required": True, "position": 0}, "b": {"required": True}}}, True),
    ],
)
def test_a_break_is_noticed_and_an_addition_is_not(now, broken):
    assert bool(list(breaks({"f": {"a": {"required": True, "position": 0}}}, now))) == broken
