"""Describes each cause that tomography has found: where it is, which pairs it hits, and how hard."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from operators.batch import Array
from operators.latency.estimate.delay import Delay
from operators.latency.estimate.groups import Groups, Scope
from operators.latency.estimate.levels import DRIFT, SHAPES, baseline, current, shape
from operators.latency.estimate.loss import Loss


@dataclass(frozen=True, kw_only=True)
class Fault:
    """A cause as of the latest slot. Its measures are medians over the pairs that it hits."""

    symptom: Literal["delay", "loss"]
    group: int
    scope: Scope
    place: int
    """The number of its span, node or row."""
    hit: int
    """How many of its pairs show it."""
    probed: int
    easing: bool
    """Whether its latest probes speak for its having ended."""
    loss: float = 0.0
    sure_loss: float = 0.0
    """A lower bound on `loss`."""
    never_answered: bool = False
    rtt_ms: float = 0.0
    usual_ms: float = 0.0
    excess_ms: float = 0.0
    """For a span, what it adds to a round trip that crosses it both ways."""
    sure_ms: float = 0.0
    """The lowest excess of the last three answered slots; for a group, whose pairs confirm each other, `excess_ms`."""
    peak_ms: float = 0.0
    """The second highest excess of the last five answered slots, which one spike does not raise."""
    day_ms: float = 0.0
    """The median round trip of the last day."""
    looks_like: str = ""
    accepted: bool = False
    """Whether some of its pairs have just taken their longer round trips for usual."""


def delay_faults(delay: Delay, groups: Groups, now: int) -> list[Fault]:
    """One for each cause of slow round trips."""
    if not len(causes := delay.tomography.causes):
        return []
    members = groups.of_groups(causes)
    records = delay.levels.records.take(members.row)
    # A pair that is probed seldom may have had only one slow slot so far, which does not move a median of three.
    rtt, shapes = np.where(records["away"] > 0, current(records), records["recent"][:, 0]), shape(records)
    hit = rtt - records["usual"] > delay.levels.margin(records) / 2
    usual = np.where(shapes == DRIFT, np.minimum(records["usual"], baseline(records)), records["usual"])
    measures = {
        "rtt_ms": rtt,
        "usual_ms": usual,
        "excess_ms": (rtt - usual) / members.share,
        "sure_ms": records["recent"][:, :3].min(axis=1) - usual,
        "peak_ms": np.sort(records["recent"][:, :5])[:, -2] - usual,
        "day_ms": np.median(records["day"], axis=1),
    }
    # The pairs that it hits measure it, and best of all those that no other cause slows.
    merit = hit * (1 + (np.bincount(members.row)[members.row] == 1))
    counted = merit == np.maximum.reduceat(merit, members.place.searchsorted(np.arange(len(causes))))[members.place]
    medians = {name: _medians(members.place[counted], values[counted]) for name, values in measures.items()}
    votes = np.zeros((len(causes), len(SHAPES)))
    np.add.at(votes, (members.place, shapes), counted * (0.01 + np.minimum(records["away"], 3)))
    hits, probed = (np.bincount(members.place, mask) for mask in (hit, hit | delay.levels.fresh(now)[members.row]))
    accepted = np.bincount(members.place, np.isin(members.row, delay.levels.accepted))
    faults = []
    for k, group in enumerate(causes.tolist()):
        scope, place = groups.locate(group)
        faults.append(
            Fault(
                symptom="delay",
                accepted=bool(accepted[k]),
                group=group,
                scope=scope,
                place=place,
                hit=int(hits[k]),
                probed=int(probed[k]),
                easing=bool(delay.tomography.states["recovery"][group] > 0),
                looks_like=SHAPES[votes[k].argmax()],
                rtt_ms=medians["rtt_ms"][k],
                usual_ms=medians["usual_ms"][k],
                excess_ms=medians["excess_ms"][k],
                sure_ms=medians["sure_ms" if scope == Scope.PAIR else "excess_ms"][k],
                peak_ms=medians["peak_ms"][k],
                day_ms=medians["day_ms"][k],
            )
        )
    return faults


def loss_faults(loss: Loss, answered: Array, groups: Groups, now: int) -> list[Fault]:
    """One for each cause of lost probes. `answered` is the mask of the rows that have ever answered."""
    if not len(causes := loss.tomography.causes):
        return []
    members, rates = groups.of_groups(causes), loss.tomography.rate(causes).tolist()
    bounds = loss.tomography.lower_bound(causes).tolist()
    masks = (loss.counts["lost"] > 0.2, loss.fresh(now), answered)
    hits, probed, answers = (np.bincount(members.place, mask[members.row]) for mask in masks)
    faults = []
    for k, group in enumerate(causes.tolist()):
        scope, place = groups.locate(group)
        faults.append(
            Fault(
                symptom="loss",
                group=group,
                scope=scope,
                place=place,
                hit=int(hits[k]),
                probed=int(max(probed[k], hits[k])),
                easing=bool(loss.tomography.states["recovery"][group] > 0),
                loss=rates[k],
                sure_loss=bounds[k],
                never_answered=not answers[k],
            )
        )
    return faults


def _medians(labels: Array, values: Array) -> list[float]:
    """The lower median of the values with each label, from 0 up."""
    counts = np.bincount(labels)
    medians: list[float] = values[np.lexsort([values, labels])][counts.cumsum() - counts // 2 - 1].tolist()
    return medians
