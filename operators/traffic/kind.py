"""Traffic sites: which flow is unusual, from link counters and from flow records."""

from operators.base import Kind
from operators.traffic.measure.gatherer import TrafficGatherer
from operators.traffic.operator import TrafficOperator
from operators.traffic.samples import Counter, Flow, Load, Status, Uptime
from operators.traffic.settings import TrafficSettings

KIND = Kind(
    settings=TrafficSettings,
    samples=(Counter, Uptime, Load, Flow, Status),
    gatherer=TrafficGatherer,
    operator=TrafficOperator,
)
