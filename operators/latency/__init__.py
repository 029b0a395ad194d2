"""Round-trip times between all pairs of hosts, from probes of some."""

from operators.latency.matrix import RttMatrix

__all__ = ["RttMatrix"]
