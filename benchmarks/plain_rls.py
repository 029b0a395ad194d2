"""Dense recursive least squares, the peer that sparse RLS should replace."""

import numpy as np
from scipy.linalg.blas import daxpy, ddot, dsymv, dsyr

from operators.batch import Floats


class PlainRls:
    """RLS as fast as BLAS makes it: it touches half of the inverse, in place, and folds forgetting into a scale."""

    def __init__(self, features: int, forgetting: float, ridge: float = 0.01) -> None:
        self.coefficients = np.zeros(features)
        self._inverse, self._forgetting, self._scale = np.eye(features, order="F") / ridge, forgetting, 1.0

    def update(self, row: Floats, value: float) -> float:
        """Learn a row, and return the prediction that was made of its value."""
        self._scale *= self._forgetting
        if self._scale < 1e-8:
            self._inverse /= self._scale
            self._scale = 1.0
        prediction: float = ddot(self.coefficients, row)
        direction = dsymv(1.0, self._inverse, row)
        share = 1 / (self._scale + ddot(direction, row))
        daxpy(direction, self.coefficients, len(row), share * (value - prediction))
        dsyr(-share, direction, 0, 1, 0, len(row), self._inverse, 1)
        return prediction


class UsualRls(PlainRls):
    """The same as it is usually written, with BLAS for the matrix and NumPy's arithmetic for the vectors."""

    def update(self, row: Floats, value: float) -> float:
        self._scale *= self._forgetting
        if self._scale < 1e-8:
            self._inverse /= self._scale
            self._scale = 1.0
        direction, prediction = dsymv(1.0, self._inverse, row), float(self.coefficients @ row)
        share = 1 / (self._scale + direction @ row)
        self.coefficients += share * (value - prediction) * direction
        dsyr(-share, direction, a=self._inverse, overwrite_a=True)
        return prediction
