"""Traffic anomalies from link loads and flow records. The trackers work on plain arrays."""

from operators.traffic.flows import FlowTracker
from operators.traffic.habits import Estimate
from operators.traffic.links import LinkTracker
from operators.traffic.pace import Pace

__all__ = ["Estimate", "FlowTracker", "LinkTracker", "Pace"]
