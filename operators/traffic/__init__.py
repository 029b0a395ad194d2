"""Traffic anomalies from link loads and flow records. The trackers work on plain arrays."""

from operators.traffic.estimate.flow_tracker import FlowTracker
from operators.traffic.estimate.link_tracker import LinkTracker
from operators.traffic.estimate.pace import Pace
from operators.traffic.estimate.result import Estimate

__all__ = ["Estimate", "FlowTracker", "LinkTracker", "Pace"]
