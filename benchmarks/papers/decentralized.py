"""Section V of Mardani, Mateos and Giannakis: DUNA, DRPCA and DMC, on synthetic and on real data."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.sparse.csgraph import connected_components

from benchmarks import abilene, latency_data
from benchmarks.accuracy.traffic import DAY, inject
from benchmarks.tables import table
from operators.batch import Array, Floats
from operators.hindsight import solvers
from operators.lowrank import Decomposition, decompose, decompose_in_network
from operators.network import Link
from operators.routing import shortest_paths
from operators.traffic.measure.gatherer import TrafficSlot
from operators.traffic.settings import TrafficSettings

AGENTS, COLUMNS = 20, 120
NUCLEAR, L1 = 1.0, 0.1
"""High enough above the synthetic noise that the optimum has rank 3, which is the paper's bound on it."""
DAYS = slice(DAY, 3 * DAY)
HOSTS = 100


@dataclass(frozen=True)
class Roc:
    """The scores of the cells, flow by slot, that are anomalies and of those that are not."""

    anomalous: Floats
    quiet: Floats

    def detected(self, false: float) -> float:
        return float(np.mean(self.anomalous > np.quantile(self.quiet, 1 - false)))


def geometric_graph(agents: int, reach: float, rng: np.random.Generator) -> list[list[int]]:
    """Random points of the unit square, joined when within `reach`; drawn again until connected."""
    while True:
        points = rng.random((agents, 2))
        near = (np.linalg.norm(points - points[:, None], axis=2) < reach) & ~np.eye(agents, dtype=bool)
        if connected_components(near)[0] == 1:
            return [np.flatnonzero(row).tolist() for row in near]


def synthetic() -> list[list[str]]:
    """Each algorithm beside the central solver, on the paper's random network: rank 3, 1% anomalies, noise 0.01."""
    rng = np.random.default_rng(0)
    graph = geometric_graph(AGENTS, 0.35, rng)
    ends = [(agent, other) for agent, others in enumerate(graph) for other in others]
    routing = shortest_paths(tuple(Link(source=str(a), target=str(b)) for a, b in ends))[1].toarray()
    flows, senders = routing.shape[1], [agent for agent, _ in ends]
    usual = rng.normal(0, 10 / flows**0.5, (flows, 3)) @ rng.normal(0, 10 / COLUMNS**0.5, (3, COLUMNS))
    traffic = usual + rng.choice([-1, 0, 1], usual.shape, p=[0.005, 0.99, 0.005])
    gaps = np.where(rng.random((len(ends), COLUMNS)) < 0.2, np.nan, 0)
    rows = []
    for name, clean, routes, owners, l1 in (
        ("DUNA", routing @ traffic, routing, senders, L1),
        ("DRPCA", traffic, None, np.arange(flows) % AGENTS, L1),
        ("DMC, a fifth missing", usual[: len(ends)] + gaps, None, senders, math.inf),
    ):
        observed = clean + rng.normal(0, 0.01, clean.shape)
        central = decompose(observed, routes, nuclear=NUCLEAR, l1=l1, tolerance=1e-6)
        found = decompose_in_network(
            observed, routes, owners=owners, neighbours=graph, rank=3, nuclear=NUCLEAR, l1=l1, tolerance=3e-3
        )
        rows.append([name, f"{found.iterations:,}", f"{found.cost / central.cost - 1:.4%}", _verdict(found)])
    return rows


def scores(network: abilene.Abilene, flow_bps: Floats, name: str, method: str) -> Floats:
    """Slots by flows: the scores in one map of `tomostream solve`, given only the measurements for that map."""
    settings = TrafficSettings(slot=network.slot, links=network.links)
    hide_links, hide_flows = (1, np.nan) if name == "link_anomalies" else (np.nan, 1)
    slots = [
        TrafficSlot(time=t * network.slot, link_bps=network.routing @ bps * hide_links, flow_bps=bps * hide_flows)
        for t, bps in enumerate(flow_bps)
    ]
    answer = solvers("traffic").solve(settings, slots, method, lambda _: None)
    if not answer.converged:
        raise RuntimeError(f"{method} did not converge for {name}")
    return np.array([answer.maps(place)[name].values[:, 1] for place in range(len(slots))])


def on_abilene(network: abilene.Abilene) -> dict[str, Roc]:
    trial = inject(network, seed=1)
    flow_bps, surge = trial.flow_bps[DAYS], trial.surge[DAYS] > 0
    duna, two_way = (scores(network, flow_bps, "link_anomalies", method) for method in ("in-network", "two-way"))
    real = np.abs(scores(network, network.flow_bps[DAYS], "flow_anomalies", "central")) >= 7
    spike = np.random.default_rng(1).random(surge.shape) < 0.01
    spiked = network.flow_bps[DAYS] + spike * np.median(network.link_bps) / 2
    drpca = scores(network, spiked, "flow_anomalies", "in-network")
    return {
        "DUNA, real anomalies": Roc(np.abs(duna[real & ~surge]), np.abs(duna[~real & ~surge])),
        "DUNA, injected surges": Roc(duna[surge], duna[~surge]),
        "two-way, injected surges": Roc(two_way[surge], two_way[~surge]),
        "DRPCA, injected spikes": Roc(drpca[spike], drpca[~spike]),
    }


