"""Radio tomography on arrays: a `Grid` gives links their `Weights`, and a solver turns their losses into a field."""

from operators.radio.fit import FieldFit, fit_field
from operators.radio.grid import Grid, Weights
from operators.radio.maps import gain_from_maps
from operators.radio.sgd import FieldSgd

__all__ = ["FieldFit", "FieldSgd", "Grid", "Weights", "fit_field", "gain_from_maps"]
