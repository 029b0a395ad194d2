from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from streams.text.times import in_seconds, parse_duration, parse_moment, parse_time

NOON = 1_769_860_800  # 2026-01-31T12:00:00Z
PARIS = ZoneInfo("Europe/Paris")


@pytest.mark.parametrize(
    "text",
    [
        "1769860800",
        "2026-01-31T12:00:00Z",
        "2026-01-31t12:00:00.000000000z",
        "2026-01-31 13:00+01:00",
        "2026-01-31 13:00:00",
        "2026/01/31 12:00 UTC",
        "2026-01-31 14:00 UTC+2",
        "31.01.2026 13:00",
        "31/01/2026 13:00",
        "1/31/2026 1:00 PM",
        "Sat, 31 Jan 2026 12:00:00 GMT",
        "January 31, 2026 13:00",
    ],
)
def test_spellings_of_one_instant(text):
    assert parse_time(text, PARIS) == NOON


@pytest.mark.parametrize(
    ("text", "zone", "cause"),
    [
        ("2026-01-31 12:00", None, "no time zone"),
        ("01/02/2026 12:00", PARIS, "month or day in doubt"),
        ("31/01/26 12:00", PARIS, "year, month or day in doubt"),
        ("12:00", PARIS, "in doubt"),
        ("2026-01-31 12:00 CST", PARIS, "zone CST"),
        ("2026-10-25 02:30", PARIS, "clocks change"),
        ("yesterday", PARIS, "not a time"),
    ],
)
def test_doubt_is_named_and_never_guessed(text, zone, cause):
    with pytest.raises(ValueError, match=cause):
        parse_time(text, zone)


def test_finer_units_are_recognised_by_size():
    assert in_seconds(NOON * np.array([1, 1e3, 1e6, 1e9])).tolist() == [NOON] * 4


@pytest.mark.parametrize(
    ("text", "seconds"), [("250ms", 0.25), ("1h30m", 5400), (" 5 Minutes ", 300), ("1,5s", 1.5), ("forever", np.inf)]
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "5", "5 months", "-5m", "5m!"])
def test_what_is_not_a_duration(text):
    with pytest.raises(ValueError, match="not a duration"):
        parse_duration(text)


@pytest.mark.parametrize(
    ("text", "moment"),
    [("now", 2e9), ("7d", 2e9 - 604_800), ("2026-01-01T00:00:00Z", 1_767_225_600), ("1767225600000", 1_767_225_600)],
)
def test_a_moment_is_a_time_or_a_duration_before_now(text, moment):
    assert parse_moment(text, 2e9) == moment


def test_a_moment_without_a_zone_is_local():
    assert parse_moment("2026-07-01 12:00", 2e9) == datetime(2026, 7, 1, 12).timestamp()


@pytest.mark.parametrize("text", ["7", "20260101", "forever", "last week", "", "1e999"])
def test_a_moment_in_doubt_is_refused(text):
    with pytest.raises(ValueError, match="neither a time"):
        parse_moment(text, 2e9)
