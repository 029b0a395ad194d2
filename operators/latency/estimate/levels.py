"""Each probed pair's round-trip time: now, as usual over the last hour or so, and over the last day."""

import numpy as np

from operators import state
from operators.batch import Array, Floats
from operators.latency.settings import LatencySettings

WARM_SLOTS = 10
"""Answered slots from which a pair's first usual level and jitter are taken."""
DAY_SAMPLES = 24
LEVEL = np.dtype(
    [
        ("recent", "f4", WARM_SLOTS),  # the latest answered slots in ms, newest first
        ("answered", "i4"),  # a count of slots, up to MAX_COUNT
        ("first", "i8"),  # the slot of the first answer
        ("last", "i8"),
        ("usual", "f4"),
        ("jitter", "f4"),  # the mean change from one answered slot to the next, divided by the root of 2
        ("calm_jitter", "f4"),  # the least that it has been lately, or 0 while the pair is young
        ("day", "f4", DAY_SAMPLES),  # levels at even intervals, newest first
        ("sampled", "i8"),  # the slot of the newest of them
        ("base", "f4"),  # their lower quartile
        ("settled", "f4"),  # the level that last became usual by lasting, while the usual one stays as high
        ("calm", "i8"),  # the last slot in which the pair was at its usual level
        ("away", "i4"),  # answered slots since then, up to MAX_COUNT
        ("restless", "i4"),  # those of them in which its round trips varied as they do in a queue
        ("stepped", "f4"),  # how much of the way from usual it went in sudden steps
    ]
)
MAX_COUNT = 1_000_000
SHORTEST_MS = 1e-6
FOLLOW_SECONDS = 1_200
"""The usual level lags no more than this, so that it follows a daily cycle even if slots are long."""
MAX_CREEP = 1.5
"""The usual level may creep above the `baseline` by so many times the least rise that matters."""
CONGESTION_DAYS = 7
JITTER_SLOTS, JITTER_RANGE = 100, 2.0
"""After so many answers, a pair's jitter is at most this many times that of its calm hours, which can double only in
`CONGESTION_DAYS`. Else it would be learned in the lulls of congestion (test_congestion_in_bursts_stays_told)."""
SHAPES = ("route_change", "drift", "congestion")
ROUTE_CHANGE, DRIFT, CONGESTION = range(3)


