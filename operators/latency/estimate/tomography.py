"""Finds the links, nodes and pairs that cause bad probes, and follows each cause until it ends.

A trial is a probe or a slot, and a hit is one that was lost or slow. Every group of pairs runs Page's CUSUM on its
members' hits, against each member's usual share of them. Of the groups that stand out, `attribution` picks the causes.
"""

import math

import numpy as np

from operators.batch import Array, Floats
from operators.latency.estimate.attribution import Signature, Suspects, choose, log_odds
from operators.latency.estimate.groups import Groups, Members
from operators.latency.records import grown
from operators.state import Declared, records

LOGGED_SLOTS = 16
RATES = 3
ROW = np.dtype(
    [
        ("slots", "u4", LOGGED_SLOTS),  # the latest in which the pair was tried, newest first, modulo 2**32
        ("hits", "u2", LOGGED_SLOTS),
        ("trials", "u2", LOGGED_SLOTS),
        ("usual_hits", "f4"),
        ("usual_trials", "f4"),
        ("spared", "f4"),  # evidence that its causes do not hit it; 1 is enough, and then stays
    ]
)
GROUP = np.dtype(
    [
        ("evidence", "f4", RATES),  # for a fault of each rate; 1 is enough
        ("onset", "i8", RATES),  # the slot in which that evidence began
        ("active", "?"),  # the group is a cause, and the fields below apply
        ("hits", "f4"),
        ("trials", "f4"),
        ("recovery", "f4"),  # evidence that it has ended; 1 is enough
        ("last", "i8"),  # the slot of its latest trial
    ]
)
MAX_GAIN = 0.34
"""Probes of one slot share their luck, so it takes three slots for a cause to begin or to end."""
RECOVERY_NATS = 8.0
LEARNING_LAG = 6
"""A slot is learned as usual only so many slots later, when a fault that began in it has been found."""
USUAL_DECAY = 1 - 1 / 500
PRIOR_TRIALS = 100
"""How many trials the whole site's share of hits counts for in that of a pair, and `PRIOR_SHARE` in the site's."""
PRIOR_SHARE = 0.02
RAREST = 0.002
SATURATED = 0.4
"""Under a cause that hits this share of a pair's trials, its hits say nothing of a further fault of any group."""
BEYOND_CHANCE = 0.1
"""The chance that such a pair is hit by more than its causes explain."""
COVERED_SLOTS = 3_000
"""The mean time between false causes among the pairs under a cause. tests/promises needs it, to find in time a target
that dies behind a lossy prober."""


