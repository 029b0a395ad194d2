"""Brings the state of a traffic site's operator from formats 1 and 2 up to date."""

import numpy as np

from operators.batch import State, nest, part
from operators.traffic.estimate.baselines import WARM_UP
from operators.traffic.history import History


def migrate(state: State, rows: int) -> State:
    """Format 1 kept no history of the loads, so its levels stand in for so many `rows` of one."""
    if "links/failed" in state:
        history = History(len(state["links/level"]), 1, rows)
        for _ in range(2 * rows):
            history.note(np.where(state["links/count"] >= WARM_UP, state["links/level"], np.nan))
        state = state | nest("outages/history", history.save()) | {"outages/dead": state["links/failed"]}
    elif "outages/outage" in state:
        state = state | {"outages/dead": state["outages/outage"] > 0}
    else:
        return state
    state |= {key.replace("/shifted", "/away"): both[1] for key, both in state.items() if key.endswith("drift/shifted")}
    died_at = np.full(len(state["outages/dead"]), float(state["latest/time"]))
    return state | nest("usual/tails/history", part("outages/history", state)) | {"outages/died_at": died_at}
