"""Surges injected into Abilene's traffic: who finds them, names the flow, and is otherwise quiet?

Ours runs at its defaults. Each peer shows, for each measure, the best of its settings on the very data it is scored on.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import abilene
from benchmarks.accuracy.result import Result
from operators.batch import Floats
from operators.traffic.measure.gatherer import TrafficSlot
from operators.traffic.operator import TrafficOperator
from operators.traffic.settings import TrafficSettings
from streams.core.alerts.incidents import Incidents

SEEDS = (1, 2, 3)
DAY, HOUR = 288, 12
SECOND_HALF = 1_008
"""The slot from which the week of 2003 is scored."""

Peer = Callable[[Floats, Floats], Iterator[Floats]]
"""From series (slots by series) and their routing, the scores under each setting: slots by flows, or one per slot."""


@dataclass(frozen=True)
class Trial:
    """`surge` is slots by flows: the number of the surge in each cell, or 0."""

    flow_bps: Floats
    surge: Floats


def inject(network: abilene.Abilene, seed: int) -> Trial:
    """After a day, one surge an hour on a random flow: 1 to 4 slots, log-uniform from 0.25 to 2 median link loads."""
    rng, slots = np.random.default_rng(seed), len(network.flow_bps)
    starts = np.arange(DAY + HOUR, slots - HOUR, HOUR)
    starts += rng.integers(4, size=len(starts))
    ends, flows = starts + rng.integers(1, 5, len(starts)), rng.integers(len(network.pairs), size=len(starts))
    surge = np.zeros_like(network.flow_bps)
    for number, (start, end, flow) in enumerate(zip(starts, ends, flows, strict=True), start=1):
        surge[start:end, flow] = number
    sizes = np.append(0, np.median(network.link_bps) * 2 ** rng.uniform(-2, 1, len(starts)))
    return Trial(network.flow_bps + sizes[surge.astype(int)], surge)


def detected(scores: Floats, trial: Trial) -> dict[str, float]:
    """The share of surge cells, and of slots with a surge, that outscore all but a few of the others."""

    def share(scores: Floats, surge: Floats, false: float) -> float:
        return float(np.mean(scores[surge > 0] > np.quantile(scores[surge == 0], 1 - false)))

    scores, surge = scores[DAY:], trial.surge[DAY:]
    by_slot = {"Slots at 5% false": share(scores.reshape(len(scores), -1).max(axis=1), surge.max(axis=1), 0.05)}
    if scores.ndim == 1:
        return by_slot
    return {f"Flows at {100 * false:g}% false": share(scores, surge, false) for false in (0.001, 0.04)} | by_slot


def settings_of(network: abilene.Abilene) -> TrafficSettings:
    return TrafficSettings(slot=network.slot, links=network.links, routing=network.routes)


def run(network: abilene.Abilene, flow_bps: Floats, from_links: bool) -> tuple[Floats, list[tuple[int, int, str]]]:
    """The operator's scores, and after the first day each alert's slot, flow (or -1) and severity."""
    settings = settings_of(network)
    operator, incidents = TrafficOperator(settings), Incidents("abilene", network.slot)
    names = [f"{source}>{target}" for source, target in network.pairs]
    order, column = [names.index(flow) for flow in settings.flows], {name: at for at, name in enumerate(names)}
    scores, fired = np.zeros_like(flow_bps), []
    for t, bps in enumerate(flow_bps):
        link_bps = network.routing @ bps
        slot = TrafficSlot(
            time=t * network.slot,
            link_bps=link_bps if from_links else link_bps * np.nan,
            flow_bps=bps * np.nan if from_links else bps[order],
        )
        for alert in incidents.review(operator, slot, operator.update(slot)):
            if alert.status == "firing" and t >= DAY:
                fired.append((t, column.get(alert.subject, -1), str(alert.severity)))
        scores[t, order] = operator.maps()["link_anomalies" if from_links else "flow_anomalies"].values[:, 1]
    return np.nan_to_num(scores), fired


def ours(network: abilene.Abilene, trial: Trial, from_links: bool) -> dict[str, float]:
    """How well the operator's scores and alerts find the surges."""
    scores, fired = run(network, trial.flow_bps, from_links)
    named = {trial.surge[t, flow] for t, flow, _ in fired if flow >= 0} - {0}
    return detected(scores, trial) | {"Surges named by an alert": len(named) / trial.surge.max()}


def untouched(network: abilene.Abilene, from_links: bool) -> dict[str, float]:
    """What the operator says about the recording as it is, which has real surges too."""
    severities = [severity for _, _, severity in run(network, network.flow_bps, from_links)[1]]
    days, infos = len(network.flow_bps) / DAY - 1, severities.count("info")
    return {"Warnings a day": (len(severities) - infos) / days, "Info a day": infos / days}