class Tomography(Declared):
    """The causes of one symptom. A cause explains only its own members, and only as many hits as its rate predicts."""

    rows = records(ROW, "rows")
    states = records(GROUP, "groups", key="groups")

    def __init__(self, groups: Groups, signature: Signature, stale_slots: float) -> None:
        self._groups, self._signature, self._stale_slots = groups, signature, stale_slots
        super().__init__(rows=0, groups=groups.shared)

    def grow(self) -> None:
        """Make room for the pairs that `groups` has gained."""
        self.rows, self.states = grown(self.rows, len(self._groups.source)), grown(self.states, len(self._groups))

    @property
    def causes(self) -> Array:
        """The groups that are causes now."""
        return self.states["active"].nonzero()[0]

    def rate(self, groups: Array) -> Floats:
        """The share of its members' recent trials that each of these causes has hit."""
        rate: Floats = np.minimum(self.states["hits"][groups] / np.maximum(self.states["trials"][groups], 1e-9), 1)
        return rate

    def lower_bound(self, groups: Array) -> Floats:
        """Wilson's lower bound on each `rate`, at two deviations."""
        rate, trials = self.rate(groups), self.states["trials"][groups]
        bound: Floats = (rate * trials + 2 - 2 * np.sqrt(trials * rate * (1 - rate) + 1)) / (trials + 4)
        return bound

    def cover(self, shared: bool = False) -> Floats:
        """By row: the highest rate of the causes that it belongs to, or 0 if there is none or they spare it.

        With `shared`, a pair's own cause does not count.
        """
        causes = self.causes
        members = self._groups.of_groups(causes[causes < self._groups.shared] if shared else causes)
        cover = np.zeros(len(self.rows))
        np.maximum.at(cover, members.row, self._assumed_rate(members.group))
        return np.where(self.rows["spared"] < 1, cover, 0)

    def follow(self, now: int, rows: Array, hits: Array, trials: Array, beyond: Array | None = None) -> None:
        """Update the causes' rates from a slot, and end those that have recovered or are no longer probed.

        Each pair speaks only for the strongest cause that it belongs to. A cause of its own must show on top of
        those that it shares; see `search` for `beyond`.
        """
        if not len(causes := self.causes):
            return
        states, members = self.states, self._groups.of_rows(rows)
        members = members.where(states["active"][members.group] & (trials[members.place] > 0))
        states["last"][members.group] = now
        members = members.where(
            (self._assumed_rate(members.group) >= self.cover()[members.row]) | (members.group >= self._groups.shared)
        )
        hits, trials = hits[members.place], trials[members.place]
        others = self.cover(shared=True)[members.row] * (members.group >= self._groups.shared)
        if beyond is not None:
            hits, others = np.where(others >= SATURATED, [beyond[members.place], 0 * others], [hits, others])
        rate = np.minimum(members.share * self._assumed_rate(members.group), 0.95)
        self._note_spared(members.row, hits, -trials * np.log1p(-rate))
        odds = log_odds(hits, trials, np.clip(self._usual()[members.row] + others, rate / 8, 0.999), rate)
        odds, hits, trials = np.array(
            [np.bincount(members.group, one, len(states))[causes] for one in (odds, hits, trials * members.share)]
        )
        recovery = np.maximum(states["recovery"][causes] + np.minimum(-odds / RECOVERY_NATS, MAX_GAIN), 0)
        # A rate rests on twenty hits if it can, and beyond that on the last few slots.
        decay = np.where(trials > 0, np.where(states["hits"][causes] > 20, 0.8, 0.97), 1)
        states["hits"][causes] = decay * states["hits"][causes] + hits
        states["trials"][causes] = decay * states["trials"][causes] + trials
        states["recovery"][causes] = recovery
        if len(ended := causes[(recovery >= 1) | (now - states["last"][causes] > self._stale_slots)]):
            self._forget(ended)
            states[ended] = 0

    def search(self, now: int, rows: Array, hits: Array, trials: Array, beyond: Array | None = None) -> None:
        """Look for further causes in a slot.

        A pair that its causes saturate can only be a cause itself. Where hits have a size, `beyond` then takes their
        place, and says which are larger than the causes explain.
        """
        cover = self.cover()
        saturated = cover >= SATURATED
        if beyond is not None:
            hits = np.where(saturated[rows], beyond, hits)
        hits = np.minimum(hits, trials)
        self._log(now, rows, hits, trials, cover[rows] == 0)
        members = self._witnesses(self._groups.of_rows(rows), saturated)
        explained = cover if beyond is None else np.where(saturated, BEYOND_CHANCE, cover)
        threshold = math.log(self._signature.calm_slots * (self._groups.shared + len(self.rows)))
        # Causes are rare, so the pairs under one are tested in few slots, and less evidence is as sure.
        under = (members.group >= self._groups.shared) & (cover[members.row] > 0)
        weight = np.where(under, threshold / math.log(COVERED_SLOTS * max(int(np.count_nonzero(cover)), 1)), 1)
        counts = hits[members.place] * weight, trials[members.place] * weight
        tried = self._weigh(now, members, *counts, explained[members.row], threshold)
        if (self.states["evidence"][tried] >= 1).any():
            self._attribute(now, explained, saturated, threshold)

    def recent(self, now: int, slots: float) -> tuple[Floats, Floats]:
        """By row: the hits and trials of the last `slots`, as far as they are logged and not explained."""
        return self._counts(now, np.arange(len(self.rows)), np.array([slots]))

    def _assumed_rate(self, groups: Array) -> Floats:
        return np.maximum(self.rate(groups), self._signature.least_rate)

    def _usual(self) -> Floats:
        hits, trials, most = self.rows["usual_hits"], self.rows["usual_trials"], self._signature.most_usual
        site = np.minimum(hits, most * trials + 1).sum(dtype=float) + PRIOR_TRIALS * PRIOR_SHARE
        site /= trials.sum(dtype=float) + PRIOR_TRIALS
        usual: Floats = np.clip((hits + PRIOR_TRIALS * site) / (trials + PRIOR_TRIALS), RAREST, most)
        return usual.astype(float)

    def _chance(self, rows: Array, explained: Floats, rate: Array) -> Floats:
        """The chance of a hit without a further fault of this `rate`, where causes have `explained` some share of them.

        A fault never hits all its pairs alike, so up to twice that share is allowed. That could pass for a mild
        further fault, but not for a total one.
        """
        chance: Floats = np.minimum(self._usual()[rows] + (2 - rate) * explained, 0.999)
        return chance

    def _note_spared(self, rows: Array, hits: Array, nats: Floats) -> None:
        """A run without hits tells that a pair is not under its cause after all, as when it takes another path."""
        spared = self.rows["spared"][rows]
        gain = np.minimum(nats / RECOVERY_NATS, MAX_GAIN) / 2
        self.rows["spared"][rows] = np.where((hits == 0) | (spared >= 1), spared + gain, 0)

    def _witnesses(self, members: Members, saturated: Array) -> Members:
        return members.where(~saturated[members.row] | (members.group >= self._groups.shared))

    def _log(self, now: int, rows: Array, hits: Array, trials: Array, unexplained: Array) -> None:
        records = self.rows.take(rows)
        scale = np.iinfo(np.uint16).max / np.maximum(trials, np.iinfo(np.uint16).max)
        for field, newest in (("slots", now % 2**32), ("hits", hits * scale), ("trials", trials * scale)):
            records[field][:, 1:] = records[field][:, :-1]
            records[field][:, 0] = newest
        decay = np.where(unexplained, USUAL_DECAY, 1)
        for field in ("hits", "trials"):
            learned = unexplained * records[field][:, LEARNING_LAG]
            records[f"usual_{field}"] = decay * records[f"usual_{field}"] + learned
        self.rows.put(rows, records)

    def _weigh(
        self, now: int, members: Members, hits: Array, trials: Array, explained: Floats, threshold: float
    ) -> Array:
        """One step of the CUSUMs. Returns the groups that had a trial."""
        count = len(self.states)
        tried = np.bincount(members.group, trials, count).nonzero()[0]
        # Nearly all trials pass, so those are summed first, with a share taken as that much of a trial.
        passed, hit = np.bincount(members.group, (trials - hits) * members.share, count)[tried], hits.nonzero()[0]
        added = np.outer(self._signature.rates, members.share[hit])
        odds = log_odds(hits[hit], hits[hit], self._chance(members.row[hit], explained[hit], added), added)
        gain = np.outer(passed, np.log1p(-np.array(self._signature.rates)))
        gain += np.column_stack([np.bincount(members.group[hit], one, count)[tried] for one in odds])
        evidence = self.states["evidence"][tried]
        self.states["onset"][tried] = np.where(evidence > 0, self.states["onset"][tried], now)
        self.states["evidence"][tried] = np.clip(evidence + np.minimum(gain / threshold, MAX_GAIN), 0, 1 + MAX_GAIN)
        return tried

    def _attribute(self, now: int, covered: Floats, saturated: Array, threshold: float) -> None:
        states = self.states
        groups = (states["evidence"].max(axis=1) >= MAX_GAIN / 2).nonzero()[0]
        # Of the rates with about the most evidence, the highest dates the onset best.
        evidence = states["evidence"][groups]
        likeliest = (evidence >= 0.9 * np.minimum(evidence.max(axis=1, keepdims=True), 1)) * np.arange(1, RATES + 1)
        age = now - states["onset"][groups, likeliest.argmax(axis=1)]
        members = self._witnesses(self._groups.of_groups(groups), saturated)
        hits, trials = self._counts(now, members.row, age[members.place] + 1)
        usual = self._chance(members.row, covered[members.row], 1.0 * (members.group >= self._groups.shared))
        suspects = Suspects(groups, evidence.max(axis=1) >= 1, members, hits, trials, usual)
        chosen, explained, own = choose(suspects, self._groups, self._signature, threshold)
        if not chosen.any():
            return
        # The fault may have begun late in its first slot, so that slot counts for little in its rate.
        later_hits, later_trials = self._counts(now, members.row, age[members.place])
        causes = groups[chosen]
        states["hits"][causes] = suspects.total((0.1 * hits + 0.9 * later_hits) * own)[chosen]
        states["trials"][causes] = suspects.total((0.1 * trials + 0.9 * later_trials) * own * members.share)[chosen]
        states["active"][causes], states["recovery"][causes], states["last"][causes] = True, 0, now
        states["evidence"][groups[explained]] = 0
        self._forget(causes)

    def _counts(self, now: int, rows: Array, slots: Array) -> tuple[Floats, Floats]:
        inside = np.uint32(now % 2**32) - self.rows["slots"][rows] < slots[:, np.newaxis]
        hits, trials = (
            np.sum(self.rows[field][rows], axis=1, where=inside, dtype=float) for field in ("hits", "trials")
        )
        return hits, trials

    def _forget(self, causes: Array) -> None:
        """Empty the members' logs, so that what a cause explains is neither blamed on another nor learned as usual."""
        rows = self._groups.of_groups(causes).row
        self.rows["hits"][rows] = self.rows["trials"][rows] = self.rows["spared"][rows] = 0
