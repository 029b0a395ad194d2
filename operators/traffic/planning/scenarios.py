"""Answers questions about a network and its traffic: what if this fails, and which failure is the worst?"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from operators.batch import Array, Floats
from operators.traffic.planning.failures import Network
from operators.traffic.settings import TrafficSettings
from operators.words import some

MISFIT = 0.03
"""The share of the loads that may go unexplained; see test_wrong_weights_are_noticed_and_noisy_counters_are_not."""


class Outcome(NamedTuple):
    """Each link's load in bit/s, the links that are `down`, and the rate of each flow that has no path."""

    link_bps: Floats
    down: Array
    stranded: dict[str, float]
    """Largest first."""


def outcome(
    network: Network,
    link_bps: Floats,
    flow_bps: Floats,
    fail: Sequence[str],
    weights: Mapping[str, float] | None = None,
) -> Outcome:
    """With these circuits and routers failed, and these links at new weights. All are names that the site has."""
    settings, down = network.settings, np.zeros(len(link_bps), bool)
    for name in fail:
        link = settings.link_index.get(name)
        down |= network.router(settings.node_index[name]) if link is None else network.circuit(link)
    change = network.change(down, {settings.link_index[name]: weight for name, weight in (weights or {}).items()})
    lost = sorted([*change.stranded.tolist(), *network.cut_off.nonzero()[0].tolist()], key=lambda at: -flow_bps[at])
    stranded = {settings.flows[flow]: float(flow_bps[flow]) for flow in lost}
    return Outcome(change.loads(link_bps, flow_bps), down | network.out, stranded)


def single_failures(network: Network) -> list[str]:
    """The name of one link of each circuit in service, and then of each router."""
    settings = network.settings
    routers = [node for node in settings.nodes if node not in settings.link_index]
    return [settings.link_names[link] for link in network.circuits] + routers


def utilisation(settings: TrafficSettings, link_bps: Floats) -> Floats:
    """Each load as a share of its link's capacity, or NaN if that is not known."""
    return np.where(np.isfinite(settings.capacity_bps), link_bps / settings.capacity_bps, np.nan)


def caveats(settings: TrafficSettings, misfit: float) -> list[str]:
    """A sentence for each reason to distrust the routes, and so every answer."""
    sources = [link.weight_from for link in settings.links]
    names, said = settings.link_names, []
    if "fitted" in sources:
        said.append("The weights were only fitted to the loads, so traffic may take other ways after a failure")
    if assumed := [name for name, source in zip(names, sources, strict=False) if source == "assumed"]:
        said.append(f"The weights of {some(assumed, 3)} were only assumed")
    if {link.weight for link in settings.links} == {1} and not any(sources):
        said.append("Every link has the weight 1, so traffic is assumed to take the fewest hops after a failure")
    if misfit > MISFIT:
        said.append(
            f"The routing does not explain {misfit:.0%} of the measured loads, so check the weights and the edges"
        )
    return said
