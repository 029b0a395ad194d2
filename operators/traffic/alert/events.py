"""One event is one warning: flows that change together are told apart, but only one of them wakes anyone."""

from collections.abc import Sequence

import numpy as np

from operators.batch import State
from operators.policy import LULL, Policy
from operators.traffic.alert.suspects import RECORDS, Suspect
from operators.traffic.alert.wording import NETWORK
from operators.traffic.settings import TrafficSettings

TOGETHER_SECONDS = 30.0
"""Changes that begin within this time, or within `LULL` slots, began together."""
OUTGROWN = 3.0
"""A change that is this many times the one that has warned gets a warning of its own."""


class Events:
    """Remembers, for each flow whose change deserves a warning, which subject's warning stands for it."""

    def __init__(self, settings: TrafficSettings, policy: Policy) -> None:
        self._settings, self._policy = settings, policy
        self._leaders: dict[str, str] = {}

    def leads(self, one: Suspect, others: Sequence[Suspect]) -> bool:
        """Whether this flow, which deserves a warning, is to give it. `others` are the slot's unusual flows."""
        name, current = self._settings.flows[one.flow], self._policy.current
        if name not in self._leaders:
            touched = [self._settings.flows[other.flow] for other in others if self._touch(one, other)]
            leaders = [self._leaders[other] for other in touched if other in self._leaders]
            leaders += [NETWORK] if NETWORK in current and current[NETWORK].warned else []
            window = max(LULL * self._settings.slot, TOGETHER_SECONDS)
            together = (leader for leader in leaders if abs(current[leader].start - current[name].start) <= window)
            self._leaders[name] = next(together, name)
        if abs(one.excess) > OUTGROWN * abs(current[self._leaders[name]].peak):
            self._leaders[name] = name
        return self._leaders[name] == name

    def end_slot(self) -> None:
        """Call it after the policy's. A flow that outlasts its event is then free to warn."""
        current = self._policy.current
        self._leaders = {
            name: leader for name, leader in self._leaders.items() if name in current and leader in current
        }

    def save(self) -> State:
        """All that is needed to go on."""
        return {"leaders": np.array(sorted(self._leaders.items()), dtype=str).reshape(-1, 2)}

    def load(self, state: State) -> None:
        """The inverse of `save`."""
        self._leaders = dict(state.get("leaders", np.empty((0, 2))).tolist())

    def _touch(self, one: Suspect, other: Suspect) -> bool:
        """Recorded flows must share their source or their target. Inferred ones may also share a link, or one may
        begin where the other ends, since the loads can show one change as several."""
        ends, others = self._settings.flow_ends[[one.flow, other.flow]]
        if RECORDS in one.evidence:
            return bool(((ends == others) & (ends >= 0)).any())
        return bool(one.path @ other.path > 0 or np.isin(ends, others).any())
