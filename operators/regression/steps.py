"""The closed forms of Yang, Zhang, Pesavento and Palomar's algorithm 1, shared by its central and distributed forms.

The cost is `x'Gx / 2 - b'x + sum(penalty * |x|)`, equation (5) times the count of slots. `gradient` is `Gx - b`.
"""

import numpy as np

from operators.batch import Floats

PROXIMAL = 1e-100
"""The `c` of equation (7). It only keeps a feature that was always zero from dividing by zero."""
NORM_WEIGHT_REACH = 3.0
"""The `a` of section IV-C: a coefficient this many times its penalty goes unpenalised."""


def best_response(correlation: Floats, diagonal: Floats, penalty: Floats, nonnegative: bool) -> Floats:
    """Each coefficient's optimum with the others held, equation (8). `correlation` is the `r` of (9)."""
    shrunk = np.minimum(correlation, penalty)
    if not nonnegative:
        np.maximum(shrunk, -penalty, out=shrunk)
    response: Floats = (correlation - shrunk) / diagonal
    return response


def step_size(slope: float, curvature: float) -> float:
    """The simplified minimisation rule, equation (16)."""
    if slope >= 0:
        return 0.0
    return 1.0 if -slope >= curvature else -slope / curvature


def norm_weighted(penalty: Floats, size: Floats) -> Floats:
    """The penalty times the weight `W` of section IV-C, where `size` is a pilot estimate in the penalty's units."""
    fading = (NORM_WEIGHT_REACH * penalty - np.abs(size)) / (NORM_WEIGHT_REACH - 1)
    weighted: Floats = np.maximum(np.minimum(fading, penalty), 0)
    return weighted
