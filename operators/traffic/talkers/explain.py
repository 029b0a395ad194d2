"""Names who is behind an unusual flow, by comparing a sample of its records with a sample of its usual ones."""

from dataclasses import replace

import numpy as np

from operators.base import Finding
from operators.batch import Array, Floats, State
from operators.state import Axes, columns
from operators.traffic.settings import TrafficSettings
from operators.traffic.talkers.sample import SAMPLED, joined, load_sample, picked, sample_size, thinned
from operators.traffic.talkers.shares import Change, Talker
from operators.traffic.talkers.wording import talkers_text

KINDS = ("traffic_anomaly", "link_saturated")
FORGETTING = 0.95
"""The weight that a flow's usual records keep from one of its usual slots to the next."""
MAX_USUAL = 2.0
"""A flow at more than so many times its expected rate is not learned, even if no finding names it yet."""
MIN_CHANGE = 0.05
"""A change below this share of the flows' traffic is lost in the sample's error."""
MAX_EXPLAINED = 20
"""How many findings of one slot are given talkers."""


class Talkers:
    """Keeps one fading sample of the records of usual slots, of the same size as one slot's."""

    def __init__(self, settings: TrafficSettings) -> None:
        self._size, self._enabled = sample_size(settings), settings.talkers
        self._numbers = {name: number for number, name in enumerate(settings.flows)}
        self._usual = np.zeros(0, SAMPLED)

    def annotate(
        self, sample: Array | None, flow_bps: Floats, expected_bps: Floats, findings: list[Finding]
    ) -> list[Finding]:
        """Take a slot's sample and rates, and give its findings with `details.talkers` and their words.

        The other flows are learned as usual.
        """
        if sample is None or not self._enabled:
            return findings
        usual = ~np.isnan(flow_bps) & ~(flow_bps > MAX_USUAL * expected_bps)
        annotated, room = [], MAX_EXPLAINED
        for finding in findings:
            if finding.kind in KINDS:
                names = [finding.subject] if self._is_about_one(finding) else finding.details.get("flows", [])
                flows = np.array([self._numbers[name] for name in names if name in self._numbers], np.intp)
                usual[flows] = False
                if finding.strong and room and not finding.details.get("failed_links"):
                    talkers, room = self.explain(sample, flows, flow_bps, expected_bps), room - 1
                    finding = _with_talkers(finding, talkers)
            annotated.append(finding)
        fading = np.where(usual, FORGETTING, 1.0)[self._usual["flow"]]
        both = joined([self._usual, picked(sample, usual[sample["flow"]].nonzero()[0])])
        both["bytes"][: len(fading)] *= fading
        both["priority"][: len(fading)] *= fading
        self._usual = thinned(both, self._size)
        return annotated

    def explain(self, sample: Array, flows: Array, flow_bps: Floats, expected_bps: Floats) -> list[Talker]:
        """What makes up the difference between some flows' rates and their expected ones."""
        flows = flows[~np.isnan(flow_bps[flows] - expected_bps[flows])]
        rates = flow_bps[flows].sum(), expected_bps[flows].clip(0).sum()
        now, usual = (picked(one, np.isin(one["flow"], flows).nonzero()[0]) for one in (sample, self._usual))
        excess = rates[0] - rates[1]
        # A side without records says nothing, unless it has next to no traffic either.
        blind = any(not len(one) and bps > abs(excess) / 4 for one, bps in zip((now, usual), rates, strict=True))
        if blind or abs(excess) <= MIN_CHANGE * max(rates) or not len(now) + len(usual):
            return []
        records, weights = joined([now, usual]), np.zeros((2, len(now) + len(usual)))
        weights[0, : len(now)], weights[1, len(now) :] = _scaled(now, rates[0]), _scaled(usual, rates[1])
        if weights[0].sum() == weights[1].sum():
            return []
        return Change(records, weights[0], weights[1], np.append(_certain(now), _certain(usual))).talkers()

    def _is_about_one(self, finding: Finding) -> bool:
        """Links are named as flows are, so the subject alone does not tell."""
        return finding.kind == KINDS[0] and list(finding.details.get("flows", ()))[:1] == [finding.subject]

    def save(self) -> State:
        """All that is needed to go on."""
        return columns(self._usual) if len(self._usual) else {}

    def load(self, state: State, axes: Axes) -> None:
        """The inverse of `save`. With talkers turned off, the saved addresses are dropped."""
        self._usual = load_sample(state if self._enabled else {}, axes.get("flows"))


def _scaled(sample: Array, bps: float) -> Floats:
    """The bit/s that each record stands for, if together they make `bps`."""
    rates: Floats = sample["bytes"] * (bps / (sample["bytes"].sum() or 1))
    return rates


def _certain(sample: Array) -> Array:
    """The records that were large enough to be kept whatever their hash. The others all stand for the threshold."""
    threshold = np.full(sample["flow"].max(initial=0) + 1, np.inf)
    np.minimum.at(threshold, sample["flow"], sample["priority"])
    certain: Array = sample["bytes"] >= threshold[sample["flow"]]
    return certain


def _with_talkers(finding: Finding, talkers: list[Talker]) -> Finding:
    details = {**finding.details, "talkers": [one._replace(share=round(one.share, 3))._asdict() for one in talkers]}
    summary = f"{finding.summary}; {talkers_text(talkers)}" if talkers else finding.summary
    return replace(finding, summary=summary, details=details)
