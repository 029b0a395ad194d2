"""Chooses the fewest groups that explain the recent hits: a greedy cover, by binomial likelihood."""

from dataclasses import dataclass

import numpy as np

from operators.batch import Array, Floats
from operators.latency.estimate.groups import Groups, Members, Scope

MAX_CHANCE = 0.98
"""No model is sure of a hit, so that one probe which gets through cannot rule it out."""
PREFERENCE = np.array([2.0, 0.5, 0.5, 0.4, 0.2, 0.0, 0.7])
"""By `Scope`, in nats: what decides between groups that explain the hits equally well."""
LEAD = 4.0
"""Nats by which a group must beat any other that would explain the same hits. Until then the choice waits."""
MIN_FIT = 0.5
APART = (Scope.SOURCE, Scope.TARGET, Scope.HOST, Scope.PAIR)
"""Groups of one of these scopes share hardly any pairs, so many of them can be chosen in one step."""


def log_odds(hits: Array, trials: Array, usual: Floats, added: Floats) -> Floats:
    """The log likelihood ratio, in nats, of a fault that hits the share `added` of the trials that usually pass."""
    odds: Floats = hits * np.log1p(added * (1 - usual) / usual) + (trials - hits) * np.log1p(-added)
    return odds


@dataclass(frozen=True)
class Signature:
    """What to look for: faults that hit about these `rates` of the trials, and none under `least_rate`."""

    rates: tuple[float, float, float]
    least_rate: float
    router_rate: float
    """The least rate at which a router is blamed for all that passes through it, in place of its links."""
    most_usual: float
    """No higher share of hits is ever taken for usual."""
    calm_slots: float
    """The mean time between false causes in the whole site, if all trials were independent."""


@dataclass(frozen=True)
class Suspects:
    """Some groups, and for each of their `members` the counts since its group's evidence began."""

    groups: Array
    ripe: Array
    """By group: whether it has had enough evidence for long enough."""
    members: Members
    hits: Floats
    trials: Floats
    usual: Floats
    """The chance of a hit without a further fault."""

    def total(self, values: Array) -> Floats:
        """Sum a value of the members by group."""
        return np.bincount(self.members.place, values, len(self.groups)).astype(float)


def choose(suspects: Suspects, groups: Groups, signature: Signature, threshold: float) -> tuple[Array, Array, Array]:
    """Masks of the suspects that are causes, of those whose hits these mostly explain, and of the causes' own members.

    A suspect that is not ripe, or not yet clearly ahead, still takes its pairs, so that a worse one cannot win by being
    a slot earlier. `threshold` is the evidence, in nats, that makes a group ripe.
    """
    members, scopes = suspects.members, groups.scopes(suspects.groups)
    chosen, taken, explained = np.zeros(len(scopes), bool), *np.zeros((2, len(groups.source)), bool)
    own = np.zeros(len(members.row), bool)
    while True:
        free = ~taken[members.row]
        scores = _scores(suspects, groups, free, signature)
        scores = np.where(scores >= threshold / 3, scores + PREFERENCE[scopes], 0)
        if not scores.any():
            break
        best = int(scores.argmax())
        sure = (scores >= 3 * threshold) | (scopes == Scope.PAIR)
        picked, clear = np.arange(len(scores)) == best, sure[best] or _leads(suspects, free, scores, best)
        if scopes[best] in APART and sure[best]:
            picked |= sure & (scores > scores[scopes != scopes[best]].max(initial=0))
        own |= picked[members.place] & free
        taken[members.row[picked[members.place]]] = True
        chosen |= picked & suspects.ripe & clear
    explained[members.row[chosen[members.place]]] = True
    return chosen, 2 * suspects.total(suspects.hits * explained[members.row]) > suspects.total(suspects.hits), own


def _scores(suspects: Suspects, groups: Groups, free: Array, signature: Signature) -> Floats:
    """Each group's evidence from its `free` members, scaled down if the hits keep to a part of them."""
    members, total = suspects.members, suspects.total
    hits, trials = suspects.hits * free, suspects.trials * free
    rate = total(hits - trials * suspects.usual) / np.maximum(total(trials * members.share), 1e-9)
    added = np.clip(members.share * rate[members.place], 0, MAX_CHANCE)
    evidence = total(log_odds(hits, trials, suspects.usual, added))

    # Members without a hit, beyond those that luck would spare. One that has equal paths may always take another.
    sure = members.share > 0.99
    spared = ((1 - added) * (1 - suspects.usual)) ** trials
    innocent = total(sure * ((hits == 0) - spared)) - np.sqrt(total(sure * spared * (1 - spared)))
    guilty = total(hits > 0)
    fit = 1 - 2 * np.maximum(innocent, 0) / np.maximum(guilty, 1)

    # One pair incriminates no span but one that joins its own two hosts, and even both its directions no host.
    low, high = np.sort([groups.source[members.row], groups.target[members.row]], axis=0)
    both_ways = low * len(groups) + high
    one = np.zeros(len(guilty), np.int64)
    np.maximum.at(one, members.place, both_ways * (hits > 0))
    several = total((hits > 0) & (both_ways != one[members.place])) > 0
    scopes = groups.scopes(suspects.groups)
    alone = (total(np.ones(len(hits))) == 1) & (total(groups.hops[members.row]) == 1)
    spread = np.where(scopes == Scope.SPAN, (guilty > 1) | alone, several | (scopes == Scope.PAIR))
    scores = np.where(spread & (fit >= MIN_FIT) & (rate >= signature.least_rate), evidence * fit, 0)

    # A host's own trouble spares what it forwards. If that is hit too, its links are to blame, unless it is dead.
    routers, nodes = scopes == Scope.ROUTER, groups.places(suspects.groups)
    through = np.zeros(len(groups))
    through[nodes[routers]] = scores[routers]
    forwards = np.isin(scopes, (Scope.SOURCE, Scope.TARGET, Scope.HOST)) & (through[nodes] > scores + LEAD)
    return np.where(forwards | (routers & (rate < signature.router_rate)), 0, scores)


def _leads(suspects: Suspects, free: Array, scores: Floats, best: int) -> bool:
    """Whether the best is clearly ahead of the groups that share most of its hits, but differ in what was probed."""
    members, total = suspects.members, suspects.total
    inside = np.isin(members.row, members.row[members.place == best])
    hits, tried = suspects.hits * free, total(free & (suspects.trials > 0))
    twin = (tried == tried[best]) & (total(free & inside & (suspects.trials > 0)) == tried)
    rival = (2 * total(hits * inside) > total(hits)) & ~twin
    return bool(scores[best] >= scores[rival].max(initial=0) + LEAD)
