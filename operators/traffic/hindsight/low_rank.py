"""Loads as a low-rank matrix plus the routing times sparse anomalies: the model of Mardani, Mateos and Giannakis.

Real links differ in noise by orders of magnitude, and an unweighted fit would chase the largest. So each row is
centred and divided by its own noise, which the router that measures it can do alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from operators.base import Finding, Table
from operators.batch import Array, Floats
from operators.hindsight import Hindsight, Progress
from operators.lowrank import decompose, decompose_in_network
from operators.traffic.alert.suspects import Suspect
from operators.traffic.alert.wording import about_flow
from operators.traffic.estimate.baselines import UNUSUAL
from operators.traffic.measure.gatherer import TrafficSlot
from operators.traffic.settings import TrafficSettings

NUCLEAR = 2.0
"""The nuclear penalty, in units of the spectral norm that white noise would have."""
L1 = 4.0
"""In deviations of the noise."""
RANK = 16
LOAD_RESOLUTION = 1 / 30
"""A flow's deviation is at least this share of the median load, so that trifles score low."""
MAD_TO_DEVIATION = 1.4826
EVIDENCE = {"link": "links", "flow": "flow_records"}


@dataclass(frozen=True)
class _Fit:
    """One kind of measurement, split. Arrays have slots on their last axis."""

    expected: Floats
    excess: Floats
    score: Floats
    converged: bool
    certified: bool


def solve(settings: TrafficSettings, slots: Sequence[TrafficSlot], in_network: bool, progress: Progress) -> Hindsight:
    """DUNA's problem for link loads, and DRPCA's for flow records. In the network, each router is an agent."""
    routing = settings.routing_matrix.toarray()
    links = np.array([slot.link_bps for slot in slots]).T
    flows = np.array([slot.whole_flow_bps for slot in slots]).T
    loads = routing @ np.nan_to_num(flows) if np.isnan(links).all() else links
    typical = _medians(loads[loads > 0][None]).item() or 1.0
    given = settings.min_excess_bps
    resolution = given / settings.threshold if given else typical * LOAD_RESOLUTION
    neighbours = _neighbours(settings) if in_network else None
    fits = {}
    if not np.isnan(links).all():
        fits["link"] = _fit(links, routing, settings.link_ends[:, 0], neighbours, resolution, progress)
    if not np.isnan(flows).all():
        owners = np.maximum(settings.flow_ends[:, 0], 0)
        fits["flow"] = _fit(flows, None, owners, neighbours, resolution, progress)

    def maps(place: int) -> dict[str, Table]:
        tables = {}
        for name, fit in fits.items():
            anomalies = np.column_stack([fit.excess[:, place], fit.score[:, place]])
            tables[f"{name}_anomalies"] = Table(settings.flows, ["excess_bps", "score"], anomalies)
            observed = slots[place].link_bps if name == "link" else slots[place].flow_bps
            rates = np.column_stack([observed, fit.expected[:, place]])
            rows = settings.link_names if name == "link" else settings.flows
            tables[f"{name}_loads"] = Table(rows, ["observed_bps", "expected_bps"], rates)
        return tables

    def findings(place: int) -> list[Finding]:
        """Flow records name a flow exactly, so the links speak only for flows that have none."""
        found, judged = [], np.zeros(len(settings.flows), bool)
        for name, fit in reversed(fits.items()):
            excess, score = fit.excess[:, place], fit.score[:, place]
            for flow in np.flatnonzero(~judged & (excess != 0) & (np.abs(score) >= UNUSUAL)).tolist():
                strong, evidence = bool(abs(score[flow]) >= settings.threshold), EVIDENCE[name]
                own = float(score[flow])
                suspect = Suspect(flow, float(excess[flow]), own, routing[:, flow], [evidence])
                found.append(replace(about_flow(settings, suspect), strong=strong))
            judged |= np.isfinite(score)
        return found

    converged, certified = all(fit.converged for fit in fits.values()), all(fit.certified for fit in fits.values())
    return Hindsight(maps=maps, findings=findings, converged=converged, certified=certified)


def _fit(
    observed: Floats,
    routing: Floats | None,
    owners: Array,
    neighbours: list[list[int]] | None,
    resolution: float,
    progress: Progress,
) -> _Fit:
    seen, centre = np.isfinite(observed), _medians(observed)
    noise = np.hypot(MAD_TO_DEVIATION * _medians(np.abs(np.diff(observed))) / np.sqrt(2), resolution / 4)
    scaled = (observed - centre) / noise
    paths, unit = None, noise
    if routing is not None:
        unit = 1 / np.linalg.norm(routing / noise, axis=0)[:, None]
        paths = routing / noise * unit.T
    nuclear = NUCLEAR * float(np.sqrt(seen.mean()) * np.sqrt(observed.shape).sum())
    if neighbours is None:
        split = decompose(scaled, paths, nuclear=nuclear, l1=L1, tolerance=1e-3, progress=progress)
    else:
        split = decompose_in_network(
            scaled,
            paths,
            owners=owners,
            neighbours=neighbours,
            rank=RANK,
            nuclear=nuclear,
            l1=L1,
            tolerance=3e-3,
            progress=progress,
        )
    # Adding the residual back undoes the penalty's shrinkage, and gives quiet flows a score too.
    residual = np.nan_to_num(scaled - split.low_rank - (split.sparse if paths is None else paths @ split.sparse))
    size = (split.sparse + (residual if paths is None else paths.T @ residual)) * unit
    size[~seen if paths is None else paths.T @ seen == 0] = np.nan
    score = size / np.hypot(MAD_TO_DEVIATION * _medians(np.abs(size)), resolution)
    expected = np.where(seen.any(axis=1, keepdims=True), np.maximum(centre + split.low_rank * noise, 0), np.nan)
    return _Fit(expected, size * (split.sparse != 0), score, split.converged, split.certified)


def _medians(rows: Floats) -> Floats:
    """A column with each row's median, which is 0 if the row has no number."""
    medians = np.zeros((len(rows), 1))
    known = np.isfinite(rows).any(axis=1)
    if known.any():
        medians[known] = np.nanmedian(rows[known], axis=1, keepdims=True)
    return medians


def _neighbours(settings: TrafficSettings) -> list[list[int]]:
    joined = np.zeros((len(settings.nodes),) * 2, bool)
    joined[tuple(settings.link_ends.T)] = True
    return [np.flatnonzero(row).tolist() for row in joined | joined.T]
