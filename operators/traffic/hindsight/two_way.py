"""The streaming operator, run forwards and then backwards in time.

Each pass is warmed up on the slots that it is about to see, so the start of a recording is judged too. What the
backward pass finds counts only where the forward pass leans the same way: a lasting rise, met from behind, looks
like a drop just before it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from scipy import ndimage

from operators.base import Finding, Table
from operators.batch import Array, Floats
from operators.hindsight import Hindsight, Progress
from operators.traffic.alert.wording import NETWORK
from operators.traffic.estimate.baselines import WARM_UP
from operators.traffic.measure.gatherer import TrafficSlot
from operators.traffic.operator import TrafficOperator
from operators.traffic.settings import TrafficSettings

LEANING = 1.5
"""The forward pass's mean score over an episode of the backward pass, from which that episode is believed."""


@dataclass(frozen=True, slots=True)
class _Seen:
    """What one pass made of one slot."""

    maps: dict[str, Table]
    findings: list[Finding]


def solve(settings: TrafficSettings, slots: Sequence[TrafficSlot], progress: Progress) -> Hindsight:
    """Costs a little over twice as much as a replay."""
    steps = count(1)
    forward = _pass(settings, slots, lambda: progress(next(steps)))
    backward = _pass(settings, [replace(s, time=-s.time) for s in slots[::-1]], lambda: progress(next(steps)))[::-1]
    believed = np.zeros((len(slots), len(settings.flows)), bool)
    anomalies = {}
    for name in ("link_anomalies", "flow_anomalies"):
        if name in forward[-1].maps and name in backward[0].maps:
            ahead, behind = (_stack(seen, name, len(settings.flows)) for seen in (forward, backward))
            episodes = _believed(ahead[..., 1], behind[..., 0])
            believed |= episodes
            clearer = episodes & (np.abs(behind[..., 1]) > np.abs(ahead[..., 1]))
            anomalies[name] = np.where(clearer[..., None], behind, ahead)
    flow_index = {name: i for i, name in enumerate(settings.flows)}

    def maps(place: int) -> dict[str, Table]:
        own = forward[place].maps
        return own | {name: replace(own[name], values=both[place]) for name, both in anomalies.items() if name in own}

    def findings(place: int) -> list[Finding]:
        ahead, behind = forward[place].findings, backward[place].findings
        if any(finding.key == NETWORK or finding.symptom == "shift" for finding in ahead + behind):
            return ahead
        backed = [f for f in behind if f.subject in flow_index and believed[place, flow_index[f.subject]]]
        return ahead + [finding for finding in backed if not _named_otherwise(finding, ahead)]

    return Hindsight(maps=maps, findings=findings)


def _pass(settings: TrafficSettings, slots: Sequence[TrafficSlot], tick: Callable[[], object]) -> list[_Seen]:
    operator = TrafficOperator(settings)
    # No more than it takes: the operator gets used to what it has seen, and would then excuse it.
    for slot in slots[WARM_UP:0:-1]:
        operator.update(replace(slot, time=2 * slots[0].time - slot.time))
    seen = []
    for slot in slots:
        findings = operator.update(slot)
        seen.append(_Seen(operator.maps(), findings if operator.ready else []))
        tick()
    return seen


def _stack(seen: Sequence[_Seen], name: str, flows: int) -> Floats:
    """Slots by flows by excess and score."""
    unknown = np.full((flows, 2), np.nan)
    return np.array([one.maps[name].values if name in one.maps else unknown for one in seen])


def _believed(forward_score: Floats, backward_excess: Floats) -> Array:
    """Slots by flows: the backward pass's episodes that the forward pass leans towards."""
    sign = np.sign(np.nan_to_num(backward_excess))
    episode, _ = ndimage.label(sign != 0, structure=[[0, 1, 0]] * 3)
    support = np.bincount(episode.ravel(), (sign * np.nan_to_num(forward_score) - LEANING).ravel())
    believed: Array = (support >= 0)[episode] & (sign != 0)
    return believed


def _named_otherwise(finding: Finding, others: Sequence[Finding]) -> bool:
    """Whether one of the others lays the same event on a different flow."""
    if any(other.subject == finding.subject for other in others):
        return False
    links = set(finding.details.get("links", ()))
    return any(links.intersection(other.details.get("links", ())) for other in others)
