"""The registration of latency sites."""

from operators.base import Kind
from operators.latency.operator import LatencyOperator
from operators.latency.samples import Probe
from operators.latency.settings import LatencySettings
from operators.points import Points

KIND = Kind(settings=LatencySettings, samples=(Probe,), gatherer=Points, operator=LatencyOperator)
