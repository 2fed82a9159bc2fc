"""J + σM at one point, with solves that are checked against the operator itself.

A KSP may report success after one sweep of a smoother, or with a preconditioner that has not seen
the shift. It then serves as the preconditioner of our own GMRES.
"""

import math

import numpy as np

from .krylov import gmres
from .mass import Mass
from .point import Point
from .protocols import Operator
from .scale import row_sizes
from .space import Space

# The most calls of the user's linear solver for one solve. By judgement.
MOST_CALLS = 60
# A residual of so many roundings of its terms is all that a direct solver can give.
ROUNDINGS = 1e3


class Pencil:
    """``operator`` has been set up at ``point``. ``calls`` counts those of its linear solver."""

    def __init__(self, space: Space, operator: Operator, point: Point, mass: Mass) -> None:
        self.space, self.operator, self.mass, self._point = space, operator, mass, point
        self.pole, self.calls = 0.0, 0
        self._is_free: np.ndarray | bool = True
        self._weights: np.ndarray | None = None

    def move_to(self, pole: float) -> None:
        """That is σ."""
        self.operator.shift(self.mass.times(pole))
        self.pole, self._weights = pole, None

    def hold(self, entries: np.ndarray | None) -> None:
        """Leave these out."""
        self.operator.hold(entries)
        self._is_free = True if entries is None else ~entries

    def apply(self, vector: np.ndarray) -> np.ndarray:
        self.operator.anchor(self._point)
        return self.operator.apply(vector) * self._is_free

    def jacobian_times(self, vector: np.ndarray) -> np.ndarray:
        return self.apply(vector) - self.pole * self.mass.apply(vector)

    def solve(self, rhs: np.ndarray, rtol: float) -> np.ndarray:
        """It is all NaN if the solve fails."""
        space, rhs = self.space, rhs * self._is_free
        if self._weights is None:
            rows = row_sizes(space, self.apply)
            self._weights = np.divide(1, rows, out=np.zeros(len(rows)), where=rows > 0)
        weights = self._weights
        length, plain_length = space.norms(weights * rhs, rhs)
        if not 0 < length < math.inf:
            return rhs * (0 if length == 0 else math.nan)
        x = self._call(rhs, rtol, plain_length)
        # A product by differences must not be given NaN.
        if self.operator.is_unassembled and not space.norm(x) < math.inf:
            return x * math.nan
        size, missed = space.norms(x, rest := weights * (rhs - self.apply(x)))
        if not size < math.inf:
            return x * math.nan
        if missed <= (allowed := max(rtol * length, ROUNDINGS * space.epsilon * size)):
            return x
        steps: list[np.ndarray] = []

        def action(vector: np.ndarray) -> np.ndarray:
            rhs = vector / np.where(weights > 0, weights, 1)
            steps.append(self._call(rhs, allowed / missed, space.norm(rhs)))
            is_finite = space.norm(steps[-1]) < math.inf
            return weights * self.apply(steps[-1]) if is_finite else vector * math.nan

        correction, _ = gmres(space, action, rest, allowed / missed, MOST_CALLS, steps)
        return x * math.nan if correction is None else x + correction

    def _call(self, rhs: np.ndarray, rtol: float, length: float) -> np.ndarray:
        """The KSP's absolute tolerance is meant for F, and not for vectors of any size."""
        self.calls, out, factor = self.calls + 1, self.space.empty(), max(1 / (length or 1), 1)
        self.operator.anchor(self._point)
        failure = self.operator.solve(factor * rhs, out, rtol=rtol / 3).failure
        return np.full_like(out, math.nan) if failure else out / factor
