"""Rewrites the state of a latency site from checkpoint format 1.

That format kept round trips as logarithms, and one `run` of evidence for each pair, span and node and each symptom.
Spans had runs for delay only, and each node had three: as source, as target and as either.
"""

import numpy as np

from operators.batch import Array, State, nest, part
from operators.latency.alert.crowds import MAX_INCIDENTS
from operators.latency.estimate.levels import LEVEL, WARM_SLOTS
from operators.latency.estimate.loss import COUNTS
from operators.latency.estimate.tomography import GROUP, ROW
from operators.latency.measure.paths import Paths
from operators.policy import Policy
from operators.state import columns

KEPT_OPEN = 20
"""So many members of a crowd could have an incident of their own."""


def from_format_1(state: State, paths: Paths | None) -> State:
    """The same state in today's layout. `paths` is None if the nodes or links have changed since."""
    pairs, names = part("pairs", state), state["nodes"].tolist()
    counts = np.zeros(len(pairs["numbers"]), COUNTS)
    counts["lost"], counts["sent"] = pairs["loss/hits"], np.maximum(pairs["loss/trials"], 1)
    counts["last"] = pairs["loss/last"]
    new = {key: value for key, value in state.items() if key.partition("/")[0] not in ("pairs", "alerts", "links")}
    new |= {"rows": pairs["numbers"], **nest("delay/links", part("links", state))}
    new |= nest("delay/levels", columns(_levels(pairs))) | nest("loss/counts", columns(counts))
    told = []
    pair_keys = [">".join(sorted(names[end] for end in divmod(pair, len(names)))) for pair in new["rows"].tolist()]
    for symptom in ("delay", "loss"):
        runs = part(symptom, pairs)
        rows, own = np.zeros(len(counts), ROW), _causes(runs, "firing")
        rows["usual_hits"], rows["usual_trials"] = runs["usual_hits"], runs["usual_trials"]
        told += [(symptom, "pairs", pair_keys[row]) for row in runs["told"].nonzero()[0].tolist()]
        shared = np.zeros(0, GROUP)
        if paths:
            old = _causes(part(f"alerts/{symptom}", state), "told")
            spans, nodes = np.split(old, [len(old) - 3 * len(names)])
            told += [(symptom, "links", paths.name(span)) for span in spans["active"].nonzero()[0].tolist()]
            told += [(symptom, "nodes", names[at % len(names)]) for at in nodes["active"].nonzero()[0].tolist()]
            shared = np.concatenate([np.zeros(paths.spans - len(spans), GROUP), old, np.zeros(len(names) + 1, GROUP)])
        new |= nest(f"{symptom}/causes/rows", columns(rows))
        new |= nest(f"{symptom}/causes/groups", columns(np.append(shared, own)))
    return new | nest("policy/recurrence", Policy().save()) | {"policy/crowds/tickets": _tickets(told)}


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


def _tickets(told: list[tuple[str, str, str]]) -> Array:
    """Incidents keep their keys, which named neither the symptom nor when a crowd had formed."""
    tickets = []
    for what in ("links", "nodes", "pairs"):
        some = sorted({(symptom, key) for symptom, kind, key in told if kind == what})
        crowd = f"many {what}" if len({key for _, key in some}) > MAX_INCIDENTS else ""
        for place, (symptom, key) in enumerate(some):
            tickets.append((f"{symptom}/{what}/{key}", 0, key if place < KEPT_OPEN else "", crowd))
    return np.array(tickets, str).reshape(-1, 4)
