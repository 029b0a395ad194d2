"""Tells a run of bad probes from bad luck, for many subjects at once.

A subject is a pair or a group of pairs, a trial is a probe, and a hit is one that was slow or lost. Page's CUSUM
weighs the share of hits in the current run against the subject's usual share, so one that often spikes needs a
longer run, and no law of the noise is assumed.
"""

import math

import numpy as np

from operators.batch import Array, State, nest, part

RUN = np.dtype(
    [
        ("usual_hits", "f4"),
        ("usual_trials", "f4"),
        ("hits", "f4"),
        ("trials", "f4"),
        ("share", "f4"),  # of hits in the run, as of its latest hit
        ("evidence", "f4"),  # 1 is enough to alert
        ("since", "i8"),
        ("last", "i8"),
        ("firing", "?"),
        ("told", "?"),  # the run has had its strong finding
    ]
)
MAX_GAIN = 0.34
"""Probes of one slot share their luck, so it takes three slots to alert."""
SLOTS_PER_FALSE_ALERT = 1e5
USUAL_DECAY = 1 - 1 / 500
RAREST = 0.003
MARGIN = 0.1
"""The least rise in the share of hits that matters."""
FAULT_WEIGHT = 0.1
"""How much of a run that fired is learned as usual: enough to calm a subject that keeps flapping."""
LEARNED_SLOTS = 60
"""A longer run is a fault, and is learned as one of this length, so that a long outage does not hide the next."""


def weigh(runs: Array, hits: Array, trials: Array, now: int, plausible: Array, subjects: int) -> None:
    """Take one slot's trials, in place. Evidence drains where a fault is not `plausible`."""
    runs["since"] = np.where(runs["evidence"] > 0, runs["since"], now)
    runs["last"] = now
    runs["hits"] += hits
    runs["trials"] += trials
    usual = np.clip((runs["usual_hits"] + 0.5) / (runs["usual_trials"] + 1), RAREST, 0.99)
    runs["share"] = np.where(hits > 0, (runs["hits"] + 0.5) / (runs["trials"] + 2), runs["share"])
    share = np.minimum(np.maximum(runs["share"], usual + MARGIN), 0.95)
    odds = hits * np.log(share / usual) + (trials - hits) * np.log((1 - share) / (1 - usual))
    gain = np.clip(odds / math.log(SLOTS_PER_FALSE_ALERT * subjects), -MAX_GAIN, MAX_GAIN)
    runs["evidence"] = np.clip(runs["evidence"] + np.where(plausible & (usual < 0.85), gain, -MAX_GAIN), 0, 1)
    runs["firing"] |= runs["evidence"] >= 1
    over = runs["evidence"] == 0
    lasted = (now - runs["since"]) / LEARNED_SLOTS
    fault = runs["firing"] | (lasted > 1)
    learned = over * np.where(fault, FAULT_WEIGHT / np.maximum(lasted, 1), 1)
    decay = np.where(fault, 1, USUAL_DECAY)
    runs["usual_hits"] = decay * runs["usual_hits"] + learned * runs["hits"]
    runs["usual_trials"] = decay * runs["usual_trials"] + learned * runs["trials"]
    end(runs, over)


def end(runs: Array, which: Array) -> None:
    """Close the runs in a mask."""
    if which.any():
        for field in ("hits", "trials", "share", "evidence", "firing", "told"):
            runs[field][which] = 0


def expire(runs: Array, before: float) -> None:
    """Close the runs that have had no trial since slot `before`."""
    end(runs, (runs["evidence"] > 0) & (runs["last"] < before))


def save_records(records: Array) -> State:
    """A structured array as plain ones."""
    state: State = {}
    for field in records.dtype.names or ():
        column = records[field]
        state |= nest(field, save_records(column)) if column.dtype.names else {field: np.ascontiguousarray(column)}
    return state


def load_records(dtype: np.dtype[np.void], count: int, state: State) -> Array:
    """The inverse of `save_records`."""
    records = np.zeros(count, dtype)
    for field in dtype.names or ():
        records[field] = state[field] if field in state else load_records(dtype[field], count, part(field, state))
    return records
