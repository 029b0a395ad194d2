"""The registration of regression sites."""

from operators.base import Kind
from operators.points import Points
from operators.regression.operator import RegressionOperator
from operators.regression.samples import Observation
from operators.regression.settings import RegressionSettings

KIND = Kind(settings=RegressionSettings, samples=(Observation,), gatherer=Points, operator=RegressionOperator)
