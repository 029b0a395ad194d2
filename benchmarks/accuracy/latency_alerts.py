"""Latency alerts beside two rolling bands, on real series.

The defaults were chosen on the first week of the congested link and on the Atlas series with even numbers. Only the
rest is scored.
"""

from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks import latency_data
from benchmarks.accuracy.result import Result
from benchmarks.latency_site import Site, Span
from operators.batch import Array, Floats

DAY = 86_400
EARLY, LATE = 2, 15
"""Rows before and after a labelled rise in which an alert counts for it: up to an hour late."""


def measure(data: Path) -> list[Result]:
    return [*_congestion(data), *_atlas(data)]


def _congestion(data: Path) -> list[Result]:
    times, rtts, episodes = latency_data.congestion(data)
    first = times[0] // 60
    minutes, episodes = (times // 60 - first).astype(int), episodes // 60 - first
    slots = np.split(rtts, minutes.searchsorted(np.arange(1, minutes[-1] + 1)))
    episodes = episodes[episodes[:, 0] >= 7 * DAY / 60]
    task, results = f"Latency: a link that is congested each day, {len(episodes)} episodes", []
    for method, spans in _methods(slots, 60).items():
        spans = [span for span in spans if span.end > 7 * DAY / 60]
        raised, inside = np.zeros((2, len(slots)), bool)
        for span in spans:
            raised[int(span.start) : int(min(span.end, len(slots)))] = True
        for start, end in episodes.astype(int):
            inside[start:end] = True
        measures = {
            "episodes told": sum(raised[start:end].any() for start, end in episodes.astype(int)),
            "their time covered": raised[inside].mean(),
            "other time covered": raised[7 * DAY // 60 :][~inside[7 * DAY // 60 :]].mean(),
            "incidents": len(spans),
        }
        if method == "tomostream":
            measures["called congestion"] = sum(span.looks_like == "congestion" for span in spans)
        results += [Result(task, method, name, float(value)) for name, value in measures.items()]
    return results


def _atlas(data: Path) -> list[Result]:
    marks: dict[tuple[str, str], list[bool]] = {}
    for rtts, labels in (series for number, series in latency_data.atlas(data).items() if number % 2):
        rises = _rises(rtts, labels)
        for method, spans in _methods(list(rtts[:, np.newaxis]), 240).items():
            delay = np.subtract.outer([span.start for span in spans], rises[:, 0])
            timely = (delay >= -EARLY) & (delay <= LATE)
            found = np.asarray(timely.any(axis=0))
            for name, values in {
                "rises by a fifth told": found[rises[:, 2] >= 1.2 * rises[:, 1]],
                "hour-long rises of 20 ms told": found[(rises[:, 2] >= rises[:, 1] + 20) & (rises[:, 3] >= LATE)],
                "alerts at a labelled rise": np.asarray(timely.any(axis=1)),
            }.items():
                marks.setdefault((method, name), []).extend(values.tolist())
    task = "Latency: RIPE Atlas series with labelled changes"
    return [Result(task, method, name, float(np.mean(values))) for (method, name), values in marks.items()]


def _rises(rtts: Floats, labels: Array) -> Floats:
    """For each labelled rise: its row, the medians of up to 60 rows before and after, and the rows that it lasted."""
    rises = []
    for (start, row), (_, end) in pairwise(pairwise([0, *labels, len(rtts)])):
        sides = [side[np.isfinite(side)] for side in (rtts[start:row][-60:], rtts[row:end][:60])]
        if all(map(len, sides)) and np.median(sides[1]) > np.median(sides[0]):
            rises.append((row, *map(np.median, sides), end - row))
    return np.array(rises, float).reshape(-1, 4)


def _methods(slots: list[Floats], seconds: int) -> dict[str, list[Span]]:
    """Each method's incidents, given the probes of one pair in each slot."""
    site = Site(2, seconds)
    for rtts in slots:
        site.send(np.zeros(len(rtts), int), np.ones(len(rtts), int), rtts)
    answered = np.array([slot for slot, rtts in enumerate(slots) if np.isfinite(rtts).any()])
    levels = np.array([np.nanmedian(slots[slot]) for slot in answered])
    short, long = np.zeros((2, len(levels)), bool)
    quarter, day = (
        answered.searchsorted(answered - 900 / seconds, "right"),
        answered.searchsorted(answered - DAY / seconds),
    )
    for k in range(60, len(levels)):
        middle = np.median(hour := levels[k - 60 : k])
        short[k] = levels[k] - middle > max(6 * 1.4826 * np.median(abs(hour - middle)), 0.2 * middle)
        long[k] = np.median(levels[quarter[k] : k + 1]) > 1.5 * np.quantile(levels[day[k] : k], 0.25)
    return {
        "tomostream": list(site.spans.values()),
        "band round the last 60 slots' median": _debounced(answered, short),
        "15-minute median over 1.5 times the day's lower quartile": _debounced(answered, long),
    }


def _debounced(slots: Array, high: Array) -> list[Span]:
    """Three high slots in a row open an incident, and three low ones end it."""
    spans: list[Span] = []
    for slot, count in zip(slots.tolist(), np.convolve(high, np.ones(3))[: len(high)].tolist(), strict=True):
        firing = bool(spans) and spans[-1].end == np.inf
        if count == 3 and not firing:
            spans.append(Span(slot))
        elif count == 0 and firing:
            spans[-1].end = slot
    return spans
