"""Radio tomography: the loss field, its changes and hidden emitters, from what radios hear."""

from operators.radio.grid import Grid, Weights
from operators.radio.maps import gain_from_maps
from operators.radio.sgd import FieldSgd

__all__ = ["FieldSgd", "Grid", "Weights", "gain_from_maps"]
