"""Round-trip times between all pairs of hosts, from probes of some."""

from typing import TYPE_CHECKING

from operators.exports import on_first_use

if TYPE_CHECKING:
    from operators.latency.estimate.matrix import RttMatrix
else:
    __getattr__ = on_first_use(__name__, RttMatrix="estimate.matrix")

__all__ = ["RttMatrix"]
