"""What a tracker makes of one slot."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from operators.batch import Floats


@dataclass(slots=True)
class Estimate:
    """How every flow differs from its forecast in one slot. NaN where a flow could not be observed."""

    excess: Floats
    """In bit/s; 0 unless the flow is unusual."""
    score: Floats
    """The signed distance from what was expected, in standard deviations."""
    unusual: list[int]
    """The flows with an excess."""
    rivals: dict[int, list[int]]
    """For an unusual flow, others that explain the same loads about as well."""
    tide: float = 1.0
    """The factor by which all traffic stepped in this slot. The excesses are on top of that."""
    early: Sequence[int] = ()
    """Unusual flows that may be only that part of a path which was polled first. The next slot tells."""
    staggered: bool = False
    """Whether the links were polled at different times."""
    detours: dict[int, Floats] = field(default_factory=dict)
    """For an unusual flow whose excess does not follow the routing, its share of each link."""
    shift: Floats | None = None
    """Each link's change in bit/s, if no few flows explain it: traffic changed route, or many flows changed."""
    adopted: bool = False
    """Whether the `shift` has lasted, so that later slots are compared with the shifted loads."""
    slow: "Estimate | None" = None
    """The same on the long time scale: how the forecast itself differs from the last days'."""
    tail: Floats | None = None
    """What each `score` has been divided by, because the flow is often unusual."""

    @property
    def ordinary(self) -> bool:
        """Whether nothing differs, on either time scale."""
        return not self.unusual and self.tide == 1 and self.shift is None and (not self.slow or self.slow.ordinary)

    def drop(self, flows: list[int]) -> None:
        """Report no excess for these flows."""
        if flows:
            self.excess[flows], self.unusual = 0, [flow for flow in self.unusual if flow not in flows]
