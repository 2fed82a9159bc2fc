"""Bounds on the entries of x."""

from typing import NamedTuple

import numpy as np

from ..errors import SetupError
from .point import Point
from .space import Space


class Box(NamedTuple):
    """Entrywise bounds, any of which may be infinite."""

    lower: np.ndarray
    upper: np.ndarray

    def clip(self, x: np.ndarray) -> None:
        np.clip(x, self.lower, self.upper, out=x)

    def is_active(self, x: np.ndarray, function: np.ndarray) -> np.ndarray:
        """Which entries lie on a bound that F presses them against."""
        return ((x <= self.lower) & (function > 0)) | ((x >= self.upper) & (function < 0))

    def project(self, point: Point) -> None:
        """Cut w so that x + w is within the bounds. What is not finite stays so."""
        is_finite = np.isfinite(point.w)
        np.clip(point.w, self.lower - point.x, self.upper - point.x, out=point.w, where=is_finite)


def checked_box(space: Space, lower: np.ndarray, upper: np.ndarray, reals_per_entry: int) -> Box:
    """With two reals to an entry, the bounds are on the real part, as in PETSc."""
    if space.dtype.kind == "c":
        raise SetupError("bounds need real coefficients, not complex ones")
    if space.any(not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all()):
        raise SetupError("a lower bound is above its upper bound, or a bound is NaN")
    box = Box(np.full(space.size, -np.inf, space.dtype), np.full(space.size, np.inf, space.dtype))
    box.lower[::reals_per_entry], box.upper[::reals_per_entry] = lower, upper
    return box
