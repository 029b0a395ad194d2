"""Two things at once on Abilene, from link loads: is a surge still warned of, and under its own name?"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from benchmarks import abilene
from benchmarks.accuracy.result import Result
from benchmarks.accuracy.traffic import DAY, SEEDS, recordings, settings_of
from operators.batch import Floats
from operators.traffic.estimate.paths import Paths
from operators.traffic.measure.gatherer import TrafficSlot
from operators.traffic.operator import TrafficOperator
from streams.core.alerts.incidents import Incidents

EVERY, SLOTS = 36, 6
Trial = tuple[abilene.Abilene, Floats, list[tuple[int, int]]]
"""The network, its loads (slots by links), and the flow and first slot of each surge that is to be named."""


def beside_another(network: abilene.Abilene, rng: np.random.Generator) -> Trial:
    """Each surge begins where an older one ends, or ends where that begins. Both are 1 to 2 median link loads."""
    flow_bps, median, surges = network.flow_bps.copy(), np.median(network.link_bps), []
    for start in _starts(network, rng):
        source, target = network.pairs[older := rng.integers(len(network.pairs))]
        flow = rng.choice([at for at, (a, b) in enumerate(network.pairs) if (a == target) != (b == source)])
        flow_bps[start - 5 : start + SLOTS + 3, older] += median * rng.uniform(1, 2)
        flow_bps[start : start + SLOTS, flow] += median * rng.uniform(1, 2)
        surges.append((flow, start))
    return network, flow_bps @ network.routing.T, surges


def beside_a_flapping_link(network: abilene.Abilene, rng: np.random.Generator) -> Trial:
    """Surges of 2 median link loads, while the quietest circuit is down for 1 to 4 slots and then up for 2 to 13."""
    quietest = network.links[np.median(network.link_bps, axis=0).argmin()]
    dead = np.array([{link.source, link.target} == {quietest.source, quietest.target} for link in network.links])
    settings = settings_of(network)
    columns = [settings.flows.index(">".join(pair)) for pair in network.pairs]
    detour = Paths(settings.shares_without(dead)).loads(np.eye(len(columns))[:, columns]) * ~dead[:, None]
    spared, flow_bps = np.flatnonzero((detour == network.routing).all(axis=0)), network.flow_bps.copy()
    surges = list(zip(rng.permutation(spared).tolist(), _starts(network, rng), strict=False))
    for flow, start in surges:
        flow_bps[start : start + SLOTS, flow] += 2 * np.median(network.link_bps)
    link_bps, slot = flow_bps @ network.routing.T, DAY
    while slot < len(link_bps):
        down = slice(slot, slot + int(rng.integers(1, 5)))
        link_bps[down], slot = flow_bps[down] @ detour.T, down.stop + int(rng.integers(2, 14))
    return network, link_bps, surges


def into_a_full_link(network: abilene.Abilene, rng: np.random.Generator) -> Trial:
    """Each surge is 1 to 3 times the capacity of one link on its path, which drops the same share of all its flows."""
    narrow = int(rng.integers(len(network.links)))
    capacity, crossing = 1.3 * network.link_bps[:, narrow].max(), np.flatnonzero(network.routing[narrow])
    links = [msgspec.structs.replace(link, capacity_bps=1e12) for link in network.links]
    links[narrow] = msgspec.structs.replace(links[narrow], capacity_bps=float(capacity))
    beyond, flow_bps = np.zeros_like(network.routing), network.flow_bps.copy()
    for flow in crossing:
        onward, link = {links[at].source: at for at in np.flatnonzero(network.routing[:, flow]).tolist()}, narrow
        while link >= 0:
            beyond[link, flow], link = 1, onward.get(links[link].target, -1)
    surges = list(zip(rng.permutation(crossing).tolist(), _starts(network, rng), strict=False))
    for flow, start in surges:
        flow_bps[start : start + SLOTS, flow] += capacity * rng.uniform(1, 3)
    offered = flow_bps @ network.routing.T
    dropped = np.maximum(1 - capacity / offered[:, [narrow]], 0)
    return replace(network, links=tuple(links)), offered - dropped * (flow_bps @ beyond.T), surges


TRIALS: dict[str, Callable[[abilene.Abilene, np.random.Generator], Trial]] = {
    "Beside another surge": beside_another,
    "While a link flaps": beside_a_flapping_link,
    "Into a full link": into_a_full_link,
}


def warned(trial: Trial) -> list[bool]:
    """For each surge, whether a warning named its flow while it lasted: as its subject, or as filling a link."""
    network, link_bps, surges = trial
    operator, incidents, subjects = TrafficOperator(settings_of(network)), Incidents("site", network.slot), []
    for number, bps in enumerate(link_bps):
        slot = TrafficSlot(time=number * network.slot, link_bps=bps, flow_bps=np.full(len(network.pairs), np.nan))
        fired = incidents.review(operator, slot, operator.update(slot))
        waking = [one for one in incidents.firing if one.severity == "warning"]
        # A fault that flaps keeps one warning, and each further onset points to it.
        waking += [one for one in fired if one.summary.startswith("Once more")]
        subjects.append({flow for one in waking for flow in one.details.get("flows", [])[:1]})
    return [any(">".join(network.pairs[flow]) in some for some in subjects[at : at + SLOTS]) for flow, at in surges]


def measure(data: Path) -> list[Result]:
    """Shares over four times the usual seeds, since a recording holds only a few dozen such surges."""
    results = []
    for recording, network in recordings(data).items():
        for name, make in TRIALS.items():
            trials = (make(network, np.random.default_rng(seed)) for seed in range(4 * len(SEEDS)))
            share = float(np.mean([hit for trial in trials for hit in warned(trial)]))
            results.append(Result("Traffic: surges warned of by name, with another fault", recording, name, share))
    return results


def _starts(network: abilene.Abilene, rng: np.random.Generator) -> range:
    return range(DAY + 12 + int(rng.integers(EVERY)), len(network.flow_bps) - 12, EVERY)
