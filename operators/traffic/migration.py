"""Takes over what a site of state format 1 knew about its incidents. Its trackers' state loads as it is."""

import math

import numpy as np

from operators.batch import State
from operators.state import Renaming
from operators.traffic.alert.judge import Judge
from operators.traffic.alert.wording import NETWORK
from operators.traffic.estimate.baselines import WARM_UP
from operators.traffic.facts.outages import Outages


def is_format_1(state: State) -> bool:
    """Whether this is an operator's state in that format."""
    return "judge/episodes/current" in state


def take_over(state: State, judge: Judge, outages: Outages, links: Renaming) -> None:
    """Keep the open incidents open under their keys, and what recurs familiar."""
    flows = state["names/flows"].tolist()
    # The format kept no durations; a finished episode is taken to have lasted half an hour of five-minute slots.
    for flow, start, peak, _ in state["judge/episodes/past"].tolist():
        if not math.isnan(flow):
            judge.policy.remember(flows[int(flow)], start, peak, slots=6)
    for flow, start, peak, _ in state["judge/episodes/current"].tolist():
        judge.policy.grade(flows[int(flow)], start, peak, abs(peak), urgent=True)
    judge.resume_tide(float(max(state["judge/tides/change"], key=abs)))
    if "links/level" in state:
        usual = np.where(state["links/count"] >= WARM_UP, state["links/level"], np.nan)
        outages.assume(links.carry(usual, np.nan), links.carry(state["links/failed"], False), NETWORK)
