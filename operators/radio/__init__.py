"""Radio tomography on arrays: a `Grid` gives links their `Weights`, and a solver turns their losses into a field."""

from typing import TYPE_CHECKING

from operators.exports import on_first_use

if TYPE_CHECKING:
    from operators.radio.estimate.field.fit import FieldFit, fit_field
    from operators.radio.estimate.field.sgd import FieldSgd
    from operators.radio.grid import Grid, Weights
    from operators.radio.maps import gain_from_maps
else:
    __getattr__ = on_first_use(
        __name__,
        FieldFit="estimate.field.fit",
        fit_field="estimate.field.fit",
        Grid="grid",
        Weights="grid",
        gain_from_maps="maps",
        FieldSgd="estimate.field.sgd",
    )

__all__ = ["FieldFit", "FieldSgd", "Grid", "Weights", "fit_field", "gain_from_maps"]
