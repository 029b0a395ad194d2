"""The matrices that agree with a set of linear measurements: A(X) = b, or |A(X) - b| <= epsilon."""

from abc import ABC, abstractmethod

import numpy as np

from operators.batch import Floats


class Measurements(ABC):
    """A convex set of matrices. With a `radius` (epsilon) of zero, it is affine."""

    shape: tuple[int, ...]
    radius: float

    @abstractmethod
    def nearest(self, matrix: Floats) -> Floats:
        """The member that is closest to `matrix`."""

    @abstractmethod
    def unmeasured(self, direction: Floats) -> Floats:
        """The part of `direction` that changes no measurement."""


class Entries(Measurements):
    """Some of the entries themselves; NaN marks the others."""

    def __init__(self, observed: Floats, radius: float) -> None:
        self.shape, self.radius = observed.shape, radius
        self._missing = np.isnan(observed)
        self._values = np.nan_to_num(observed)

    def nearest(self, matrix: Floats) -> Floats:
        exact = np.where(self._missing, matrix, self._values)
        if not self.radius:
            return exact
        misfit = matrix - exact
        return exact + misfit * (self.radius / max(float(np.linalg.norm(misfit)), self.radius))

    def unmeasured(self, direction: Floats) -> Floats:
        return direction * self._missing


class Projections(Measurements):
    """Inner products with given matrices, which may depend on each other."""

    def __init__(self, sensing: Floats, values: Floats, radius: float) -> None:
        self.shape = sensing.shape[1:]
        left, gains, right = np.linalg.svd(sensing.reshape(len(sensing), -1), full_matrices=False)
        used = gains > 1e-10 * gains[0]
        self._basis, self._gains = right[used], gains[used]
        self._target = left[:, used].T @ values
        unreachable = float(np.linalg.norm(values - left[:, used] @ self._target))
        if unreachable > radius + 1e-8 * np.linalg.norm(values):
            least = unreachable / np.sqrt(len(values))
            raise ValueError(f"the measurements contradict each other; noise must be above {least:.3g}")
        self.radius = float(np.sqrt(max(radius**2 - unreachable**2, 0)))

    def nearest(self, matrix: Floats) -> Floats:
        misfit = self._gains * (self._basis @ matrix.ravel()) - self._target
        allowed = self._allowed(misfit) if self.radius else 0
        return matrix - self._combine((misfit - allowed) / self._gains)

    def unmeasured(self, direction: Floats) -> Floats:
        return direction - self._combine(self._basis @ direction.ravel())

    def _combine(self, coordinates: Floats) -> Floats:
        combined: Floats = coordinates @ self._basis
        return combined.reshape(self.shape)

    def _allowed(self, misfit: Floats) -> Floats:
        """The misfit of the nearest member, by Newton's method on the multiplier of the constraint."""
        multiplier, squares = 0.0, self._gains**2
        for _ in range(50):
            damping = 1 + multiplier * squares
            allowed: Floats = misfit / damping
            length = float(np.linalg.norm(allowed))
            if length <= self.radius * (1 + 1e-10):
                break
            multiplier += (length / self.radius - 1) * length**2 / float(allowed**2 @ (squares / damping))
        return allowed
