"""Rewrites the state of a latency site from checkpoint format 1.

That format kept round trips as logarithms, and one `run` of evidence for each pair, span and node and each symptom.
Spans had runs for delay only, and each node had three: as source, as target and as either.
"""

import numpy as np

from operators.batch import Array, State, nest, part
from operators.latency.estimate.levels import LEVEL, WARM_SLOTS
from operators.latency.estimate.loss import COUNTS
from operators.latency.estimate.tomography import GROUP, ROW
from operators.latency.measure.paths import RoundTrips
from operators.state import columns


def from_format_1(state: State, paths: RoundTrips | None) -> State:
    """The same state in today's layout. `paths` is None if the nodes or links have changed since."""
    pairs, names = part("pairs", state), state["nodes"].tolist()
    counts = np.zeros(len(pairs["numbers"]), COUNTS)
    counts["lost"], counts["sent"] = pairs["loss/hits"], np.maximum(pairs["loss/trials"], 1)
    counts["last"] = pairs["loss/last"]
    new = {key: value for key, value in state.items() if key.partition("/")[0] not in ("pairs", "alerts", "links")}
    new |= {"rows": pairs["numbers"], **nest("delay/links", part("links", state))}
    new |= nest("delay/levels", columns(_levels(pairs))) | nest("loss/counts", columns(counts))
    for symptom in ("delay", "loss"):
        runs = part(symptom, pairs)
        rows, own = np.zeros(len(counts), ROW), _causes(runs, "firing")
        rows["usual_hits"], rows["usual_trials"] = runs["usual_hits"], runs["usual_trials"]
        shared = np.zeros(0, GROUP)
        if paths:
            old = _causes(part(f"alerts/{symptom}", state), "told")
            spans = len(old) - 3 * len(names)
            shared = np.concatenate([np.zeros(paths.spans - spans, GROUP), old, np.zeros(len(names) + 1, GROUP)])
        new |= nest(f"{symptom}/causes/rows", columns(rows))
        new |= nest(f"{symptom}/causes/groups", columns(np.append(shared, own)))
    return new


def _levels(pairs: State) -> Array:
    levels = np.zeros(len(pairs["numbers"]), LEVEL)
    usual, last, off = np.exp(pairs["usual"]), pairs["delay/last"], pairs["raised"] & (pairs["delay/hits"] > 1)
    levels["recent"] = np.exp(pairs["recent"])[:, np.arange(WARM_SLOTS) % 3]
    levels["usual"], levels["base"], levels["day"] = usual, usual, usual[:, np.newaxis]
    levels["answered"], levels["jitter"] = pairs["answered"], usual * pairs["jitter"]
    levels["first"], levels["last"], levels["sampled"] = last - pairs["answered"], last, last
    levels["calm"], levels["away"] = np.where(off, pairs["delay/since"] - 1, last), off * pairs["delay/hits"]
    levels["stepped"] = off * (levels["recent"][:, 0] - usual)
    return levels


def _causes(runs: State, flag: str) -> Array:
    """The runs with this flag are causes. Those of spans and nodes could be `firing` without being blamed."""
    states, active = np.zeros(len(runs["told"]), GROUP), runs[flag]
    states["active"], states["last"] = active, runs["last"]
    states["hits"], states["trials"] = active * runs["hits"], active * runs["trials"]
    return states
