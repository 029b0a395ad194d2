"""Whether the intervals of inferred round trips hold, and whether the pairs listed to probe next are worth it.

The defaults were chosen on PlanetLab's hosts with even numbers. The others are scored, and Seattle.
"""

import numpy as np

from benchmarks.accuracy.result import Result
from benchmarks.latency_site import Site
from operators.batch import Floats
from operators.latency.estimate.uncertainty import NINETY_PERCENT

SLOTS = 12
MESHES, ROUNDS = 4, 6


def measure(planetlab: Floats, seattle: Floats) -> list[Result]:
    planetlab = planetlab[:, 1::2, 1::2]
    meshes = {"PlanetLab, 245 hosts": planetlab, "Seattle": seattle}
    meshes |= {f"PlanetLab, sixth {part + 1} of those": planetlab[:, part::6, part::6] for part in range(6)}
    return [*(result for name, frames in meshes.items() for result in _coverage(name, frames)), *_probing(planetlab[0])]


def _coverage(name: str, frames: Floats) -> list[Result]:
    probed, site = np.triu(np.random.default_rng(0).random(frames.shape[1:]) < 0.2, 1), Site(frames.shape[1])
    for slot in range(SLOTS):
        site.send_frame(np.where(probed, truth := frames[slot % len(frames)], np.nan))
    estimate, reach = site.operator.maps()["latency"].values, site.operator.slow_maps()["deviation"].values
    hidden = ~(probed | probed.T) & np.isfinite(truth + estimate)
    reach, task = NINETY_PERCENT * reach[hidden], "Latency: 90% intervals, with a fifth of the pairs probed"
    return [
        Result(task, name, "hidden pairs inside", float(np.mean(abs(estimate - truth)[hidden] <= reach))),
        Result(task, name, "median half-width, relative", float(np.median(reach / estimate[hidden]))),
    ]


def _probing(frame: Floats) -> list[Result]:
    """Both plans are scored on the same pairs: those that neither has probed."""
    rng, errors = np.random.default_rng(0), []
    for truth in (frame[mesh::MESHES, mesh::MESHES] for mesh in range(MESHES)):
        first = np.triu(rng.random(truth.shape) < 0.1, 1)
        listed, random, sites = first.copy(), first.copy(), [Site(len(truth)), Site(len(truth))]
        for done in range(ROUNDS + 1):
            for site, probed in zip(sites, (listed, random), strict=True):
                site.send_frame(np.where(probed, truth, np.nan))
                site.send_frame(np.where(probed, truth, np.nan))
            if done < ROUNDS:
                rows = sites[0].operator.slow_maps()["probe_next"].rows
                listed[*np.array([[sites[0].names.index(end) for end in str(row).split(">")] for row in rows]).T] = True
                random[*rng.permutation(np.argwhere(np.triu(~random, 1)))[: len(rows)].T] = True
        hidden = ~(listed | listed.T | random | random.T) & np.isfinite(truth)
        errors.append([abs(site.operator.maps()["latency"].values / truth - 1)[hidden] for site in sites])
    task = f"Latency: {MESHES} PlanetLab meshes with a tenth of the pairs probed, after {ROUNDS} rounds of more"
    return [
        Result(task, plan, name, float(np.nanquantile(own, share)))
        for plan, own in zip(("the listed pairs", "random pairs"), np.concatenate(errors, axis=1), strict=True)
        for name, share in (("median relative error", 0.5), ("90th percentile", 0.9))
    ]