class Levels(state.Declared):
    """A record for each row of `PairRows`.

    The usual level and the jitter stand still while a pair is away from that level. The new level becomes usual
    after `memory` if it is a fall or a change of route, after a day if it is a drift, and after a week of congestion.
    """

    records = state.records(LEVEL, "rows", key="")

    def __init__(self, settings: LatencySettings) -> None:
        super().__init__(rows=0)
        self._settings = settings
        self._day = max(86_400 / settings.slot, 4 * settings.hold_slots)
        self._usual_after = np.array([settings.hold_slots, self._day, CONGESTION_DAYS * self._day])
        self.accepted = np.zeros(0, np.intp)
        """The rows whose new level has become usual in the latest slot."""
        self._follow = max(3 / settings.memory_slots, settings.slot / FOLLOW_SECONDS)

    def update(self, now: int, rows: Array, rtt_ms: Floats) -> None:
        """Take the round trips of the rows that answered in slot `now`."""
        records, rtt_ms = self.records.take(rows), np.maximum(rtt_ms, SHORTEST_MS)
        unseen = records["answered"] == 0
        records["recent"][unseen], records["first"][unseen] = rtt_ms[unseen, np.newaxis], now
        before = current(records)
        records["recent"] = np.column_stack([rtt_ms, records["recent"][:, :-1]])
        records["answered"] = np.minimum(records["answered"] + 1, MAX_COUNT)
        self.accepted = rows[self._track_departure(records, now, before)]
        self._learn(records, now)
        self._sample_day(records, now)
        _warm_up(records, now)
        records["last"] = now
        self.records.put(rows, records)

    def margin(self, records: Array) -> Floats:
        """How far above its usual level a round trip is slow, in ms."""
        least = np.maximum(self._settings.least_rise_ms(records["usual"]) / 4, self._settings.min_rise_ms)
        # A young pair's jitter may be far too low.
        jitter = records["jitter"] * (1 + WARM_SLOTS / np.maximum(records["answered"], 1))
        margin: Floats = np.maximum(self._settings.threshold * jitter, least)
        return margin

    def fresh(self, now: int) -> Array:
        """Which rows have answered within `memory`."""
        fresh: Array = (self.records["answered"] > 0) & (now - self.records["last"] <= self._settings.memory_slots)
        return fresh

    def trust(self, now: int) -> Floats:
        """By row: 1 within `memory` of the last answer, and then fading over ten times as long."""
        overdue = np.maximum((now - self.records["last"]) / self._settings.memory_slots - 1, 0)
        return np.where(self.records["answered"] > 0, np.exp(-overdue / 10), 0)

    def current(self) -> Floats:
        """By row: the median of the last three answered slots, or NaN."""
        return np.where(self.records["answered"] > 0, current(self.records), np.nan)

    def latest(self) -> Floats:
        """By row: the round trip of the last answered slot, or NaN."""
        return np.where(self.records["answered"] > 0, self.records["recent"][:, 0], np.nan)

    def steady(self) -> Floats:
        """By row: the usual level, which has less noise, unless the current one is far from it."""
        level, usual = self.current(), self.records["usual"]
        return np.where(abs(level - usual) <= self._settings.threshold * self.records["jitter"], usual, level)

    def _track_departure(self, records: Array, now: int, before: Floats) -> Array:
        """Returns the mask of the records whose new level becomes usual."""
        level, margin = current(records), self.margin(records)
        away = abs(level - records["usual"]) > np.where(records["away"] > 0, margin / 2, margin)
        step = level - before
        records["stepped"] = away * (records["stepped"] + step * (abs(step) > margin / 2))
        records["away"] = away * np.minimum(records["away"] + 1, MAX_COUNT)
        records["restless"] = away * np.minimum(records["restless"] + (away.any() and _is_restless(records)), MAX_COUNT)
        records["calm"][~away & (abs(records["recent"][:, 0] - records["usual"]) <= margin)] = now
        settled: Array = (records["away"] >= 3) & (now - records["calm"] >= self._settings.hold_slots)
        if settled.any():
            wait = self._usual_after[np.where(level > records["usual"], shape(records), ROUTE_CHANGE)]
            settled &= now - records["calm"] >= wait
            records["usual"][settled] = records["settled"][settled] = level[settled]
            records["calm"][settled] = now
            records["away"][settled] = records["restless"][settled] = records["stepped"][settled] = 0
        return settled

    def _learn(self, records: Array, now: int) -> None:
        recent, usual, jitter = records["recent"], records["usual"], records["jitter"]
        calm, young, gap = records["away"] == 0, 1 / records["answered"], now - records["last"]
        reach = np.maximum(3 * jitter, self._settings.least_rise_ms(usual) / 4)
        rate = calm * np.maximum(np.minimum(gap * self._follow, 0.5), young)
        records["settled"] = np.minimum(records["settled"], usual)
        base = baseline(records)
        ceiling = base + MAX_CREEP * self._settings.least_rise_ms(base) + jitter
        usual[:] = np.minimum(usual + rate * np.clip(recent[:, 0] - usual, -reach, reach), ceiling)
        # Over hours, so that congestion which builds up slowly does not pass for this pair's jitter.
        rate = calm * np.maximum(np.minimum(4 * gap / self._day, 0.05), young)
        change = np.minimum(abs(recent[:, 0] - recent[:, 1]) / np.sqrt(2), 3 * jitter + usual / 1_000)
        jitter += rate * (change - jitter)
        least = np.where(records["calm_jitter"] > 0, records["calm_jitter"], np.inf)
        least = np.minimum(least * 2 ** np.minimum(gap / (CONGESTION_DAYS * self._day), 1), jitter + usual / 100)
        records["calm_jitter"] = least * (records["answered"] >= JITTER_SLOTS)
        np.minimum(jitter, JITTER_RANGE * least, out=jitter)

    def _sample_day(self, records: Array, now: int) -> None:
        """Until a pair is a day old, its samples span most of its life."""
        interval = np.minimum(2 * (now - records["first"]), self._day) / DAY_SAMPLES
        if (due := now - records["sampled"] >= interval).any():
            level = np.median(records["recent"][due, :5], axis=1)
            records["day"][due] = day = np.column_stack([level, records["day"][due, :-1]])
            records["base"][due], records["sampled"][due] = np.sort(day)[:, DAY_SAMPLES // 4], now


def current(records: Array) -> Floats:
    """The median of the last three answered slots, which one spike does not move."""
    first, second, third = records["recent"][:, :3].T
    return np.asarray(np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), third)), float)


def baseline(records: Array) -> Floats:
    """The long-term level: the day's lower quartile, or a higher one that has since become usual."""
    level: Floats = np.maximum(records["base"], records["settled"])
    return level


def shape(records: Array) -> Array:
    """What each pair's rise looks like, as a place in `SHAPES`.

    A queue makes round trips vary. A longer route adds the same to each, at once. What is left is a drift: a rise
    without jitter that came gradually.
    """
    sudden = records["stepped"] > (current(records) - records["usual"]) / 2
    return np.where(3 * records["restless"] > records["away"], CONGESTION, np.where(sudden, ROUTE_CHANGE, DRIFT))


def _is_restless(records: Array) -> Array:
    """Whether the round trips since each pair left its level vary more than before, and by a fair part of the rise.

    The variation is the upper median of the changes, so that a further step does not count.
    """
    excess, jitter = current(records) - records["usual"], records["jitter"]
    unrest = -_median_of_first(-abs(np.diff(records["recent"])), np.clip(records["away"], 1, WARM_SLOTS - 1))
    restless: Array = unrest > np.maximum(np.clip(excess / 10, 2 * jitter, 10 * jitter), excess / 500)
    return restless


def _warm_up(records: Array, now: int) -> None:
    """A young pair's estimates are medians of all that it has, so that an early spike leaves no trace."""
    if (young := records["answered"] <= WARM_SLOTS).any():
        recent, count = records["recent"][young], records["answered"][young]
        level = _median_of_first(recent, count)
        records["usual"][young] = records["base"][young] = level
        records["day"][young] = level[:, np.newaxis]
        records["jitter"][young] = _median_of_first(abs(np.diff(recent)), np.maximum(count - 1, 1))
        records["calm"][young] = now
        records["away"][young] = records["restless"][young] = records["stepped"][young] = 0


def _median_of_first(values: Array, counts: Array) -> Floats:
    """The lower median of the first `counts` values of each row."""
    ordered = np.sort(np.where(np.arange(values.shape[1]) < counts[:, np.newaxis], values, np.inf))
    medians: Floats = ordered[np.arange(len(values)), (counts - 1) // 2]
    return medians