def deviations(series: Floats, step: float) -> tuple[Floats, Floats]:
    """Each series' error against its moving average, and its moving deviation. Both learn from clipped errors."""
    level, variance = series[:HOUR].mean(axis=0), series[: DAY // 2].var(axis=0) + 1
    errors, spreads = np.zeros((2, *series.shape))
    for t, values in enumerate(series):
        errors[t], spreads[t] = values - level, np.sqrt(variance)
        clipped = np.clip(errors[t], -3 * spreads[t], 3 * spreads[t])
        level, variance = level + step * clipped, variance + (clipped**2 - variance) / 100
    return errors, spreads


def and_best_only(scores: Floats) -> Iterator[Floats]:
    """The scores as they are, and with only the flow that scores highest named in each slot."""
    yield scores
    yield scores * (np.abs(scores) == np.abs(scores).max(axis=1, keepdims=True))


def bands(series: Floats, routing: Floats) -> Iterator[Floats]:
    """A band around each series, with or without a least width. A flow scores the least or the sum along its path."""
    paths = [column.nonzero()[0] for column in routing.T]
    for step in (0.03, 0.1, 0.3):
        errors, spreads = deviations(series, step)
        for least in (0, 1, 3, 10):
            z = errors / np.hypot(spreads, least * np.median(spreads))
            yield from and_best_only(np.column_stack([z[:, path].min(axis=1) for path in paths]))
            yield from and_best_only(z @ routing / np.linalg.norm(routing, axis=0))


def pca(series: Floats, routing: Floats) -> Iterator[Floats]:
    """The residual from the last day's principal components, refitted hourly, along each flow's path.

    After Lakhina, Crovella and Diot, "Diagnosing network-wide traffic anomalies"; on raw or standardised series.
    """
    ranks = (1, 2, 4, 8, 12, 16)
    for standardise in (False, True):
        scores = np.zeros((len(ranks), len(series), routing.shape[1]))
        for t in range(DAY, len(series), HOUR):
            past = series[t - DAY : t]
            mean, scale = past.mean(axis=0), past.std(axis=0) + 1 if standardise else np.ones(series.shape[1])
            axes = np.linalg.eigh(np.cov(past / scale, rowvar=False))[1]
            now, paths = (series[t : t + HOUR] - mean) / scale @ axes, axes.T @ (routing / scale[:, None])
            for i, rank in enumerate(ranks):
                scores[i, t : t + HOUR] = now[:, :-rank] @ paths[:-rank] / np.linalg.norm(paths[:-rank], axis=0)
        for of_rank in scores:
            yield from and_best_only(of_rank)


def half_space_trees(series: Floats, routing: Floats) -> Iterator[Floats]:
    """River's detector, on rates or on their errors against a moving average. It scores a slot, not a flow."""
    from river.anomaly import HalfSpaceTrees

    errors, spreads = deviations(series, 0.1)
    inputs = series / (2 * series[:DAY].max(axis=0) + 1), 0.4 + errors / spreads / 20
    for values, (trees, height) in product(inputs, ((10, 8), (25, 10))):
        model: Any = HalfSpaceTrees(n_trees=trees, height=height, window_size=DAY // 2, seed=0)
        scores = []
        for row in np.clip(values, 0, 1).tolist():
            scores.append(model.score_one(features := dict(enumerate(row))))
            model.learn_one(features)
        yield np.array(scores)


PEERS: dict[str, Peer] = {"Per-series bands": bands, "PCA residual": pca, "River's half-space trees": half_space_trees}


def recordings(data: Path) -> dict[str, abilene.Abilene]:
    """By name. The second half comes after the day before it, as a warm-up."""
    older = abilene.load_2003(data)
    second_half = replace(older, flow_bps=older.flow_bps[SECOND_HALF - DAY :])
    return {"Abilene 2004": abilene.load(data), "Abilene 2003, second half": second_half}


def measure(data: Path, peers: dict[str, Peer] = PEERS) -> list[Result]:
    """Means over the seeds."""
    return [result for name, network in recordings(data).items() for result in _measure(name, network, peers)]


def _measure(recording: str, network: abilene.Abilene, peers: dict[str, Peer]) -> list[Result]:
    trials, results = [inject(network, seed) for seed in SEEDS], []
    for task, routing in (("link loads", network.routing), ("flow records", np.eye(len(network.pairs)))):
        # For each method, by trial and then by setting.
        quiet = untouched(network, task == "link loads")
        figures = {"tomostream": [[ours(network, trial, task == "link loads") | quiet] for trial in trials]}
        for name, peer in peers.items():
            figures[name] = [
                [detected(s, trial) for s in peer(trial.flow_bps @ routing.T, routing)] for trial in trials
            ]
        for method, runs in figures.items():
            for what in runs[0][0]:
                best = np.mean([[setting[what] for setting in run] for run in runs], axis=0).max()
                results.append(Result(f"Traffic: surges on {recording}, from {task}", method, what, float(best)))
    return results
