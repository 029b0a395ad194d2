"""The registration of radio sites."""

from operators.base import Kind
from operators.radio.measure.gatherer import RadioGatherer
from operators.radio.operator import RadioOperator
from operators.radio.samples import Power, Rss
from operators.radio.settings import RadioSettings

KIND = Kind(settings=RadioSettings, samples=(Rss, Power), gatherer=RadioGatherer, operator=RadioOperator)