def on_planetlab(data: Path) -> tuple[Floats, Floats, Decomposition]:
    """The true and the predicted RTTs of the pairs that were hidden, in both directions."""
    rng = np.random.default_rng(0)
    rtt = latency_data.planetlab(data)[0, :HOSTS, :HOSTS]
    hidden: Array = np.triu(rng.random(rtt.shape) < 0.2, 1) & np.isfinite(rtt)
    observed = np.where(hidden | hidden.T, np.nan, rtt)
    graph, owners = geometric_graph(AGENTS, 0.35, rng), np.arange(HOSTS) % AGENTS
    found = decompose_in_network(observed, owners=owners, neighbours=graph, rank=20, l1=math.inf, tolerance=3e-3)
    return rtt[hidden], found.low_rank[hidden], found


def _verdict(found: Decomposition) -> str:
    return "certified" if found.certified else "converged, not certified" if found.converged else "not converged"


def _plot(rocs: dict[str, Roc], truth: Floats, predicted: Floats, path: Path) -> None:
    figure, rates = Figure(figsize=(8, 3.4), layout="constrained"), np.geomspace(1e-4, 0.3, 40)
    axes = figure.add_subplot(121, title="Abilene", xlabel="Share false", ylabel="Share detected", xscale="log")
    for label, roc in rocs.items():
        axes.plot(rates, [roc.detected(rate) for rate in rates.tolist()], label=label)
    axes.plot([0.04, 0.001], [0.93, 0.98], "k*", label="the paper: DRPCA, DUNA")
    axes.legend(fontsize=8)
    axes.grid(alpha=0.3)
    axes = figure.add_subplot(122, title="DMC on PlanetLab", xlabel="True RTT, ms", ylabel="Predicted RTT, ms")
    axes.loglog([1, truth.max()], [1, truth.max()], color="grey", linewidth=1)
    axes.plot(truth.clip(1), predicted.clip(1), ".", markersize=3)
    figure.savefig(path, dpi=100)


def reproduce(data: Path, plots: Path) -> str:
    """Markdown, and `decentralized.png` in `plots`."""
    rocs, (truth, predicted, completion) = on_abilene(abilene.load(data)), on_planetlab(data)
    _plot(rocs, truth, predicted, plots / "decentralized.png")
    real, injected, two_way, spikes = rocs.values()
    error, median = np.linalg.norm(predicted - truth) / np.linalg.norm(truth), np.median(np.abs(predicted / truth - 1))
    slow = truth > 1_000
    slow_share = np.sum((predicted - truth)[slow] ** 2) / np.sum((predicted - truth) ** 2)
    rows = [
        [
            f"DUNA: {len(real.anomalous)} real anomalous cells, detected at 4% false",
            "0.93",
            f"{real.detected(0.04):.2f}",
        ],
        ["DUNA: injected surges, detected at 4% false", "", f"{injected.detected(0.04):.2f}"],
        ["DRPCA: spikes in 1% of the cells, detected at 0.1% false", "0.98", f"{spikes.detected(0.001):.2f}"],
        ["DMC: relative error with a fifth missing", "about 10%", f"{error:.0%} in norm, {median:.0%} at the median"],
    ]
    return f"""## In-network low rank plus sparse

Mardani, Mateos and Giannakis, "Decentralized Sparsity-Regularized Rank Minimization: Algorithms and Applications",
section V. The paper shows that its agents reach the central answer. So do ours, on a random network of {AGENTS} agents
drawn as the paper's was, with {COLUMNS} columns in place of its 380. The penalties are {NUCLEAR:g} and {L1:g}, and
the tolerance is 0.003.

{table(["Algorithm", "Rounds", "Cost above the central one", "Verdict"], synthetic())}
The real data is not the paper's, so the next figures are alike in kind only. The paper tunes its penalties; ours are
those of `tomostream solve --method in-network` for DUNA and DRPCA, and the defaults for DMC.

{table(["Measure", "The paper", "Ours"], rows)}
![Detection on Abilene, and predicted round trips](images/decentralized.png)

- **DUNA.** The paper has three weeks of Abilene from December 2003. We have two days from March 2004, with a router
  as each agent and each link scaled by its own noise. As in the paper, the real anomalies are model-labelled, by
  robust PCA of the flows; the paper gives no threshold, and ours is 7 deviations. At 0.1% false, DUNA detects
  {injected.detected(0.001):.2f} of the injected surges, and `solve`'s default method {two_way.detected(0.001):.2f}.
- **DRPCA.** The paper adds "large" spikes to a cleaned, low-rank matrix. We add half a median link load to the
  recording as it is, so its real anomalies count as false.
- **DMC.** The paper has the 9 routers of Internet2. We have {HOSTS} PlanetLab hosts, far less regular, dealt out to
  {AGENTS} agents with a rank of at most 20 ({_verdict(completion)}). The error in norm is large because the
  {np.sum(slow)} of {len(truth)} hidden pairs that take over a second make {slow_share:.0%} of the squared error.
"""
